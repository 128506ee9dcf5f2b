"""Simulated outdoor temperature, and the heaters and air conditioners that respond to it.

Each appliance's function picks its size and its owner's habits at random, and returns its mean kW in each
five-minute slot. The numbers in the functions are parameters of the simulation.
"""

import numpy as np
from numpy.random import Generator

from training.ev.appliances import thermostat_share
from training.ev.signals import (
    SLOTS_PER_DAY,
    correlated_noise,
    cycling,
    log_uniform,
    pulses,
    slow_noise,
    start_times_h,
    values_at,
)
from wattshed_models.core.state import Floats
from wattshed_models.ev.window import SLOTS_PER_HOUR

_HOTTEST_DAY_OF_YEAR = 20
_HOTTEST_HOUR = 16
#: Two daily thermostat setbacks: the share of homes that have each, and the hours of its start and end.
_SETBACK_SCHEDULES = ((0.5, 8, 17), (0.4, 6.5, 21.5))
#: How long a house takes to recover from a setback: an hour and a half.
_RECOVERY_SLOTS = 18
#: As shares of full power: a two-speed compressor's first and second stages, and an inverter's minimum.
_FIRST_STAGE, _SECOND_STAGE = 0.68, 0.32
_INVERTER_MINIMUM = 0.3


def temperature_c(rng: Generator, days: int, first_day_of_year: int, mean_c: float) -> Floats:
    """The temperature in each slot. The seasons are southern, as in the solar data used for training."""
    season = np.cos(2 * np.pi * (first_day_of_year + np.arange(days) - _HOTTEST_DAY_OF_YEAR) / 365)
    hour_of_day = np.arange(SLOTS_PER_DAY) / SLOTS_PER_HOUR
    daily_swing_c = rng.uniform(3.5, 7) * np.cos(2 * np.pi * (hour_of_day - _HOTTEST_HOUR) / 24)
    seasonal_swing_c = rng.uniform(5, 10) * season[:, None]
    climate_c = mean_c + seasonal_swing_c + daily_swing_c
    return climate_c.ravel() + 2.8 * slow_noise(rng, days, correlation_h=50)


def room_heater(rng: Generator, days: int, temp_c: Floats) -> Floats:
    """A plug-in heater that is used on cold evenings, and for a shorter time on cold mornings."""
    evenings_h = start_times_h(rng, days, per_day=rng.uniform(0.4, 1.2), mean_h=18.5, spread_h=1.5)
    mornings_h = start_times_h(rng, days, per_day=0.5, mean_h=7, spread_h=1)
    starts_h = np.concatenate([evenings_h, mornings_h])
    used_below_c = rng.normal(rng.uniform(10, 16), 1.5, len(starts_h))
    starts_h = starts_h[values_at(temp_c, starts_h) < used_below_c]
    is_morning = starts_h % 24 < 12
    durations_h = np.where(is_morning, 1, 3) * rng.lognormal(0, 0.5, len(starts_h))
    share = thermostat_share(
        rng,
        days,
        starts_h=starts_h,
        durations_h=durations_h,
        warm_up_h=log_uniform(rng, 0.3, 2),
        duty=rng.uniform(0.4, 0.8),
    )
    rating_kw = rng.uniform(1, 2.5)
    return rating_kw * share * (1 + 0.08 * slow_noise(rng, days, correlation_h=2))


def storage_heaters(rng: Generator, days: int, temp_c: Floats) -> Floats:
    """One to three heaters that charge from about midnight, for up to seven hours on the coldest days."""
    daily_mean_c = temp_c.reshape(days, -1).mean(axis=1)
    heating_need = np.clip((16 - daily_mean_c) / 12, 0, 1)
    starts_h = 24 * np.arange(days) + rng.choice([-1, 0, 0.5, 1])
    heaters_kw = []
    for _ in range(rng.integers(1, 4)):
        durations_h = np.minimum(7, rng.uniform(4, 9) * heating_need**0.5)
        heaters_kw.append(pulses(days, starts_h, durations_h, height=rng.uniform(1.4, 3.4)))
    return np.sum(heaters_kw, axis=0)


