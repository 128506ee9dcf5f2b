"""The report of ``wattshed simulate``."""

import datetime as dt
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from wattshed.reporting.page import COLOURS, Report, new_figure
from wattshed.studies.simulation_result import SiteResult
from wattshed_common.messages.sites import zone_named
from wattshed_models.core.local_time import DAY_S
from wattshed_models.simulation.comparison import POLICIES

_MOST_PLOTTED_SITES = 12
_COLOUR = dict(zip(POLICIES, (COLOURS[6], COLOURS[3], COLOURS[0], COLOURS[2]), strict=True))
_HEADER = (
    "Policy", "Cost, $", "Saving, $", "Of hindsight's, %", "Mean monthly peak, kW", "Battery reversals a day",
    "Cold minutes", "Missed departures",
)  # fmt: skip
_MOVING_KW = 0.05


class SimulationReport:
    """Keeps a few rows and plots of each site, and not its traces."""

    def __init__(self) -> None:
        self._summary: list[list[object]] = []
        self._sections: list[tuple[str, list[str], list[list[object]], list[tuple[Figure, str]]]] = []

    def add(self, result: SiteResult) -> None:
        shares = [100 * result.share_of_saving(policy) for policy in ("self_consumption", "hems")]
        self._summary.append([result.site, result.tariff, *map(result.cost, POLICIES), *shares])
        figures = []
        if len(self._sections) < _MOST_PLOTTED_SITES:
            figures = [
                (
                    _months(result),
                    "Each month's saving against no control, and its highest half hour of import.",
                ),
                (_busiest_days(result), "The days around the highest import with no control."),
            ]
        self._sections.append((result.site, result.notes, _rows(result), figures))

    def write(self, path: Path) -> None:
        report = Report("Simulated control", "Measured load and solar; simulated devices")
        report.text(
            "none has no battery, a tank on its thermostat and a car that charges on arrival. "
            "self_consumption adds a battery that stores surplus and covers load. hems is the live "
            "controller, with only the forecasts it could have made at the time. hindsight knows the "
            "future, and bounds what any could save."
        )
        costs = [f"{policy}, $" for policy in POLICIES]
        report.table(
            ["Site", "Tariff", *costs, "self_consumption, % of saving", "hems, % of saving"], self._summary
        )
        for site, notes, rows, figures in self._sections:
            report.heading(site)
            report.table(_HEADER, rows)
            for note in notes:
                report.text(f"Note: {note}.")
            for figure, caption in figures:
                report.figure(figure, caption)
        report.write(path)


def _rows(result: SiteResult) -> list[list[object]]:
    rows: list[list[object]] = []
    for policy in POLICIES:
        trace, cost = result.traces[policy], result.cost(policy)
        directions = np.sign(trace.battery_kw[np.abs(trace.battery_kw) > _MOVING_KW])
        days = np.count_nonzero(~np.isnan(trace.grid_kw)) * result.step_s / DAY_S
        peak_kw = float(
            np.mean([bill.peak_kw for bill in result.bills[policy] if bill.measured_fraction > 0])
        )
        rows.append([
            policy, cost, result.cost("none") - cost, 100 * result.share_of_saving(policy), peak_kw,
            float(np.count_nonzero(np.diff(directions)) / days), trace.cold_minutes, trace.missed_departures,
        ])  # fmt: skip
    return rows


def _months(result: SiteResult) -> Figure:
    figure, (savings, peaks) = new_figure(1, 2)
    months = [bill.month for bill in result.bills["none"]]
    totals = {
        policy: np.array([bill.total for bill in bills], float) for policy, bills in result.bills.items()
    }
    for policy in POLICIES:
        style = {"color": _COLOUR[policy], "marker": ".", "label": policy}
        savings.plot(totals["none"] - totals[policy], **style)
        peaks.plot([bill.peak_kw for bill in result.bills[policy]], **style)
    ticks = range(0, len(months), -(-len(months) // 6))
    for axes, title in ((savings, "Saving, $"), (peaks, "Peak import, kW")):
        axes.set_title(title)
        axes.set_xticks(ticks, [months[tick] for tick in ticks])
    figure.legend(*savings.get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure


def _busiest_days(result: SiteResult) -> Figure:
    figure, (grid, stored) = new_figure(2, 1, height_in=4.5, sharex=True)
    busiest, reach = int(np.nanargmax(result.traces["none"].grid_kw)), 3 * DAY_S // 2 // result.step_s
    span, zone = slice(max(busiest - reach, 0), busiest + reach), zone_named(result.zone)
    starts_s = result.starts_s[span].tolist()
    for policy, trace in result.traces.items():
        grid.step(
            starts_s, trace.grid_kw[span], where="post", color=_COLOUR[policy], label=policy, linewidth=1
        )
        stored.plot(np.add(starts_s, result.step_s), trace.stored_kwh[span], color=_COLOUR[policy])
    times = {time_s: dt.datetime.fromtimestamp(time_s, zone) for time_s in starts_s}
    ticks = [time_s for time_s, time in times.items() if time.hour % 12 == 0 and time.minute == 0]
    stored.set_xticks(ticks, [times[tick].strftime("%d %b %Y\n%H:%M") for tick in ticks])
    grid.set_title("Grid power, kW")
    stored.set_title("Battery charge, kWh")
    figure.legend(*grid.get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure
