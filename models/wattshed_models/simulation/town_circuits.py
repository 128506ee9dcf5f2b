"""One local day of the simulated town's circuits with no control, for many homes at once.

Each circuit is an array of mean kW, with a row for each home and a column for each five minutes. The mean
daily shapes come from the tables of the Heyfield load study (Mohseni and others, 2023). Every other figure
here is our own, chosen to look plausible. Random values are keyed by a subject, the home and the time, so
they do not depend on the order of calls.

A ``_SPREAD`` is the standard deviation of the logarithm of a random factor whose mean is 1. HVAC is heating
and cooling.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wattshed_common.control.physics import drawn_from_stored, stored_from_drawn
from wattshed_models.core.local_time import HOUR_S, SEASONS, LocalDay, Season
from wattshed_models.core.state import Floats
from wattshed_models.profiles import heyfield
from wattshed_models.simulation.town_homes import HomeSpec
from wattshed_models.synthesis.climate import CLOUD_STEP_S, Climate
from wattshed_models.synthesis.envelope import envelope, with_floor
from wattshed_models.synthesis.hot_water import default_draws, electricity_needs
from wattshed_models.synthesis.keyed_rng import KeyedRng, pick

STEP_S = CLOUD_STEP_S
STEPS_PER_HOUR = HOUR_S // STEP_S

#: A home's load grows as its number of occupants to this power.
_OCCUPANT_EXPONENT = 0.4
#: The standard deviation of the shift in a home's routine. On days off, routines are this much later.
_ROUTINE_SHIFT_HOURS = 0.6
#: How much the load varies from home to home, and from day to day.
_HOME_SIZE_SPREAD = 0.25
_DAY_SPREAD = 0.16
#: Appliance use is a number of Gaussian peaks. Height and width grow as the root of the home's size.
_PEAKS_PER_DAY = 8
_MEAN_PEAK_KW = 1.3
_PEAK_HEIGHT_SPREAD = 0.5
_MIN_PEAK_WIDTH_STEPS = 0.4
_MEAN_EXTRA_WIDTH_STEPS = 1.1
_PEAK_WIDTH_SPREAD = 0.7
#: A peak's time is drawn in proportion to the mean day's load, less this share of its minimum.
_BASE_LOAD_SHARE = 0.95
_MAX_PEAK_KW = 4.5
#: The peaks hold at most this share of the day's energy.
_MAX_PEAK_SHARE = 0.6
_FRIDGE_KW = 0.09
_FRIDGE_CYCLE_S = 3300
_FRIDGE_DUTY = 0.4

_HEAT_BELOW_C = 16.0
_COOL_ABOVE_C = 22.0
#: A home uses Heyfield's mean winter HVAC load at ``_WINTER_LOAD_K`` below the heating threshold, and the
#: mean summer load at ``_SUMMER_LOAD_K`` above the cooling threshold.
_WINTER_LOAD_K = 5.0
_SUMMER_LOAD_K = 2.5
#: A building responds to the mean of the outdoor temperatures this many hours ago.
_THERMAL_LAGS_HOURS = (0, 4, 12)
#: An HVAC unit is on or off for a whole spell of this length.
_HVAC_SPELL_S = 2 * HOUR_S
#: Each unit's usual power is the minimum plus a random part of the range. In severe weather it rises to at
#: most ``_MAX_HVAC_BOOST`` times that power.
_MIN_HVAC_KW = 1.1
_HVAC_RANGE_KW = 0.9
_MAX_HVAC_BOOST = 1.6

_TAP_L_PER_S = 0.1
#: A tank's thermostat cuts in each time it is short of this many hours of heating.
_THERMOSTAT_CYCLE_HOURS = 0.25
_DRIVING_DAY_SHARE = 0.75
_MAX_TRIP_KWH = 28.0
_TRIP_SPREAD = 0.45
#: The clock hours of a car's earliest departure and of its mean return.
_WORKDAY_TRIP_HOURS = (7.2, 18.0)
_DAY_OFF_TRIP_HOURS = (9.0, 15.5)
#: Departures are uniform over this span. Returns are normally distributed, between two clock hours.
_LEAVE_SPAN_HOURS = 1.2
_RETURN_SD_HOURS = 1.8
_RETURN_HOUR_LIMITS = (11, 22.5)


@dataclass(frozen=True)
class DayTrips:
    """One day's trip for each home. Its energy is zero if the car stays in, or if the home has none."""

    leaves_s: np.ndarray
    returns_s: np.ndarray
    kwh: Floats


