"""The network study as box plots and tables of medians, after the paper's Figures 4 and 6 to 8."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import Patch

from wattshed.reporting.page import COLOURS, Report, new_figure
from wattshed.studies.network.runner import Results
from wattshed_models.network.pool import SCENARIOS
from wattshed_models.network.study import SHARES, NetworkStudy

_SCENARIO_NAMES = dict(zip(SCENARIOS, ("Hot water", "With solar", "With solar and battery"), strict=True))
_BOXES = "Boxes hold the middle half, with a line at the median; whiskers reach the extremes."


def network_report(
    feeder_name: str, study: NetworkStudy, results: Results, is_solar_measured: bool
) -> Report:
    summary, feeder, days = results.summary, study.feeder, len(study.day_steps)
    homes = results.costs["home"].nunique()
    report = Report(
        "Tariffs on a low-voltage feeder",
        f"{feeder_name}: {len(feeder.customers)} customers, {homes} synthetic homes, "
        f"{days} days, {summary['run'].max()} runs",
    )
    report.text(
        "Each home is scheduled for its least bill, a month at a time with perfect knowledge. Solar is "
        + (
            "synthesised from the measured arrays."
            if is_solar_measured
            else "simulated, as none was measured."
        )
    )
    _homes(report, results, days)

    shares = summary["pv_percent"].astype(str) + " / " + summary["battery_percent"].astype(str)
    by_share = summary.assign(group=shares)
    groups = [f"{solar} / {battery}" for solar, battery in SHARES]
    sections = (
        (
            "Feeder-head loading", "head_loading_percent", "% of rating",
            f"The highest current on any phase of {feeder.head_name}, in either direction, against its "
            f"rating of {', '.join(f'{amps:.0f}' for amps in np.unique(feeder.head_rating_a))} A.",
        ),
        (
            "Customers with voltage problems", "voltage_problem_percent", "% of customers",
            f"Those whose voltage stays between {study.low_pu:g} and {study.high_pu:g} pu "
            "on fewer than 95% of days.",
        ),
        ("The feeder's peak import", "peak_import_kw", "kW", "All the homes together, before losses."),
    )  # fmt: skip
    for heading, column, unit, meaning in sections:
        report.heading(heading)
        report.text(meaning)
        _compared(report, by_share, column, groups, "% with solar / % of those with a battery", unit)
    return report


def _homes(report: Report, results: Results, days: int) -> None:
    scenarios = list(_SCENARIO_NAMES.values())
    costs, months = (
        each.assign(group=each["scenario"].map(_SCENARIO_NAMES)) for each in (results.costs, results.months)
    )
    report.heading("Annual cost" if days in (365, 366) else f"Cost over {days} days")
    _compared(report, costs, "cost", scenarios, "Scenario", "$ a home")
    report.heading("Monthly peak")
    report.text("Each home's highest half hour of import in each month.")
    _compared(report, months, "peak_kw", scenarios, "Scenario", "kW")

    medians = months.groupby(["scenario", "month", "tariff"], sort=False)["peak_kw"].median()
    if months["month"].nunique() > 1:
        figure, axes = new_figure(1, 2, sharey=True)
        for axis, scenario in zip(axes, SCENARIOS[1:], strict=True):
            change = 100 * (medians[scenario] / medians[SCENARIOS[0]] - 1)
            for tariff, by_month in change.groupby(level="tariff", sort=False):
                axis.plot(
                    by_month.index.get_level_values("month"), by_month.to_numpy(), marker=".", label=tariff
                )
            axis.set(title=_SCENARIO_NAMES[scenario], ylabel="%")
            axis.tick_params(axis="x", rotation=60)
        axes[0].legend(ncols=2)
        report.figure(
            figure, "Change in the median monthly peak, from hot water alone under the same tariff."
        )


def _compared(
    report: Report, table: pd.DataFrame, column: str, groups: Sequence[str], label: str, unit: str
) -> None:
    """Box plots and medians of a column, for each tariff within each group."""
    tariffs = list(table["tariff"].unique())
    values = {key: each.to_numpy() for key, each in table.groupby(["tariff", "group"])[column]}
    figure, axis = new_figure(height_in=3.4)
    width = 0.8 / len(tariffs)
    colours = [COLOURS[index % len(COLOURS)] for index in range(len(tariffs))]
    for index, (tariff, colour) in enumerate(zip(tariffs, colours, strict=True)):
        positions = np.arange(len(groups)) - 0.4 + width * (index + 0.5)
        _boxes(axis, [values[tariff, group] for group in groups], positions, 0.8 * width, colour)
    axis.set_xticks(range(len(groups)), groups)
    axis.set(xlabel=label, ylabel=unit, xlim=(-0.5, len(groups) - 0.5))
    axis.grid(axis="x", visible=False)
    handles = [Patch(color=colour) for colour in colours]
    figure.legend(handles, tariffs, loc="outside upper center", ncols=min(len(tariffs), 6))
    report.figure(figure, f"{_BOXES} The table gives the medians.")
    medians = [(group, *(float(np.median(values[tariff, group])) for tariff in tariffs)) for group in groups]
    report.table([label, *tariffs], medians)


def _boxes(axis: Any, samples: list[np.ndarray], positions: np.ndarray, width: float, colour: str) -> None:
    line = {"color": colour}
    axis.boxplot(
        samples, positions=positions, widths=width, whis=(0, 100), patch_artist=True, manage_ticks=False,
        boxprops={"facecolor": f"{colour}55", "edgecolor": colour}, medianprops=line | {"linewidth": 1.8},
        whiskerprops=line, capprops=line,
    )  # fmt: skip
