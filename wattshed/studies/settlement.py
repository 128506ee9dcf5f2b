"""Settle events from meter files, and write the tables."""

from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec
import pandas as pd

from wattshed.io.csv_output import iso_times, minutes_of, write_csv
from wattshed.io.events import FileEvent
from wattshed.io.meters.by_site import site_series
from wattshed.io.terminal import track, warn
from wattshed_common.errors import InputError
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.stations import Stations
from wattshed_models.dispatch.baselines import Method
from wattshed_models.dispatch.history import Meter
from wattshed_models.dispatch.settlement import Settlement, SettlementResult, settle

Settled = Sequence[tuple[FileEvent, Settlement]]


def meters_of(
    readings: pd.DataFrame,
    settings_for: Callable[[str], SiteSettings],
    stations: Stations,
    events: Sequence[FileEvent],
) -> list[Meter]:
    """Every site is taken to be in every event."""
    measured = filled = list(site_series(readings, settings_for))
    if not measured:
        raise InputError("no site has a grid channel, so there is nothing to settle")
    if (readings["quality"] != "actual").any():
        usable = readings[readings["site"].isin([series.site for series in measured])]
        filled = list(site_series(usable, settings_for, include_estimated=True))
    windows = [event.window for event in events]
    return [
        Meter(own, whole, windows, stations.station_for(own.settings))
        for own, whole in zip(measured, filled, strict=True)
    ]


def settle_events(
    meters: Sequence[Meter], events: Sequence[FileEvent], method: Method, price: float
) -> Settled:
    in_order, settled = sorted(events, key=lambda event: event.window[:2]), {}
    for event in track(in_order, "Settling"):
        own_price = price if event.price_per_kwh is None else event.price_per_kwh
        settled[event.name] = settle(meters, event.window, event.lowers, own_price, method)
    missing = {name: settlement.total.missing_fraction for name, settlement in settled.items()}
    if all(step.baseline_kwh is None for one in settled.values() for step in one.steps):
        raise InputError("no event has readings on the days before it to go by; check its dates")
    has_station = any(meter.station for meter in meters)
    troubles = {
        "with no readings, or no earlier day to go by, and so nothing to settle": [
            name for name, fraction in missing.items() if fraction == 1
        ],
        "where some sites lack readings or earlier days, and are left out of both sums then": [
            name for name, fraction in missing.items() if 0 < fraction < 1
        ],
        "with no temperatures, so the baseline goes by load alone": [
            name
            for name, one in settled.items()
            if method == "weather" and has_station and not one.used_weather
        ],
        "overlapping an earlier one, so the same energy is counted in both": [
            event.name
            for index, event in enumerate(in_order)
            if any(event.window.start_s < other.window.end_s for other in in_order[:index])
        ],
    }
    for trouble, names in troubles.items():
        if names:
            more = f" and {len(names) - 3} more" if len(names) > 3 else ""
            warn(f"events {trouble}: {', '.join(names[:3])}{more}")
    return [(event, settled[event.name]) for event in events]


def write_tables(settled: Settled, zone: str, folder: Path) -> None:
    steps = pd.DataFrame(
        {"event": event.name} | msgspec.structs.asdict(step) for event, one in settled for step in one.steps
    )
    steps = steps.assign(start=iso_times(steps["start_s"], zone), minutes=minutes_of(steps["duration_s"]))
    write_csv(
        steps[["event", "start", "minutes", "baseline_kwh", "actual_kwh", "sites"]], folder / "baselines.csv"
    )

    def row(event: FileEvent, method: str, outcome: SettlementResult, **site: str) -> dict[str, object]:
        span = {"start": event.window.start_s, "end": event.window.end_s, "method": method}
        return {"event": event.name, **site, **span, **msgspec.structs.asdict(outcome)}

    tables = {
        "events.csv": [row(event, one.method, one.total) for event, one in settled],
        "settlement.csv": [
            row(event, one.method, outcome, site=site)
            for event, one in settled
            for site, outcome in one.sites.items()
        ],
    }
    for name, rows in tables.items():
        table = pd.DataFrame(rows)
        write_csv(
            table.assign(start=iso_times(table["start"], zone), end=iso_times(table["end"], zone)),
            folder / name,
        )
