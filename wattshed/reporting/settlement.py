"""The page that ``wattshed baseline`` writes."""

import datetime as dt
from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes

from wattshed.reporting.page import COLOURS, Report, new_figure
from wattshed.studies.settlement import Settled
from wattshed_common.messages.sites import zone_named
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.settlement import Settlement, SettlementResult

_MOST_PLOTS, _PLOTS_ACROSS, _MOST_SITES = 6, 3, 500
_COLUMNS = (
    "Baseline kWh",
    "Metered kWh",
    "Delivered kWh",
    "± kWh",
    "Imputed",
    "Missing",
    "Rebound kWh",
    "Payment $",
)


def settlement_report(settled: Settled, zone: str) -> Report:
    first = settled[0][1]
    report = Report(
        "Settlement", f"{len(settled):,} events, {len(first.sites):,} sites, {first.method} baseline"
    )
    report.text(
        "Delivered energy is the difference between the meters and a baseline made from earlier days with no "
        "event. The ± figure is a 90% band, from its errors on those days. Time with no reading "
        f"counts as no delivery. Times are in {zone}. This follows no market's rules."
    )
    report.heading("Events")
    report.table(
        ("Event", "Start", *_COLUMNS),
        ((event.name, _local(event.window.start_s, zone), *_cells(one.total)) for event, one in settled),
    )
    shown = [
        (event, one) for event, one in settled if any(step.baseline_kwh is not None for step in one.steps)
    ][-_MOST_PLOTS:]
    across = min(len(shown), _PLOTS_ACROSS)
    rows = -(-len(shown) // across)
    figure, axes = new_figure(rows, across, 2.8 * rows, squeeze=False)
    for index, axis in enumerate(axes.flat):
        if index < len(shown):
            _plot(axis, shown[index][0].name, shown[index][1])
        else:
            axis.set_visible(False)
    axes.flat[0].legend()
    report.figure(
        figure, "The last events listed (shaded), and the rebound after them, summed over the sites."
    )

    report.heading("Sites")
    sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(3))
    for _, one in settled:
        for site, outcome in one.sites.items():
            sums[site] += (outcome.delivered_kwh, outcome.rebound_kwh or 0.0, outcome.payment)
    largest = sorted(sums.items(), key=lambda entry: -entry[1][0])[:_MOST_SITES]
    report.text(
        "Over all the events, the largest delivery first. settlement.csv has each site in each event."
    )
    report.table(
        ("Site", "Delivered kWh", "Rebound kWh", "Payment $"),
        ((site, *own.tolist()) for site, own in largest),
    )
    return report


def _local(time_s: int, zone: str) -> str:
    return f"{dt.datetime.fromtimestamp(time_s, zone_named(zone)):%Y-%m-%d %H:%M}"


def _cells(one: SettlementResult) -> tuple[object, ...]:
    energies = one.baseline_kwh, one.actual_kwh, one.delivered_kwh, one.uncertainty_kwh
    return (
        *energies,
        f"{one.imputed_fraction:.0%}",
        f"{one.missing_fraction:.0%}",
        one.rebound_kwh,
        one.payment,
    )


def _plot(axis: Axes, name: str, settlement: Settlement) -> None:
    steps = [*settlement.steps, *settlement.rebound_steps]
    hours = np.array([step.duration_s for step in steps]) / HOUR_S
    edges = np.concatenate([[0.0], np.cumsum(hours)])
    for label, field, colour in (
        ("Baseline", "baseline_kwh", COLOURS[6]),
        ("Metered", "actual_kwh", COLOURS[0]),
    ):
        kwh = np.array([getattr(step, field) for step in steps], float)
        axis.stairs(kwh / hours, edges, baseline=None, label=label, color=colour, linewidth=1.6)
    axis.axvspan(0, edges[len(settlement.steps)], color=COLOURS[3], alpha=0.15, linewidth=0)
    axis.set(title=name[:40], xlabel="Hours from the start", ylabel="kW")