def trips_on(rng: KeyedRng, homes: Sequence[HomeSpec], day: LocalDay) -> DayTrips:
    """A commute on a workday, and a later and shorter outing on other days."""
    keys = np.array([home.number for home in homes], np.int64), day.date.toordinal()
    earliest_leave_hour, mean_return_hour = _WORKDAY_TRIP_HOURS if day.is_workday else _DAY_OFF_TRIP_HOURS
    leave_hour = earliest_leave_hour + _LEAVE_SPAN_HOURS * rng.uniform("leaves", *keys)
    return_delay_hours = _RETURN_SD_HOURS * rng.normal("returns", *keys)
    return_hour = np.clip(mean_return_hour + return_delay_hours, *_RETURN_HOUR_LIMITS)
    daily_kwh = np.array([home.car.daily_kwh if home.car else 0.0 for home in homes])
    trip_factors = rng.factor("trip", _TRIP_SPREAD, *keys)
    trip_kwh = np.clip(daily_kwh / _DRIVING_DAY_SHARE * trip_factors, 0.0, _MAX_TRIP_KWH)
    is_driven = rng.uniform("driven", *keys) < _DRIVING_DAY_SHARE

    def time_s(clock_hour: Floats) -> np.ndarray:
        # Counted back from the day's end, because the clocks change early in the morning.
        return day.end_s - np.rint((24 - clock_hour) * HOUR_S).astype(np.int64)

    return DayTrips(time_s(leave_hour), time_s(return_hour), kwh=trip_kwh * is_driven)


