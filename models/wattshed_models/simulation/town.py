"""A seeded, simulated town of any size, for the demo and the load benchmarks.

Its homes come from the Heyfield tables and the synthesis models. Any home and any span can be asked
for on its own, in any order, and is always the same. ``readings`` is the town left alone; ``TownMeter``
steps one home whose devices follow setpoints.
"""

import datetime as dt
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from wattshed_common.control import CarTrip
from wattshed_common.errors import InputError
from wattshed_common.messages.feeds import Weather
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import DEFAULT_ZONE, FeederSettings
from wattshed_models.core.local_time import HOUR_S, LocalDay, calendar_for
from wattshed_models.core.state import Floats
from wattshed_models.core.zones import location_of
from wattshed_models.simulation.town_circuits import STEP_S, TownDay, self_consuming_kw, trips_on
from wattshed_models.simulation.town_homes import CHANNELS, STATION, SUB_CIRCUITS, HomeSpec, build_homes
from wattshed_models.synthesis.climate import Climate
from wattshed_models.synthesis.keyed_rng import KeyedRng

_WEATHER_STEP_S = 1800
_HOMES_AT_ONCE = 500
#: A monitor that drops out is silent for this share of its hours.
_SILENT_SHARE = 0.15
_IMPORT_KW_PER_HOME, _EXPORT_KW_PER_HOME = 4.5, 2.5


