"""The report of ``wattshed simulate``: each site's costs, peaks and comfort under each control policy.

The policies are ``none`` (no control), ``self_consumption`` (the battery stores surplus solar), ``hems`` (our
home energy management system) and ``hindsight`` (perfect foresight).
"""

import datetime as dt
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from wattshed.reporting.figures import AMBER, BLUE, GREEN, GREY, new_figure
from wattshed.reporting.page import Picture, Report, picture_of
from wattshed.studies.simulation.result import SiteSimulation
from wattshed_common.messages.sites import zone_named
from wattshed_models.core.local_time import DAY_S
from wattshed_models.simulation.comparison import POLICIES, PolicyName

_MAX_PLOTTED_SITES = 12
_MAX_MONTH_TICKS = 6
_POLICY_COLOURS = {"none": GREY, "self_consumption": AMBER, "hems": BLUE, "hindsight": GREEN}
#: Below this power a battery counts as idle, so that noise around zero is not a reversal.
_BATTERY_IDLE_KW = 0.05
_PEAK_PLOT_DAYS = 3


class _SiteSection(NamedTuple):
    site: str
    notes: list[str]
    policy_rows: list[dict[str, object]]
    pictures_by_caption: dict[str, Picture]


class SimulationReport:
    """The report, built up as sites finish. It keeps a few rows and plots of each, but no time series."""

    def __init__(self) -> None:
        self._summary_rows: list[list[object]] = []
        self._sections: list[_SiteSection] = []

    def add(self, result: SiteSimulation) -> None:
        costs = [result.cost(policy) for policy in POLICIES]
        shares = [100 * result.share_of_saving(policy) for policy in ("self_consumption", "hems")]
        self._summary_rows.append([result.site, result.tariff, *costs, *shares])
        pictures = {}
        if len(self._sections) < _MAX_PLOTTED_SITES:
            caption = "Each month's saving against no control, and its highest half hour of import."
            pictures[caption] = picture_of(monthly_figure(result))
            caption = "The days around the highest import with no control."
            pictures[caption] = picture_of(peak_days_figure(result))
        policy_rows = [_policy_row(result, policy) for policy in POLICIES]
        self._sections.append(_SiteSection(result.site, result.notes, policy_rows, pictures))

    def write(self, path: Path) -> None:
        report = Report("Simulated control", "Measured load and solar; simulated devices")
        report.text(
            "none has no battery, a tank on its thermostat and a car that charges on arrival. "
            "self_consumption adds a battery that stores surplus and covers load. hems is the live "
            "controller, with only the forecasts it could have made at the time. hindsight knows the "
            "future, and bounds what any could save."
        )
        cost_headings = [f"{policy}, $" for policy in POLICIES]
        header = ["Site", "Tariff", *cost_headings, "self_consumption, % of saving", "hems, % of saving"]
        report.table(header, self._summary_rows)
        for section in self._sections:
            report.heading(section.site)
            report.table(list(section.policy_rows[0]), [row.values() for row in section.policy_rows])
            for note in section.notes:
                report.text(f"Note: {note}.")
            for caption, picture in section.pictures_by_caption.items():
                report.figure(picture, caption)
        report.write(path)


def _policy_row(result: SiteSimulation, policy: PolicyName) -> dict[str, object]:
    trace = result.traces[policy]
    battery_directions = np.sign(trace.battery_kw[np.abs(trace.battery_kw) > _BATTERY_IDLE_KW])
    reversals = np.count_nonzero(np.diff(battery_directions))
    days = np.count_nonzero(~np.isnan(trace.grid_kw)) * result.step_s / DAY_S
    return {
        "Policy": policy,
        "Cost, $": result.cost(policy),
        "Saving, $": result.saving(policy),
        "Of hindsight's, %": 100 * result.share_of_saving(policy),
        "Mean monthly peak, kW": result.mean_monthly_peak_kw(policy),
        "Battery reversals a day": float(reversals / days),
        "Cold minutes": trace.cold_minutes,
        "Missed departures": trace.missed_departures,
    }


def monthly_figure(result: SiteSimulation) -> Figure:
    """Each policy's saving and peak import, month by month."""
    figure, (savings, peaks) = new_figure(columns=2)
    months = [bill.month for bill in result.bills["none"]]
    totals = {
        policy: np.array([bill.total for bill in bills], float) for policy, bills in result.bills.items()
    }
    for policy in POLICIES:
        style = {"color": _POLICY_COLOURS[policy], "marker": ".", "label": policy}
        savings.plot(totals["none"] - totals[policy], **style)
        peaks.plot([bill.peak_kw for bill in result.bills[policy]], **style)
    ticks = range(0, len(months), math.ceil(len(months) / _MAX_MONTH_TICKS))
    for axes, title in ((savings, "Saving, $"), (peaks, "Peak import, kW")):
        axes.set_title(title)
        axes.set_xticks(ticks, [months[tick] for tick in ticks])
    figure.legend(*savings.get_legend_handles_labels(), loc="outside upper right", ncols=len(POLICIES))
    return figure


def peak_days_figure(result: SiteSimulation) -> Figure:
    """Each policy's grid power and battery charge, in the days around the highest uncontrolled import."""
    figure, (grid, stored) = new_figure(rows=2, height_in=4.5, sharex=True)
    peak_step = int(np.nanargmax(result.traces["none"].grid_kw))
    steps_each_side = _PEAK_PLOT_DAYS * DAY_S // 2 // result.step_s
    shown = slice(max(peak_step - steps_each_side, 0), peak_step + steps_each_side)
    starts_s = result.starts_s[shown]
    ends_s = starts_s + result.step_s
    for policy, trace in result.traces.items():
        colour = _POLICY_COLOURS[policy]
        grid.step(starts_s, trace.grid_kw[shown], where="post", color=colour, label=policy, linewidth=1)
        stored.plot(ends_s, trace.stored_kwh[shown], color=colour)

    zone = zone_named(result.zone)
    times = {time_s: dt.datetime.fromtimestamp(time_s, zone) for time_s in starts_s.tolist()}
    ticks_s = [time_s for time_s, time in times.items() if time.hour % 12 == 0 and time.minute == 0]
    stored.set_xticks(ticks_s, [times[tick_s].strftime("%d %b %Y\n%H:%M") for tick_s in ticks_s])
    grid.set_title("Grid power, kW")
    stored.set_title("Battery charge, kWh")
    figure.legend(*grid.get_legend_handles_labels(), loc="outside upper right", ncols=len(POLICIES))
    return figure