class TownDay:
    """The circuits of some homes on one day. Each is worked out when it is first used."""

    def __init__(self, rng: KeyedRng, climate: Climate, homes: Sequence[HomeSpec], day: LocalDay) -> None:
        self._rng = rng
        self._climate = climate
        self._homes = homes
        self._day = day
        #: The home numbers and the occupants are column vectors, so that they broadcast against the steps.
        self._numbers = np.array([home.number for home in homes], np.int64)[:, None]
        self._occupants = np.array([home.settings.occupants for home in homes])[:, None]
        self._ordinal = day.date.toordinal()
        self._times_s = np.arange(day.start_s, day.end_s, STEP_S)
        self._step_count = len(self._times_s)
        elapsed_hours = np.arange(self._step_count) / STEPS_PER_HOUR
        self._clock_hours = day.clock_hours[elapsed_hours.astype(np.intp)] + elapsed_hours % 1

    def _interpolated(self, hourly: Floats, delay_hours: Floats | float = 0.0) -> Floats:
        """A shape that is given by clock hour, at each step."""
        return np.interp(self._clock_hours - delay_hours, np.arange(24) + 0.5, hourly, period=24)

    @cached_property
    def underlying_kw(self) -> Floats:
        """All load but HVAC, hot water and the car: peaks over a floor, with Heyfield's mean daily shape."""
        rng, numbers = self._rng, self._numbers
        occupant_factor = (self._occupants / heyfield.TYPICAL_OCCUPANTS) ** _OCCUPANT_EXPONENT
        size = occupant_factor * rng.factor("size", _HOME_SIZE_SPREAD, numbers)
        day_off_hours = 0.0 if self._day.is_workday else _ROUTINE_SHIFT_HOURS
        delay_hours = _ROUTINE_SHIFT_HOURS * rng.normal("habit", numbers) + day_off_hours
        shape_kw = self._interpolated(heyfield.underlying_kwh(self._day.season), delay_hours)
        day_factor = size * rng.factor("day", _DAY_SPREAD, numbers, self._ordinal)
        day_sum_kw = day_factor[:, 0] * shape_kw.sum(axis=1)

        peaks_kw = self._peaks_kw(size, delay_hours)
        peaks_kw *= np.minimum(1.0, _MAX_PEAK_SHARE * day_sum_kw / peaks_kw.sum(axis=1))[:, None]
        fridge_sum_kw = _FRIDGE_DUTY * _FRIDGE_KW * self._step_count
        load_kw = with_floor(peaks_kw, shape_kw, day_sum_kw - fridge_sum_kw)
        fridge_is_on = (self._times_s / _FRIDGE_CYCLE_S + rng.uniform("fridge", numbers)) % 1 < _FRIDGE_DUTY
        return (load_kw + _FRIDGE_KW * fridge_is_on) * self._noise

    def _peaks_kw(self, size: Floats, delay_hours: Floats) -> Floats:
        """The envelope of the day's Gaussian peaks, which fall mostly where the mean day is high."""
        rng = self._rng
        keys = (self._numbers, self._ordinal, np.arange(_PEAKS_PER_DAY))
        mean_day_kw = self._interpolated(heyfield.underlying_kwh(self._day.season))
        time_weights = mean_day_kw - _BASE_LOAD_SHARE * mean_day_kw.min()
        centre_steps = pick(time_weights, rng.uniform("peak time", *keys))
        height_factors = rng.factor("peak height", _PEAK_HEIGHT_SPREAD, *keys)
        heights_kw = np.minimum(_MEAN_PEAK_KW * np.sqrt(size) * height_factors, _MAX_PEAK_KW)
        width_factors = rng.factor("peak width", _PEAK_WIDTH_SPREAD, *keys)
        width_steps = _MIN_PEAK_WIDTH_STEPS + _MEAN_EXTRA_WIDTH_STEPS * np.sqrt(size) * width_factors
        return envelope(
            centre_steps + delay_hours * STEPS_PER_HOUR, heights_kw, width_steps, self._step_count
        )

    @cached_property
    def _noise(self) -> Floats:
        """A factor from 0.9 to 1.1 for each home and step. Other circuits reuse it reversed or shifted."""
        return 0.9 + 0.2 * self._rng.uniform("flicker", self._numbers, self._times_s)

    @cached_property
    def hvac_kw(self) -> Floats:
        """Heyfield's winter and summer shapes, scaled by the weather, and run in spells of two hours."""
        rng, numbers = self._rng, self._numbers
        lagged_c = [self._climate.temp_c(self._times_s - lag * HOUR_S) for lag in _THERMAL_LAGS_HOURS]
        felt_c = np.mean(lagged_c, axis=0) + rng.normal("thermostat", numbers)
        heating_factor = np.maximum(_HEAT_BELOW_C - felt_c, 0) / _WINTER_LOAD_K
        cooling_factor = np.maximum(felt_c - _COOL_ABOVE_C, 0) / _SUMMER_LOAD_K
        mean_kw = heating_factor * self._interpolated(heyfield.hvac_kwh("winter"))
        mean_kw += cooling_factor * self._interpolated(heyfield.hvac_kwh("summer"))

        # The unit is on in the share of spells that gives ``mean_kw``. If that needs more than every spell,
        # it runs at a higher power.
        unit_kw = _MIN_HVAC_KW + _HVAC_RANGE_KW * rng.uniform("hvac size", numbers)
        spell_offset_s = (_HVAC_SPELL_S * rng.uniform("hvac phase", numbers)).astype(np.int64)
        spell = (self._times_s + spell_offset_s) // _HVAC_SPELL_S
        is_on = rng.uniform("hvac spell", numbers, spell) < mean_kw / unit_kw
        is_on &= np.array([home.has_hvac for home in self._homes])[:, None]
        running_kw = np.clip(mean_kw, unit_kw, _MAX_HVAC_BOOST * unit_kw)
        noise = 2 * self._noise[:, ::-1] - 1  # From 0.8 to 1.2.
        return is_on * running_kw * noise

    @cached_property
    def solar_kw(self) -> Floats:
        """Generation from roofs that face one of nine ways, under the town's cloud."""
        arrays = [home.settings.solar for home in self._homes]
        capacity_kw = np.array([solar.capacity_kw if solar else 0 for solar in arrays])
        facings = np.linspace(-1, 1, 9)  # From east to west.
        facing_of_home = pick(np.ones(len(facings)), self._rng.uniform("roof", self._numbers[:, 0]))
        output_per_kw = self._climate.solar_per_kw(self._day, facings)[facing_of_home]
        noise = 0.75 + 0.25 * np.roll(self._noise, 1, axis=1)  # From 0.975 to 1.025.
        return capacity_kw[:, None] * output_per_kw * noise

    @cached_property
    def drawn_l(self) -> Floats:
        """The hot water used, in litres for each step. It follows the seasons as Heyfield's heaters do."""

        def mean_heater_kwh(seasons: Sequence[Season]) -> np.floating:
            return np.mean([heyfield.hot_water_kwh(season, "element") for season in seasons])

        has_tank = np.array([home.settings.hot_water is not None for home in self._homes])
        usage = (
            has_tank * self._occupants[:, 0] * mean_heater_kwh([self._day.season]) / mean_heater_kwh(SEASONS)
        )
        draws = default_draws(1.0).sample(self._rng, self._numbers[:, 0], self._ordinal, usage)
        flow_l_per_s = self._mean_rates(
            rows=draws.row,
            starts_s=self._day.end_s - (24 - draws.hour) * HOUR_S,
            durations_s=draws.litres / _TAP_L_PER_S,
            rate=_TAP_L_PER_S,
        )
        return STEP_S * flow_l_per_s

    @cached_property
    def hot_water_kw(self) -> Floats:
        """A tank on its thermostat, which waits until enough heat is lost and then heats at full power.

        The model tracks the heat deficit and not the temperature, so a whole day needs no loop over its
        steps.
        """
        power_kw = np.zeros((len(self._homes), self._step_count))
        tank_by_row = {
            row: home.settings.hot_water for row, home in enumerate(self._homes) if home.settings.hot_water
        }
        if not tank_by_row:
            return power_kw
        rows, tanks = list(tank_by_row), list(tank_by_row.values())
        figures = {tank: (*electricity_needs(tank), tank.power_kw) for tank in set(tanks)}
        kwh_per_l, standing_loss_kw, element_kw = np.array([figures[tank] for tank in tanks]).T[:, :, None]

        # These energies are running totals from midnight.
        lost_kwh = np.cumsum(kwh_per_l * self.drawn_l[rows] + standing_loss_kw / STEPS_PER_HOUR, axis=1)
        cycle_kwh = element_kw * _THERMOSTAT_CYCLE_HOURS
        initial_deficit_cycles = self._rng.uniform("tank", self._numbers[rows], self._ordinal)
        called_for_kwh = cycle_kwh * np.floor(lost_kwh / cycle_kwh + initial_deficit_cycles)
        always_on_kwh = element_kw / STEPS_PER_HOUR * np.arange(1, self._step_count + 1)
        # The element idles whenever it has supplied all that was called for. This is its unused energy.
        idle_kwh = -np.minimum.accumulate(np.minimum(called_for_kwh - always_on_kwh, 0), axis=1)
        heated_kwh = always_on_kwh - idle_kwh
        power_kw[rows] = np.round(np.diff(heated_kwh, axis=1, prepend=0) * STEPS_PER_HOUR, 9)
        return power_kw

    def car_kw(self, yesterday: LocalDay) -> Floats:
        """Charging at full power from the moment each car is home. Yesterday's may run on past midnight."""
        # A home with no car has trips of no energy, so any power but zero will do for it.
        charger_kw = np.array([home.car.max_power_kw if home.car else 1.0 for home in self._homes])
        rows = np.arange(len(self._homes))
        power_kw = np.zeros((len(rows), self._step_count))
        for day in (yesterday, self._day):
            trips = trips_on(self._rng, self._homes, day)
            durations_s = trips.kwh / charger_kw * HOUR_S
            power_kw += self._mean_rates(
                rows, starts_s=trips.returns_s, durations_s=durations_s, rate=charger_kw
            )
        return power_kw

    def _mean_rates(
        self, rows: np.ndarray, starts_s: Floats, durations_s: Floats, rate: Floats | float
    ) -> Floats:
        """The mean rate for each home and step, from runs at a constant rate in the homes at these rows."""
        changes = np.zeros((len(self._homes), self._step_count + 2))
        for times_s, change in ((starts_s, rate), (starts_s + durations_s, -rate)):
            position = np.clip((times_s - self._day.start_s) / STEP_S, 0, self._step_count)
            step, share_before = position.astype(np.intp), position % 1
            np.add.at(changes, (rows, step), change * (1 - share_before))
            np.add.at(changes, (rows, step + 1), change * share_before)
        rates = np.cumsum(changes, axis=1)[:, : self._step_count]
        # Rounding clears the residue that the running sum leaves after each run.
        return np.abs(np.round(rates, 9))


