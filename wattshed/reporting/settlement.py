"""The report of ``wattshed baseline``: what each event delivered, and what each site earned.

The baseline is the estimated load had there been no event. The rebound is the change in use just after one.
"""

import datetime as dt
import math
from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes

from wattshed.io.events import FileEvent
from wattshed.reporting.figures import AMBER, BLUE, GREY, new_figure
from wattshed.reporting.page import Report
from wattshed.studies.settlement import SettledEvents, has_baseline
from wattshed_common.messages.sites import zone_named
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.settlement import Settlement, SettlementResult

_MAX_PLOTTED_EVENTS = 6
_PLOTS_ACROSS = 3
_MAX_LISTED_SITES = 500
_MAX_TITLE_LENGTH = 40


def settlement_report(settled: SettledEvents, zone: str) -> Report:
    """The report on some settled events, with times in ``zone``."""
    _, first = settled[0]
    report = Report(
        "Settlement", f"{len(settled):,} events, {len(first.sites):,} sites, {first.method} baseline"
    )
    report.text(
        "Delivered energy is the difference between the meters and a baseline made from earlier days with no "
        "event. The ± figure is a 90% band, from its errors on those days. Time with no reading "
        f"counts as no delivery. Times are in {zone}. This follows no market's rules."
    )
    report.section("Events")
    rows = [_event_row(event, settlement.total, zone) for event, settlement in settled]
    report.table(list(rows[0]), [row.values() for row in rows])
    _add_event_plots(report, settled)
    _add_sites(report, settled)
    return report


def _event_row(event: FileEvent, total: SettlementResult, zone: str) -> dict[str, object]:
    start = dt.datetime.fromtimestamp(event.window.start_s, zone_named(zone))
    return {
        "Event": event.name,
        "Start": f"{start:%Y-%m-%d %H:%M}",
        "Baseline kWh": total.baseline_kwh,
        "Metered kWh": total.actual_kwh,
        "Delivered kWh": total.delivered_kwh,
        "± kWh": total.uncertainty_kwh,
        "Imputed": f"{total.imputed_fraction:.0%}",
        "Missing": f"{total.missing_fraction:.0%}",
        "Rebound kWh": total.rebound_kwh,
        "Payment $": total.payment,
    }


def _add_event_plots(report: Report, settled: SettledEvents) -> None:
    with_baseline = [(event, settlement) for event, settlement in settled if has_baseline(settlement)]
    shown = with_baseline[-_MAX_PLOTTED_EVENTS:]
    columns = min(len(shown), _PLOTS_ACROSS)
    rows = math.ceil(len(shown) / columns)
    figure, grid = new_figure(rows=rows, columns=columns, height_in=2.8 * rows, squeeze=False)
    for axes, (event, settlement) in zip(grid.flat, shown, strict=False):
        plot_event(axes, event.name, settlement)
    for axes in grid.flat[len(shown) :]:
        axes.set_visible(False)
    grid[0, 0].legend()
    report.figure(
        figure, "The last events listed (shaded), and the rebound after them, summed over the sites."
    )


def plot_event(axes: Axes, name: str, settlement: Settlement) -> None:
    """Plot the baseline and the metered power through an event, which is shaded, and its rebound."""
    steps = [*settlement.steps, *settlement.rebound_steps]
    durations_h = np.array([step.duration_s for step in steps]) / HOUR_S
    edges_h = np.concatenate([[0.0], np.cumsum(durations_h)])
    baseline_kw = np.array([step.baseline_kwh for step in steps], float) / durations_h
    metered_kw = np.array([step.actual_kwh for step in steps], float) / durations_h
    axes.stairs(baseline_kw, edges_h, baseline=None, label="Baseline", color=GREY, linewidth=1.6)
    axes.stairs(metered_kw, edges_h, baseline=None, label="Metered", color=BLUE, linewidth=1.6)
    axes.axvspan(0, edges_h[len(settlement.steps)], color=AMBER, alpha=0.15, linewidth=0)
    axes.set(title=name[:_MAX_TITLE_LENGTH], xlabel="Hours from the start", ylabel="kW")


def _add_sites(report: Report, settled: SettledEvents) -> None:
    report.section("Sites")
    report.text(
        "Over all the events, the largest delivery first. settlement.csv has each site in each event."
    )
    # Each site's delivered kWh, rebound kWh (extra use after the event) and payment.
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(3))
    for _, settlement in settled:
        for site, result in settlement.sites.items():
            totals[site] += (result.delivered_kwh, result.rebound_kwh or 0.0, result.payment)
    largest_delivery_first = sorted(totals, key=lambda site: -totals[site][0])
    rows = [(site, *totals[site].tolist()) for site in largest_delivery_first[:_MAX_LISTED_SITES]]
    report.table(("Site", "Delivered kWh", "Rebound kWh", "Payment $"), rows)