class Town:
    def __init__(self, size: int, seed: int = 0, zone: str = DEFAULT_ZONE, dead_from_s: int = 0) -> None:
        """A dead channel works until ``dead_from_s``. The other faults are there from the start."""
        if size < 1:
            raise InputError(f"a town needs at least one home, not {size}")
        self.calendar = calendar_for(zone)
        self._chance = KeyedRng(seed)
        self._climate = Climate(self._chance, *location_of(zone))
        self._dead_from_s = dead_from_s
        self.homes = build_homes(self._chance, size, zone)

    @property
    def feeders(self) -> list[FeederSettings]:
        return [
            FeederSettings(feeder, 10 + _IMPORT_KW_PER_HOME * homes, 10 + _EXPORT_KW_PER_HOME * homes)
            for feeder, homes in Counter(home.settings.feeder for home in self.homes).items()
        ]

    def weather(self, start_s: int, end_s: int, is_forecast: bool = False) -> Weather:
        """The half hours from ``start_s`` to ``end_s`` inclusive. A forecast is issued at ``start_s``."""
        times_s = np.arange(start_s + -start_s % _WEATHER_STEP_S, end_s + 1, _WEATHER_STEP_S)
        climate = self._climate
        temp_c = climate.forecast_temp_c(times_s, start_s) if is_forecast else climate.temp_c(times_s)
        values = tuple(times_s.tolist()), tuple(temp_c.round(1).tolist())
        return Weather(STATION, *values, is_forecast, climate.latitude, climate.longitude)

    def day(self, day: LocalDay, homes: Sequence[HomeSpec]) -> TownDay:
        return TownDay(self._chance, self._climate, homes, day)

    def day_before(self, day: LocalDay) -> LocalDay:
        return self.calendar.day_on(day.date - dt.timedelta(days=1))

    def trips(self, home: HomeSpec, day: LocalDay) -> list[CarTrip]:
        """The day's outing, if there is one. A car is always home overnight."""
        trips = trips_on(self._chance, [home], day)
        trip = CarTrip(int(trips.leaves_s[0]), int(trips.returns_s[0]), float(trips.kwh[0]))
        return [trip] if trip.kwh else []

    def metered_kwh(
        self, start_s: int, end_s: int, step_s: int = STEP_S, homes: Sequence[HomeSpec] | None = None
    ) -> Floats:
        """What the monitors record with no control, by home, channel and step. NaN while silent."""
        homes = self.homes if homes is None else homes
        _check_steps(start_s, end_s, step_s)
        steps = max(end_s - start_s, 0) // step_s
        kwh = np.empty((len(homes), CHANNELS, steps))
        days = self.calendar.days_between(start_s, end_s)
        starts_s = np.arange(start_s, end_s, STEP_S)
        for first in range(0, len(homes) if days else 0, _HOMES_AT_ONCE):
            batch = homes[first : first + _HOMES_AT_ONCE]
            power_kw = np.concatenate([self._channels_kw(day, batch) for day in days], axis=2)
            power_kw = power_kw[:, :, (starts_s - days[0].start_s) // STEP_S]
            for row, home in enumerate(batch):
                if home.fault:
                    self.spoil(home, starts_s, power_kw[row])
            summed_kw = power_kw.reshape(len(batch), CHANNELS, steps, -1).sum(axis=3)
            kwh[first : first + len(batch)] = summed_kw * (STEP_S / HOUR_S)
        return kwh.round(5) + 0.0

    def readings(
        self, start_s: int, end_s: int, step_s: int = STEP_S, homes: Sequence[HomeSpec] | None = None
    ) -> Iterator[Reading]:
        """``metered_kwh`` as messages, in time order. It holds a day of the homes' values at a time."""
        homes = self.homes if homes is None else homes
        _check_steps(start_s, end_s, step_s)
        first_s = start_s
        while first_s < end_s:
            midnight_s = self.calendar.day_at(first_s).end_s
            last_s = min(midnight_s + (first_s - midnight_s) % step_s, end_s)
            kwh = self.metered_kwh(first_s, last_s, step_s, homes)
            for step, at_s in enumerate(range(first_s, last_s, step_s)):
                for home, values in zip(homes, kwh[:, :, step].tolist(), strict=True):
                    if not math.isnan(values[0]):
                        yield Reading(home.site, at_s, step_s, home.channels, tuple(values), home.roles)
            first_s = last_s

    def spoil(self, home: HomeSpec, starts_s: np.ndarray, values: Floats) -> None:
        """Apply the home's monitor fault in place, to values with a row per channel."""
        if home.fault == "reversed_clamp":
            values[home.channels.index("solar")] *= -1
        elif home.fault == "dead_channel":
            values[home.channels.index("solar"), starts_s >= self._dead_from_s] = 0.0
        elif home.fault == "drop_outs":
            is_silent = self._chance.uniform("silent", home.number, starts_s // HOUR_S) < _SILENT_SHARE
            values[:, is_silent] = np.nan

    def _circuits_kw(self, day: LocalDay, homes: Sequence[HomeSpec]) -> dict[str, Floats]:
        """Every circuit but the battery, which the grid leaves out too."""
        circuits = self.day(day, homes)
        loads_kw = {
            "underlying": circuits.underlying_kw,
            "hvac": circuits.hvac_kw,
            "hot_water": circuits.hot_water_kw,
            "ev": circuits.car_kw(self.day_before(day)),
        }
        return loads_kw | {"solar": circuits.solar_kw, "grid": sum(loads_kw.values()) - circuits.solar_kw}

    def _channels_kw(self, day: LocalDay, homes: Sequence[HomeSpec]) -> Floats:
        power_kw = self._circuits_kw(day, homes)
        power_kw["battery"] = np.zeros_like(power_kw["grid"])
        if rows := [row for row, home in enumerate(homes) if home.settings.battery]:
            # A battery fills or empties most days, so one day's run-up settles its charge.
            stored = [homes[row] for row in rows]
            run_up_kw = self._circuits_kw(self.day_before(day), stored)["grid"]
            battery_kw = self_consuming_kw(stored, np.hstack([run_up_kw, power_kw["grid"][rows]]))
            power_kw["battery"][rows] = battery_kw[:, run_up_kw.shape[1] :]
        power_kw["grid"] -= power_kw["battery"]
        power_kw |= {name: share * power_kw["underlying"] for name, share in SUB_CIRCUITS.items()}
        return np.array([[power_kw[name][row] for name in home.channels] for row, home in enumerate(homes)])


def _check_steps(start_s: int, end_s: int, step_s: int) -> None:
    if step_s <= 0 or step_s % STEP_S or start_s % STEP_S or (end_s - start_s) % step_s:
        raise InputError(f"the town's spans start on a multiple of {STEP_S} s, and are whole steps of one")