def self_consumption_kw(homes: Sequence[HomeSpec], net_kw: Floats) -> Floats:
    """The discharge of batteries that store surplus and cover load, starting at their reserves.

    Every home must have a battery, and a row in ``net_kw``.
    """
    batteries = [home.settings.battery for home in homes if home.settings.battery]
    usable_kwh = np.array([battery.capacity_kwh - battery.reserve_kwh for battery in batteries])
    power_kw = np.array([battery.power_kw for battery in batteries])
    efficiency = np.array([battery.one_way_efficiency for battery in batteries])

    # From here there is a row for each step and a column for each home.
    wanted_draw_kwh = np.clip(-net_kw.T, -power_kw, power_kw) / STEPS_PER_HOUR
    wanted_gains_kwh = stored_from_drawn(wanted_draw_kwh, efficiency)
    stored_kwh = np.zeros((len(wanted_gains_kwh) + 1, len(homes)))
    for step, gain_kwh in enumerate(wanted_gains_kwh):
        np.minimum(np.maximum(stored_kwh[step] + gain_kwh, 0.0), usable_kwh, out=stored_kwh[step + 1])
    drawn_kwh = drawn_from_stored(np.diff(stored_kwh, axis=0), efficiency)
    return (-drawn_kwh * STEPS_PER_HOUR).T
