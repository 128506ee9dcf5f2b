"""``wattshed baseline``: settle dispatch events from meter files, and write the tables."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec
import pandas as pd

from wattshed.io.csv_output import iso_times, minutes_of, write_csv
from wattshed.io.events import FileEvent
from wattshed.io.meters.by_site import site_series
from wattshed.io.terminal import abridged_list, track, warn
from wattshed_common.errors import InputError
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.stations import Stations
from wattshed_models.dispatch.baselines import Method
from wattshed_models.dispatch.history import Meter
from wattshed_models.dispatch.settlement import Settlement, settle

#: Each event with its settlement, in the order of the events file.
SettledEvents = Sequence[tuple[FileEvent, Settlement]]


def meters_of(
    readings: pd.DataFrame,
    settings_for: Callable[[str], SiteSettings | SettingsHistory],
    *,
    stations: Stations,
    events: Sequence[FileEvent],
) -> list[Meter]:
    """A meter for each site that has a grid channel. Every site is taken to be in every event.

    A ``Meter`` holds the site's series twice: with only actual readings, and with estimated readings too.
    """
    measured = list(site_series(readings, settings_for))
    if not measured:
        raise InputError("no site has a grid channel, so there is nothing to settle")
    with_estimates = measured
    if (readings["quality"] != "actual").any():
        # Sites with no grid channel are dropped first, so that they are not warned of twice.
        usable = readings[readings["site"].isin([series.site for series in measured])]
        with_estimates = list(site_series(usable, settings_for, include_estimated=True))
    windows = [event.window for event in events]
    return [
        Meter(series, filled, windows, stations.station_for(series.settings))
        for series, filled in zip(measured, with_estimates, strict=True)
    ]


def _under_settings_at(meter: Meter, time_s: int) -> Meter:
    """The meter with the zone and holidays that its site had at this time."""
    if meter.measured.settings_history is None:
        return meter
    measured, filled = meter.measured.under_settings_at(time_s), meter.filled.under_settings_at(time_s)
    return replace(meter, measured=measured, filled=filled)


def has_baseline(settlement: Settlement) -> bool:
    """Whether a baseline could be made for any part of the event."""
    return any(step.baseline_kwh is not None for step in settlement.steps)


def settle_events(
    meters: Sequence[Meter], events: Sequence[FileEvent], *, method: Method, default_price_per_kwh: float
) -> SettledEvents:
    """Settle every event, and warn of those whose result is incomplete or counted twice."""
    in_time_order = sorted(events, key=lambda event: (event.window.start_s, event.window.end_s))
    by_name: dict[str, Settlement] = {}
    for event in track(in_time_order, "Settling"):
        price_per_kwh = default_price_per_kwh if event.price_per_kwh is None else event.price_per_kwh
        meters_then = [_under_settings_at(meter, event.window.start_s) for meter in meters]
        by_name[event.name] = settle(meters_then, event.window, event.lowers, price_per_kwh, method)
    if not any(map(has_baseline, by_name.values())):
        raise InputError("no event has readings on the days before it to go by; check its dates")

    missing = {name: settlement.total.missing_fraction for name, settlement in by_name.items()}
    _warn_of_events(
        "with no readings, or no earlier day to go by, and so nothing to settle",
        [name for name, fraction in missing.items() if fraction == 1],
    )
    _warn_of_events(
        "where some sites lack readings or earlier days, and are left out of both sums then",
        [name for name, fraction in missing.items() if 0 < fraction < 1],
    )
    if method == "weather" and any(meter.station for meter in meters):
        _warn_of_events(
            "with no temperatures, so the baseline goes by load alone",
            [name for name, settlement in by_name.items() if not settlement.used_weather],
        )
    overlapping = [
        event.name
        for index, event in enumerate(in_time_order)
        if any(event.window.start_s < earlier.window.end_s for earlier in in_time_order[:index])
    ]
    _warn_of_events("overlapping an earlier one, so the same energy is counted in both", overlapping)
    return [(event, by_name[event.name]) for event in events]


def _warn_of_events(problem: str, names: list[str]) -> None:
    if names:
        warn(f"events {problem}: {abridged_list(names, max_shown=3)}")


def write_tables(settled: SettledEvents, zone: str, out: Path) -> None:
    """Write ``baselines.csv``, ``events.csv`` and ``settlement.csv`` to ``out``, with times in ``zone``."""
    steps = pd.DataFrame(
        {"event": event.name} | msgspec.structs.asdict(step)
        for event, settlement in settled
        for step in settlement.steps
    )
    steps = steps.assign(start=iso_times(steps["start_s"], zone), minutes=minutes_of(steps["duration_s"]))
    write_csv(
        steps[["event", "start", "minutes", "baseline_kwh", "actual_kwh", "sites"]], out / "baselines.csv"
    )

    event_rows, site_rows = [], []
    for event, settlement in settled:
        start, end = iso_times([event.window.start_s, event.window.end_s], zone)
        terms = {"start": start, "end": end, "method": settlement.method}
        event_rows.append({"event": event.name, **terms, **msgspec.structs.asdict(settlement.total)})
        for site, result in settlement.sites.items():
            site_rows.append({"event": event.name, "site": site, **terms, **msgspec.structs.asdict(result)})
    write_csv(pd.DataFrame(event_rows), out / "events.csv")
    write_csv(pd.DataFrame(site_rows), out / "settlement.csv")