def _setback_c(rng: Generator, days: int) -> Floats:
    """How far the thermostat is set back in each slot, by its schedule or by hand."""
    midnights_h = 24 * np.arange(days)
    jitter_h = rng.choice([0, 0.3, 1.2])
    scheduled_c = np.zeros(days * SLOTS_PER_DAY)
    for share_of_homes, from_h, until_h in _SETBACK_SCHEDULES:
        if rng.random() < share_of_homes:
            durations_h = until_h - from_h + rng.normal(0, 1) + jitter_h * rng.normal(size=days)
            depth_c = rng.uniform(1, 4)
            is_in_use = rng.random(days) < 0.85
            scheduled_c += pulses(days, midnights_h + from_h, durations_h, height=depth_c * is_in_use)
    starts_h = start_times_h(rng, days, per_day=rng.uniform(0, 0.6), mean_h=17, spread_h=5)
    durations_h = log_uniform(rng, 1, 12, len(starts_h))
    by_hand_c = pulses(days, starts_h, durations_h, height=rng.normal(0, 2.5, len(starts_h)))
    return scheduled_c + by_hand_c


def _with_absences(rng: Generator, days: int, duty: Floats) -> Floats:
    """Switch off while nobody is home, and then run at full power for hours, which looks much like a car."""
    returns_h = start_times_h(
        rng, days, per_day=log_uniform(rng, 0.15, 1.2), mean_h=rng.uniform(15, 22), spread_h=rng.uniform(1, 5)
    )
    away_h = rng.uniform(3, 10) * rng.lognormal(0, 0.5, len(returns_h))
    usual_duty = values_at(duty, returns_h)
    recovery_h = away_h * usual_duty**0.6 * rng.uniform(0.2, 1.0) * rng.lognormal(0, 0.4, len(returns_h))
    share_off = np.minimum(pulses(days, returns_h - away_h, away_h), 1)
    return np.clip(duty * (1 - share_off) + pulses(days, returns_h, recovery_h), 0, 1)


def _compressor_share(rng: Generator, duty: Floats, cycles_per_slot: Floats) -> Floats:
    """Pick a single-speed, two-speed or inverter compressor at random. Return its share of full power."""
    kind = rng.random()
    if kind < 0.75:
        return cycling(duty, cycles_per_slot)
    if kind < 0.9:
        first_stage = cycling(np.minimum(duty / _FIRST_STAGE, 1), cycles_per_slot)
        second_stage = cycling(np.maximum(duty - _FIRST_STAGE, 0) / _SECOND_STAGE, cycles_per_slot)
        return _FIRST_STAGE * first_stage + _SECOND_STAGE * second_stage
    # An inverter follows the demand, and cycles only below its minimum speed.
    share_on = cycling(np.minimum(duty / _INVERTER_MINIMUM, 1), cycles_per_slot)
    return np.maximum(duty, _INVERTER_MINIMUM) * share_on


def air_conditioner(rng: Generator, days: int, temp_c: Floats, heats: bool) -> Floats:
    """A central air conditioner, or a heat pump if it also ``heats``."""
    slot_count = days * SLOTS_PER_DAY
    # The house lags the outdoor temperature by up to two and a half hours.
    lagged_c = np.roll(temp_c, rng.integers(6, 30))
    setback_c = _setback_c(rng, days)
    recent_setback_c = np.convolve(setback_c, np.ones(_RECOVERY_SLOTS) / _RECOVERY_SLOTS)[:slot_count]
    recovery_c = recent_setback_c - setback_c

    # The demand is in degrees beyond the temperature at which cooling or heating starts.
    excess_c = lagged_c - rng.uniform(17, 24)
    if heats:
        excess_c = np.maximum(excess_c, rng.uniform(11, 16) - lagged_c)
    demand_c = excess_c - setback_c + rng.uniform(1, 4) * recovery_c * (excess_c > 0)
    full_duty_at_c = rng.uniform(10, 24)
    drift = np.exp(0.15 * slow_noise(rng, days, correlation_h=2))
    duty = np.clip(demand_c / full_duty_at_c * drift, 0, 1)
    if rng.random() < 0.5:
        duty = _with_absences(rng, days, duty)

    # A thermostat cycles fastest at half duty.
    cycles_per_slot = log_uniform(rng, 0.055, 0.33) * np.maximum(4 * duty * (1 - duty), 0.15)
    cycles_per_slot *= rng.lognormal(0, 0.25, slot_count)
    share = _compressor_share(rng, duty, cycles_per_slot)
    # A compressor draws more when it is hotter outside.
    rating_kw = log_uniform(rng, 1.15, 5.0) * (1 + rng.uniform(0.003, 0.018) * (temp_c - 30))
    noise = log_uniform(rng, 0.002, 0.025) * correlated_noise(rng, slot_count, correlation_steps=4)
    load_kw = share * rating_kw * (1 + noise)

    has_backup_element = heats and rng.random() < 0.6
    if has_backup_element:
        backup_duty = np.clip((demand_c - rng.uniform(8, 16)) / 10, 0, 1) * (lagged_c < 12)
        load_kw += rng.uniform(2.5, 10) * cycling(backup_duty, cycles_per_slot * 1.5)
    return load_kw
