"""One local day of the simulated town's circuits, for many homes at once.

Every function returns mean kW with a row per home and a column per five minutes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wattshed_models.core.local_time import HOUR_S, SEASONS, LocalDay
from wattshed_models.core.state import Floats
from wattshed_models.profiles import heyfield
from wattshed_models.simulation.town_homes import HomeSpec
from wattshed_models.synthesis.climate import CLOUD_STEP_S, Climate
from wattshed_models.synthesis.envelope import envelope, with_floor
from wattshed_models.synthesis.hot_water import default_draws, electricity_needs
from wattshed_models.synthesis.keyed_rng import KeyedRng, pick

STEP_S = CLOUD_STEP_S
STEPS_PER_HOUR = HOUR_S // STEP_S

_PEAKS_A_DAY = 8
_FRIDGE_KW, _FRIDGE_CYCLE_S = 0.09, 3300
_HEAT_BELOW_C, _COOL_ABOVE_C = 16.0, 22.0
#: Degrees outside those two at which a home uses the Heyfield winter or summer HVAC load.
_WINTER_DEGREES, _SUMMER_DEGREES = 5.0, 2.5
_HVAC_SPELL_S = 2 * HOUR_S
_TAP_L_PER_S = 0.1
_DRIVING_SHARE = 0.75


@dataclass(frozen=True)
class Trips:
    """A day's outing for each home. A car that stays in, or a home with none, uses no energy."""

    leaves_s: np.ndarray
    returns_s: np.ndarray
    kwh: Floats


def trips_on(chance: KeyedRng, homes: Sequence[HomeSpec], day: LocalDay) -> Trips:
    keys = np.array([home.number for home in homes], np.int64), day.date.toordinal()
    usual_kwh = np.array([home.car.daily_kwh if home.car else 0.0 for home in homes])
    leaves_h = (7.2 if day.is_workday else 9.0) + 1.2 * chance.uniform("leaves", *keys)
    returns_h = np.clip((18.0 if day.is_workday else 15.5) + 1.8 * chance.normal("returns", *keys), 11, 22.5)
    kwh = np.clip(usual_kwh / _DRIVING_SHARE * chance.factor("trip", 0.45, *keys), 0.0, 28.0)
    is_driven = chance.uniform("driven", *keys) < _DRIVING_SHARE
    leaves_s, returns_s = (
        day.end_s - np.rint((24 - hour) * HOUR_S).astype(np.int64) for hour in (leaves_h, returns_h)
    )
    return Trips(leaves_s, returns_s, kwh * is_driven)


