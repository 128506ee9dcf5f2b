"""A simulated home whose metering changes during its life."""

import math
import random
from dataclasses import dataclass, replace

from evaluation.site_life.ledger import DAY_S, HALF_HOUR_S, MeterRow

#: A circuit that every home has, and whose role the settings change.
CIRCUIT = "shed"
_METERS = {
    "old": {"old": "grid"},
    "new": {"new": "grid"},
    "three phases": {"L1": "grid", "L2": "grid", "L3": "grid"},
    "registers": {"E1": "grid_import"},
}
_PHASE_SHARES = {"L1": 0.5, "L2": 0.3, "L3": 0.2}


@dataclass(frozen=True)
class Installed:
    """What is installed at one time."""

    meter: str
    has_solar: bool
    has_controlled_load: bool


def meterings(rng: random.Random, first_s: int, end_s: int, changes: int) -> dict[int, Installed]:
    """The metering from each time on. Each part changes once at most.

    No change is near an end, since the manual allows up to four days for a removed channel to be noticed.
    """
    metering = Installed(rng.choice(["old", "old", "registers"]), rng.random() < 0.4, rng.random() < 0.5)
    by_time = {first_s: metering}
    times_s = sorted(rng.sample(range(first_s + 2 * DAY_S, end_s - 4 * DAY_S, HALF_HOUR_S), changes))
    for at_s, part in zip(times_s, rng.sample(["meter", "solar", "controlled load"], changes), strict=True):
        if part == "meter":
            metering = replace(
                metering, meter=rng.choice([name for name in _METERS if name != metering.meter])
            )
        elif part == "solar":
            metering = replace(metering, has_solar=not metering.has_solar)
        else:
            metering = replace(metering, has_controlled_load=not metering.has_controlled_load)
        by_time[at_s] = metering
    return by_time


def meter_rows(rng: random.Random, by_time: dict[int, Installed], end_s: int, step_s: int) -> list[MeterRow]:
    """The true readings of an evening-peaking home, which charges a car on some nights."""
    first_s = min(by_time)
    charging_days = {day for day in range((end_s - first_s) // DAY_S + 1) if rng.random() < 0.4}
    rows = []
    metering = by_time[first_s]
    for start_s in range(first_s, end_s, step_s):
        metering = by_time.get(start_s, metering)
        day, hour = divmod((start_s - first_s) / 3600, 24)
        circuit_kw = 0.05 + 0.1 * rng.random()
        load_kw = 0.3 + 0.9 * math.exp(-((hour - 19) ** 2) / 6) + 0.25 * rng.random() + circuit_kw
        load_kw += 7.0 if day in charging_days and 20 <= hour < 23 else 0.0
        solar_kw = max(3.0 * math.cos((hour - 12) * math.pi / 11), 0.0) * rng.uniform(0.6, 1.0)
        solar_kw = solar_kw if metering.has_solar and 6 < hour < 18 else 0.0
        power_kw = _grid_channels(metering, net_kw=load_kw - solar_kw) | {CIRCUIT: ("other", circuit_kw)}
        if metering.has_solar:
            power_kw["pv"] = "solar", solar_kw
        if metering.has_controlled_load:
            power_kw["E2"] = "controlled_load", rng.uniform(1.5, 2.0) if 1 <= hour < 4 else 0.0
        channels = {name: (role, round(kw * step_s / 3600, 4)) for name, (role, kw) in power_kw.items()}
        rows.append(MeterRow(start_s, step_s, channels))
    return rows


def _grid_channels(metering: Installed, net_kw: float) -> dict[str, tuple[str, float]]:
    if metering.meter != "registers":
        return {name: ("grid", net_kw * _PHASE_SHARES.get(name, 1.0)) for name in _METERS[metering.meter]}
    export = {"B1": ("grid_export", max(-net_kw, 0.0))} if metering.has_solar else {}
    return {"E1": ("grid_import", max(net_kw, 0.0))} | export


def altered(rng: random.Random, row: MeterRow) -> MeterRow:
    """The same interval with another value on every channel."""
    channels = {
        name: (role, round(kwh + rng.uniform(0.01, 0.2), 4)) for name, (role, kwh) in row.channels.items()
    }
    return row._replace(channels=channels)


def as_one_reading(rows: list[MeterRow]) -> MeterRow:
    """The total of rows with the same channels, as a meter with the wrong interval length sends it."""
    channels = {
        name: (role, round(sum(row.channels[name][1] for row in rows), 4))
        for name, (role, _) in rows[0].channels.items()
    }
    return MeterRow(rows[0].start_s, sum(row.duration_s for row in rows), channels)


def live_temperatures(start_s: int, end_s: int) -> list[tuple[int, dict[str, object]]]:
    """Messages with their times, an hour apart. Each is early, so that no day is learned without it."""
    hours_s = range(-(-start_s // 3600) * 3600, end_s, 3600)
    return [(at_s, temperatures(at_s + 3600, at_s + 3601)) for at_s in hours_s]


def temperatures(start_s: int, end_s: int) -> dict[str, object]:
    """A message with the temperature of each whole hour in the span."""
    hours = range(-(-start_s // 3600), -(-end_s // 3600))
    temp_c = [round(17 + 7 * math.sin(hour / 70) + 4 * math.sin(hour * math.pi / 12), 2) for hour in hours]
    return {"station": "town", "times_s": [hour * 3600 for hour in hours], "temp_c": temp_c}
