"""EV charging in the replay report: when sessions start, at what power, and how much they take."""

import datetime as dt
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from wattshed.reporting.figures import GREEN, Panel, add_boxes, include_zero, panel_figure, set_clock_axis
from wattshed.reporting.formatting import counted
from wattshed.reporting.page import Report
from wattshed.reporting.replay.periods import PlotPeriods
from wattshed.studies.replay.digest import SiteDigest
from wattshed_models.core.local_time import HOUR_S, calendar_of
from wattshed_models.core.state import Floats

_POWER_BINS = 24


def plot_sessions(axes: Axes, *, digest: SiteDigest) -> None:
    """Plot each of one site's sessions as a bar over its date, from its start time to its end."""
    dates, start_h = _session_starts([digest])
    end_h = start_h + [(session.end_s - session.start_s) / HOUR_S for session in digest.ev_sessions]
    label = "Metered" if digest.ev_sessions[0].metered else "Detected"
    # A session that passes midnight carries on from the bottom of the next day's bar.
    for days_later in range(int(end_h.max() // 24) + 1):
        day = dates.astype(int) + days_later
        bottom_h = np.clip(start_h - 24 * days_later, 0, 24)
        top_h = np.clip(end_h - 24 * days_later, 0, 24)
        add_boxes(
            axes,
            left=day,
            right=day + 0.9,
            bottom=bottom_h,
            top=top_h,
            colour=GREEN,
            label="" if days_later else label,
        )
    axes.set(title="EV charging (hour of the day)", ylim=(0, 24), yticks=range(0, 25, 6))
    PlotPeriods.covering([digest]).set_axis(axes)


def plot_start_times(axes: Axes, *, start_h: Floats) -> None:
    """Plot how many sessions began in each hour of the day."""
    counts, edges_h = np.histogram(start_h, np.arange(25))
    _plot_bars(axes, counts, edges_h, title="When sessions start (sessions)")
    set_clock_axis(axes)


def plot_powers(axes: Axes, *, power_kw: Floats) -> None:
    """Plot how many sessions there were at each charging power."""
    max_kw = np.ceil(power_kw.max())
    counts, edges_kw = np.histogram(power_kw, np.linspace(0, max_kw, _POWER_BINS + 1))
    _plot_bars(axes, counts, edges_kw, title="Charging power, kW (sessions)")
    axes.set_xlim(0, max_kw)


def plot_energy(axes: Axes, *, periods: PlotPeriods, dates: np.ndarray, kwh: Floats) -> None:
    """Plot the energy of the sessions that began in each period."""
    _plot_bars(axes, periods.sums(dates, kwh), periods.edges, title=f"Energy (kWh each {periods.name})")
    periods.set_axis(axes)


def _plot_bars(axes: Axes, heights: Floats, edges: Floats, *, title: str) -> None:
    gaps = 0.15 * np.diff(edges)
    add_boxes(axes, left=edges[:-1], right=edges[1:] - gaps, bottom=0, top=heights, colour=GREEN)
    axes.set_title(title)
    # An axis that reaches 5 has ticks at whole numbers, as counts of sessions should.
    include_zero(axes, min_top=5)


def _session_starts(digests: Sequence[SiteDigest]) -> tuple[np.ndarray, Floats]:
    """The local date, and the time of day in hours, at which each session began."""
    starts = [
        dt.datetime.fromtimestamp(session.start_s, calendar_of(digest.settings).zone)
        for digest in digests
        for session in digest.ev_sessions
    ]
    dates = np.array([start.date() for start in starts], dtype="datetime64[D]")
    return dates, np.array([start.hour + start.minute / 60 for start in starts])


def add_charging(report: Report, digests: Sequence[SiteDigest]) -> None:
    """Add the count of the fleet's sessions, and their start times, powers and energy."""
    report.section("EV charging")
    sessions = [session for digest in digests for session in digest.ev_sessions]
    if not sessions:
        report.text("No charging was found.")
        return
    kwh = np.array([session.energy_kwh for session in sessions])
    power_kw = np.array([session.power_kw for session in sessions])
    site_count = sum(bool(digest.ev_sessions) for digest in digests)
    text = f"{counted(len(sessions), 'session')} at {counted(site_count, 'site')}, {kwh.sum():,.0f} kWh."
    if inferred := sum(not session.metered for session in sessions):
        text += f" {inferred:,} of them were inferred from the site's meter, so some may be other appliances."
    report.text(text)

    dates, start_h = _session_starts(digests)
    panels: list[Panel] = [
        partial(plot_start_times, start_h=start_h),
        partial(plot_powers, power_kw=power_kw),
        partial(plot_energy, periods=PlotPeriods.covering(digests), dates=dates, kwh=kwh),
    ]
    report.figure(panel_figure(panels))