class TownDay:
    def __init__(self, chance: KeyedRng, climate: Climate, homes: Sequence[HomeSpec], day: LocalDay) -> None:
        self._chance = chance
        self._climate = climate
        self._homes = homes
        self._day = day
        self._number = np.array([home.number for home in homes], np.int64)[:, None]
        self._ordinal = day.date.toordinal()
        self._times_s = np.arange(day.start_s, day.end_s, STEP_S)
        self._steps = len(self._times_s)
        elapsed_h = np.arange(self._steps) / STEPS_PER_HOUR
        self._clock_h = day.clock_hours[elapsed_h.astype(np.intp)] + elapsed_h % 1
        self._occupants = np.array([home.settings.occupants for home in homes])[:, None]

    def _smooth(self, hourly: Floats, later_h: Floats | float = 0.0) -> Floats:
        return np.interp(self._clock_h - later_h, np.arange(24) + 0.5, hourly, period=24)

    @cached_property
    def underlying_kw(self) -> Floats:
        """An enveloped sum of Gaussians whose mean day follows Heyfield's underlying load."""
        chance, keys = self._chance, (self._number, self._ordinal)
        size = (self._occupants / heyfield.TYPICAL_OCCUPANTS) ** 0.4 * chance.factor("size", 0.25, keys[0])
        later_h = 0.6 * chance.normal("habit", keys[0]) + (0.0 if self._day.is_workday else 0.6)
        shape_kw = self._smooth(heyfield.underlying_kwh(self._day.season), later_h)
        totals = (size * chance.factor("day", 0.16, *keys))[:, 0] * shape_kw.sum(axis=1)

        peak = (*keys, np.arange(_PEAKS_A_DAY))
        usual_kw = self._smooth(heyfield.underlying_kwh(self._day.season))
        times = pick(usual_kw - 0.95 * usual_kw.min(), chance.uniform("peak time", *peak))
        heights_kw = np.minimum(1.3 * np.sqrt(size) * chance.factor("peak height", 0.5, *peak), 4.5)
        widths = 0.4 + 1.1 * np.sqrt(size) * chance.factor("peak width", 0.7, *peak)
        peaks_kw = envelope(times + later_h * STEPS_PER_HOUR, heights_kw, widths, self._steps)
        peaks_kw *= np.minimum(1.0, 0.6 * totals / peaks_kw.sum(axis=1))[:, None]

        is_cooling = (self._times_s / _FRIDGE_CYCLE_S + chance.uniform("fridge", keys[0])) % 1 < 0.4
        load_kw = with_floor(peaks_kw, shape_kw, totals - 0.4 * _FRIDGE_KW * self._steps)
        return (load_kw + _FRIDGE_KW * is_cooling) * self._flicker

    @cached_property
    def _flicker(self) -> Floats:
        return 0.9 + 0.2 * self._chance.uniform("flicker", self._number, self._times_s)

    @cached_property
    def hvac_kw(self) -> Floats:
        """Heyfield's winter and summer shapes, scaled by the weather, and on in spells."""
        chance = self._chance
        felt_c = np.mean([self._climate.temp_c(self._times_s - lag_h * HOUR_S) for lag_h in (0, 4, 12)], 0)
        felt_c = felt_c + chance.normal("thermostat", self._number)
        heating = np.maximum(_HEAT_BELOW_C - felt_c, 0) / _WINTER_DEGREES
        cooling = np.maximum(felt_c - _COOL_ABOVE_C, 0) / _SUMMER_DEGREES
        mean_kw = heating * self._smooth(heyfield.hvac_kwh("winter"))
        mean_kw += cooling * self._smooth(heyfield.hvac_kwh("summer"))
        running_kw = 1.1 + 0.9 * chance.uniform("hvac size", self._number)
        offset_s = (_HVAC_SPELL_S * chance.uniform("hvac phase", self._number)).astype(np.int64)
        spell = (self._times_s + offset_s) // _HVAC_SPELL_S
        is_on = chance.uniform("hvac spell", self._number, spell) < mean_kw / running_kw
        is_on &= np.array([home.has_hvac for home in self._homes])[:, None]
        return is_on * np.clip(mean_kw, running_kw, 1.6 * running_kw) * (2 * self._flicker[:, ::-1] - 1)

    @cached_property
    def solar_kw(self) -> Floats:
        capacity_kw = np.array([h.settings.solar.capacity_kw if h.settings.solar else 0 for h in self._homes])
        facings = np.linspace(-1, 1, 9)
        roof = pick(np.ones(len(facings)), self._chance.uniform("roof", self._number[:, 0]))
        per_kw = self._climate.solar_per_kw(self._day, facings)[roof]
        return capacity_kw[:, None] * per_kw * (0.75 + 0.25 * np.roll(self._flicker, 1, axis=1))

    @cached_property
    def drawn_l(self) -> Floats:
        """Litres in each step, and not kW. Winter's colder water means more of it from the tank."""
        has_tank = np.array([home.settings.hot_water is not None for home in self._homes])
        season, year = (
            np.mean([heyfield.hot_water_kwh(each, "element") for each in seasons])
            for seasons in ([self._day.season], SEASONS)
        )
        busyness = has_tank * self._occupants[:, 0] * season / year
        draws = default_draws(1.0).sample(self._chance, self._number[:, 0], self._ordinal, busyness)
        starts_s = self._day.end_s - (24 - draws.hour) * HOUR_S
        return STEP_S * self._blocks(draws.row, starts_s, draws.litres / _TAP_L_PER_S, _TAP_L_PER_S)

    @cached_property
    def hot_water_kw(self) -> Floats:
        """A thermostat: it waits until enough heat is owed, then repays it at full power."""
        rows = [row for row, home in enumerate(self._homes) if home.settings.hot_water]
        power_kw = np.zeros((len(self._homes), self._steps))
        tanks = [tank for home in self._homes if (tank := home.settings.hot_water)]
        if not tanks:
            return power_kw
        needs = {tank: (*electricity_needs(tank), tank.power_kw) for tank in set(tanks)}
        kwh_per_l, standing_kw, element_kw = np.array([needs[tank] for tank in tanks]).T[:, :, None]
        owed_kwh = np.cumsum(kwh_per_l * self.drawn_l[rows] + standing_kw / STEPS_PER_HOUR, axis=1)
        cycle_kwh = element_kw / 4
        called_kwh = cycle_kwh * np.floor(
            owed_kwh / cycle_kwh + self._chance.uniform("tank", self._number[rows], self._ordinal)
        )
        most_kwh = element_kw / STEPS_PER_HOUR * np.arange(1, self._steps + 1)
        repaid_kwh = most_kwh + np.minimum.accumulate(np.minimum(called_kwh - most_kwh, 0), axis=1)
        power_kw[rows] = np.round(np.diff(repaid_kwh, axis=1, prepend=0) * STEPS_PER_HOUR, 9)
        return power_kw

    def car_kw(self, yesterday: LocalDay) -> Floats:
        """Full power from the moment a car is home, as its charger does when left alone."""
        charger_kw = np.array([home.car.max_power_kw if home.car else 1.0 for home in self._homes])
        rows = np.arange(len(self._homes))
        power_kw = np.zeros((len(rows), self._steps))
        for day in (yesterday, self._day):
            trips = trips_on(self._chance, self._homes, day)
            power_kw += self._blocks(rows, trips.returns_s, trips.kwh / charger_kw * HOUR_S, charger_kw)
        return power_kw

    def _blocks(self, row: np.ndarray, starts_s: Floats, lengths_s: Floats, rate: Floats | float) -> Floats:
        """The mean rate in each step, from blocks of a constant rate."""
        changes = np.zeros((len(self._homes), self._steps + 2))
        for times_s, change in ((starts_s, rate), (starts_s + lengths_s, -rate)):
            position = np.clip((times_s - self._day.start_s) / STEP_S, 0, self._steps)
            step, share = position.astype(np.intp), position % 1
            np.add.at(changes, (row, step), change * (1 - share))
            np.add.at(changes, (row, step + 1), change * share)
        return np.abs(np.round(np.cumsum(changes, axis=1)[:, : self._steps], 9))


def self_consuming_kw(homes: Sequence[HomeSpec], net_kw: Floats) -> Floats:
    """What batteries discharge when left alone, starting at their reserve. Every home must have one."""
    batteries = [battery for home in homes if (battery := home.settings.battery)]
    usable_kwh, power_kw, efficiency = np.array(
        [(each.capacity_kwh - each.reserve_kwh, each.power_kw, each.one_way_efficiency) for each in batteries]
    ).T
    wanted_kwh = np.clip(-net_kw.T, -power_kw, power_kw) / STEPS_PER_HOUR
    gains_kwh = wanted_kwh * np.where(wanted_kwh > 0, efficiency, 1 / efficiency)
    stored_kwh = np.zeros((len(gains_kwh) + 1, len(homes)))
    for step, gain_kwh in enumerate(gains_kwh):
        np.minimum(np.maximum(stored_kwh[step] + gain_kwh, 0.0), usable_kwh, out=stored_kwh[step + 1])
    gained_kwh = np.diff(stored_kwh, axis=0)
    return (-gained_kwh * np.where(gained_kwh > 0, 1 / efficiency, efficiency) * STEPS_PER_HOUR).T
