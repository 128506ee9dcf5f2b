"""The report of ``wattshed network``: box plots and medians for each tariff.

They follow Figures 4 and 6 to 8 of Azuatalam, Chapman and Verbič (2020). See ``docs/network.md``.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from wattshed.reporting.figures import COLOURS, new_figure
from wattshed.reporting.page import Report
from wattshed.studies.network.runner import NetworkResults
from wattshed_models.network.pool import SCENARIOS
from wattshed_models.network.study import SHARES, NetworkStudy

_SCENARIO_NAMES = dict(zip(SCENARIOS, ("Hot water", "With solar", "With solar and battery"), strict=True))
#: The combined width of a group's boxes, one for each tariff. The groups are 1 apart on the x axis.
_GROUP_WIDTH = 0.8


def network_report(
    feeder_name: str, study: NetworkStudy, results: NetworkResults, *, is_solar_measured: bool
) -> Report:
    """The page for a finished study: what the homes pay, and then what the feeder carries."""
    days = len(study.day_steps)
    homes = results.costs["home"].nunique()
    report = Report(
        "Tariffs on a low-voltage feeder",
        f"{feeder_name}: {len(study.feeder.customers)} customers, {homes} synthetic homes, "
        f"{days} days, {results.summary['run'].max()} runs",
    )
    solar = "synthesised from the measured arrays" if is_solar_measured else "simulated, as none was measured"
    report.text(
        f"Each home is scheduled for its least bill, a month at a time with perfect knowledge. "
        f"Solar is {solar}."
    )
    _add_home_results(report, results, days)
    _add_feeder_results(report, study, results.summary)
    return report


def _add_home_results(report: Report, results: NetworkResults, days: int) -> None:
    """Add each home's cost and monthly peak, by the devices that it has."""

    def compare(table: pd.DataFrame, *, column: str, unit: str) -> None:
        by_scenario = table.assign(group=table["scenario"].map(_SCENARIO_NAMES))
        scenarios = list(_SCENARIO_NAMES.values())
        _add_comparison(report, by_scenario, column=column, unit=unit, groups=scenarios, label="Scenario")

    report.section("Annual cost" if days in (365, 366) else f"Cost over {days} days")
    compare(results.costs, column="cost", unit="$ a home")
    report.section("Monthly peak")
    report.text("Each home's highest half hour of import in each month.")
    compare(results.months, column="peak_kw", unit="kW")
    if results.months["month"].nunique() > 1:
        _add_peak_changes(report, results.months)


def _add_peak_changes(report: Report, months: pd.DataFrame) -> None:
    median_kw = months.groupby(["scenario", "month", "tariff"], sort=False)["peak_kw"].median()
    hot_water_only, *other_scenarios = SCENARIOS
    figure, panels = new_figure(columns=len(other_scenarios), sharey=True)
    for axes, scenario in zip(panels, other_scenarios, strict=True):
        change_percent = 100 * (median_kw[scenario] / median_kw[hot_water_only] - 1)
        for tariff, by_month in change_percent.groupby(level="tariff", sort=False):
            axes.plot(by_month.index.get_level_values("month"), by_month.to_numpy(), marker=".", label=tariff)
        axes.set(title=_SCENARIO_NAMES[scenario], ylabel="%")
        axes.tick_params(axis="x", rotation=60)
    panels[0].legend(ncols=2)
    report.figure(figure, "Change in the median monthly peak, from hot water alone under the same tariff.")


def _add_feeder_results(report: Report, study: NetworkStudy, summary: pd.DataFrame) -> None:
    """Add the feeder's loading, voltages and peak, by the shares of homes with solar and batteries."""
    share_names = summary["pv_percent"].astype(str) + " / " + summary["battery_percent"].astype(str)
    by_share = summary.assign(group=share_names)
    groups = [f"{solar} / {battery}" for solar, battery in SHARES]

    def compare(*, column: str, unit: str) -> None:
        label = "% with solar / % of those with a battery"
        _add_comparison(report, by_share, column=column, unit=unit, groups=groups, label=label)

    ratings_a = ", ".join(f"{amps:.0f}" for amps in np.unique(study.feeder.head_rating_a))
    report.section("Feeder-head loading")
    report.text(
        f"The highest current on any phase of {study.feeder.head_name}, in either direction, against its "
        f"rating of {ratings_a} A."
    )
    compare(column="head_loading_percent", unit="% of rating")

    report.section("Customers with voltage problems")
    report.text(
        f"Those whose voltage stays between {study.low_pu:g} and {study.high_pu:g} pu "
        "on fewer than 95% of days."
    )
    compare(column="voltage_problem_percent", unit="% of customers")

    report.section("The feeder's peak import")
    report.text("All the homes together, before losses.")
    compare(column="peak_import_kw", unit="kW")


def _add_comparison(
    report: Report, table: pd.DataFrame, *, column: str, unit: str, groups: Sequence[str], label: str
) -> None:
    """Add box plots and medians of ``column``, for each tariff within each value of ``table["group"]``."""
    tariffs = list(table["tariff"].unique())
    samples = {key: values.to_numpy() for key, values in table.groupby(["tariff", "group"])[column]}
    figure, axes = new_figure(height_in=3.4)
    tariff_width = _GROUP_WIDTH / len(tariffs)
    colours = [COLOURS[index % len(COLOURS)] for index in range(len(tariffs))]
    for index, (tariff, colour) in enumerate(zip(tariffs, colours, strict=True)):
        positions = np.arange(len(groups)) - _GROUP_WIDTH / 2 + tariff_width * (index + 0.5)
        by_group = [samples[tariff, group] for group in groups]
        _plot_boxes(axes, by_group, positions=positions, width=0.8 * tariff_width, colour=colour)
    axes.set_xticks(range(len(groups)), groups)
    axes.set(xlabel=label, ylabel=unit, xlim=(-0.5, len(groups) - 0.5))
    axes.grid(axis="x", visible=False)
    handles = [Patch(color=colour) for colour in colours]
    figure.legend(handles, tariffs, loc="outside upper center", ncols=min(len(tariffs), 6))
    report.figure(
        figure,
        "Boxes hold the middle half, with a line at the median; whiskers reach the extremes. "
        "The table gives the medians.",
    )
    medians = [(group, *(float(np.median(samples[tariff, group])) for tariff in tariffs)) for group in groups]
    report.table([label, *tariffs], medians)


def _plot_boxes(
    axes: Axes, samples: list[np.ndarray], *, positions: np.ndarray, width: float, colour: str
) -> None:
    # Two more hex digits give the colour's opacity.
    translucent = f"{colour}55"
    axes.boxplot(
        samples,
        positions=positions,
        widths=width,
        whis=(0, 100),
        patch_artist=True,
        manage_ticks=False,
        boxprops={"facecolor": translucent, "edgecolor": colour},
        medianprops={"color": colour, "linewidth": 1.8},
        whiskerprops={"color": colour},
        capprops={"color": colour},
    )
