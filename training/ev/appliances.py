"""Simulated household appliances, especially those whose load could be mistaken for a car's.

Each function draws one appliance with its owner's habits, and returns its mean kW in each slot, which
is five minutes long.
"""

import numpy as np
from numpy.random import Generator

from training.ev.signals import SLOTS_PER_DAY, cycling, log_uniform, pulses, slow_noise, start_times_h
from wattshed_models.core.state import Floats
from wattshed_models.ev.window import SLOTS_PER_HOUR

#: The mean and the standard deviation, in hours, of activity in the morning, at midday and in the evening.
_ACTIVE_TIMES_H = ((7.3, 1.0), (13, 3.5), (19, 2))


def small_loads(rng: Generator, days: int) -> Floats:
    """Standby, lights, a fridge, kettles, microwaves and screens."""
    slot_count = days * SLOTS_PER_DAY
    household_size = log_uniform(rng, 0.4, 2.2)
    hour_of_day = np.arange(SLOTS_PER_DAY) / SLOTS_PER_HOUR
    peak_h = rng.normal(20, 1)
    evening_shape = np.exp(2.2 * (np.cos(2 * np.pi * (hour_of_day - peak_h) / 24) - 1))
    drift = np.exp(0.25 * slow_noise(rng, days, correlation_h=3))
    standby_kw = log_uniform(rng, 0.1, 0.45)
    evening_kw = rng.uniform(0.1, 0.6) * np.tile(evening_shape, days)
    load_kw = household_size * (standby_kw + evening_kw) * drift

    fridge_cycles_per_slot = rng.uniform(0.05, 0.16) * rng.uniform(0.5, 1.5, slot_count)
    fridge_kw = rng.uniform(0.07, 0.25)
    load_kw += fridge_kw * cycling(np.full(slot_count, 0.45), fridge_cycles_per_slot)

    for mean_h, spread_h in _ACTIVE_TIMES_H:
        # Short and strong, like a kettle.
        starts_h = start_times_h(rng, days, per_day=rng.uniform(1, 4), mean_h=mean_h, spread_h=spread_h)
        durations_h = log_uniform(rng, 0.02, 0.25, len(starts_h))
        load_kw += pulses(days, starts_h, durations_h, height=rng.uniform(0.6, 2.2, len(starts_h)))
        # Long and weak, like a television.
        starts_h = start_times_h(rng, days, per_day=rng.uniform(1, 4), mean_h=mean_h, spread_h=spread_h)
        durations_h = log_uniform(rng, 0.2, 3, len(starts_h))
        load_kw += pulses(days, starts_h, durations_h, height=log_uniform(rng, 0.04, 0.45, len(starts_h)))
    return load_kw


def thermostat_share(
    rng: Generator, days: int, *, starts_h: Floats, durations_h: Floats, warm_up_h: float, duty: float
) -> Floats:
    """An element's power as a share of its rating. Each run is at full power until warm, and then cycles."""
    slot_count = days * SLOTS_PER_DAY
    warm_ups_h = np.minimum(warm_up_h * rng.uniform(0.6, 1.4, len(durations_h)), durations_h)
    cycles_per_slot = log_uniform(rng, 0.13, 2.5) * rng.uniform(0.6, 1.4, slot_count)
    slot_duty = np.clip(duty + 0.12 * rng.standard_normal(slot_count), 0.05, 1)
    warming = pulses(days, starts_h, warm_ups_h)
    warm = pulses(days, starts_h + warm_ups_h, durations_h - warm_ups_h)
    return np.minimum(warming + cycling(slot_duty, cycles_per_slot) * warm, 1)


def oven(rng: Generator, days: int) -> Floats:
    dinners_h = start_times_h(rng, days, per_day=rng.uniform(0.1, 0.7), mean_h=18, spread_h=1)
    lunches_h = start_times_h(rng, days, per_day=0.15, mean_h=12, spread_h=3)
    starts_h = np.concatenate([dinners_h, lunches_h])
    durations_h = log_uniform(rng, 0.3, 2.2, len(starts_h))
    rating_kw = rng.uniform(2, 4.2)
    return rating_kw * thermostat_share(
        rng, days, starts_h=starts_h, durations_h=durations_h, warm_up_h=0.2, duty=rng.uniform(0.25, 0.55)
    )


def dryer(rng: Generator, days: int) -> Floats:
    first_loads_h = start_times_h(
        rng, days, per_day=rng.uniform(0.15, 0.7), mean_h=rng.uniform(12, 20), spread_h=3.5
    )
    followed_h = first_loads_h[rng.random(len(first_loads_h)) < 0.4]
    second_loads_h = followed_h + rng.uniform(1, 2, len(followed_h))
    starts_h = np.concatenate([first_loads_h, second_loads_h])
    durations_h = rng.uniform(0.55, 1.1) * rng.uniform(0.6, 1.4, len(starts_h))
    is_large = rng.random() < 0.75
    rating_kw = rng.uniform(3.6, 6.3) if is_large else rng.uniform(1.8, 3)
    return rating_kw * thermostat_share(
        rng,
        days,
        starts_h=starts_h,
        durations_h=durations_h,
        warm_up_h=rng.uniform(0.1, 0.55),
        duty=rng.uniform(0.45, 0.85),
    )


def dishwasher(rng: Generator, days: int) -> Floats:
    """A pump that runs throughout, and an element that heats for the wash and again for the rinse."""
    starts_h = start_times_h(rng, days, per_day=rng.uniform(0.2, 0.8), mean_h=21, spread_h=2)
    heating_starts_h = np.concatenate([starts_h + 0.1, starts_h + rng.uniform(0.7, 1.2)])
    pump_kw = pulses(days, starts_h, durations_h=1.6, height=0.15)
    element_kw = pulses(days, heating_starts_h, durations_h=rng.uniform(0.2, 0.5), height=rng.uniform(0.7, 2))
    return pump_kw + element_kw


def occasional_loads(rng: Generator, days: int) -> Floats:
    """Tools, spas, kilns and the like: runs with sharp edges, each of a different power."""
    starts_h = start_times_h(
        rng, days, per_day=log_uniform(rng, 0.1, 1.5), mean_h=rng.uniform(11, 20), spread_h=4.5
    )
    powers_kw = log_uniform(rng, 0.8, 2.8) * rng.lognormal(0, 0.4, len(starts_h))
    durations_h = rng.uniform(0.3, 1.0) * rng.lognormal(0, 0.7, len(starts_h))
    load_kw = pulses(days, starts_h, durations_h, height=powers_kw)
    noise = rng.uniform(0.01, 0.12) * rng.standard_normal(len(load_kw))
    return load_kw * (1 + noise)


def on_demand_hot_water(rng: Generator, days: int) -> Floats:
    """A tank that heats after each morning or evening draw, and briefly to make up its standing loss."""
    mornings_h = start_times_h(rng, days, per_day=rng.uniform(0.7, 2), mean_h=7.5, spread_h=1.6)
    evenings_h = start_times_h(rng, days, per_day=rng.uniform(0.7, 2), mean_h=20, spread_h=1.6)
    draws_h = np.concatenate([mornings_h, evenings_h])
    durations_h = rng.uniform(0.15, 0.6) * rng.lognormal(0, 0.55, len(draws_h))
    reheats_h = rng.uniform(0, 24 * days, 4 * days)
    share = pulses(days, draws_h, durations_h) + pulses(days, reheats_h, durations_h=rng.uniform(0.05, 0.15))
    element_kw = rng.choice([2.4, 3.0, 3.6, 3.8, 4.5, 4.5, 4.8]) * rng.uniform(0.93, 1.07)
    return element_kw * np.minimum(share, 1)


def off_peak_hot_water(rng: Generator, days: int) -> Floats:
    """A tank that heats every day from a set time, at night or on a solar timer, with short reheats."""
    element_kw = rng.choice([1.8, 2.4, 3.0, 3.6, 3.6, 3.6, 4.8, 4.8]) * rng.uniform(0.93, 1.1)
    heats_at_night = rng.random() < 0.85
    switch_on_h = rng.uniform(21.5, 26) if heats_at_night else rng.uniform(9.5, 12)
    # One run starts on the day before the series, since it may last past midnight.
    run_count = days + 1
    jitter_h = rng.choice([0, 0, 0.15, 0.6]) * rng.normal(size=run_count)
    starts_h = 24 * np.arange(-1, days) + switch_on_h + jitter_h

    # One radian every 58 days is one cycle a year.
    seasonal_use = np.exp(0.2 * np.sin(np.arange(run_count) / 58 + rng.uniform(0, 7)))
    usual_kwh = rng.uniform(3.5, 12)
    daily_use = rng.lognormal(0, rng.uniform(0.12, 0.35), run_count)
    durations_h = usual_kwh / element_kw * seasonal_use * daily_use
    is_nobody_home = rng.random(run_count) < 0.03
    durations_h[is_nobody_home] = 0.5

    is_reheated = rng.random(run_count) < rng.random()
    reheats_h = (starts_h + durations_h + rng.uniform(1, 4, run_count))[is_reheated]
    reheat_durations_h = rng.uniform(0.1, 0.4, len(reheats_h))
    share = pulses(days, starts_h, durations_h) + pulses(days, reheats_h, reheat_durations_h)
    return element_kw * np.minimum(share, 1) * (1 + 0.015 * slow_noise(rng, days, correlation_h=2))


def pool_pump(rng: Generator, days: int) -> Floats:
    """A pump that runs once or twice a day on a timer, which its owner resets every few months."""
    setting_of_day = np.arange(days) // rng.integers(30, 200)
    setting_count = setting_of_day[-1] + 1
    pump_kw = rng.uniform(0.7, 2.7)
    runs_per_day = rng.integers(1, 3)
    share = np.zeros(days * SLOTS_PER_DAY)
    for run in range(runs_per_day):
        is_at_usual_time = rng.random() < 0.7
        timer_h = rng.uniform(6, 11) + 9 * run if is_at_usual_time else rng.uniform(0, 24)
        starts_h = 24 * np.arange(days) + timer_h + rng.normal(0, 0.7, setting_count)[setting_of_day]
        durations_h = rng.uniform(3, 10, setting_count)[setting_of_day] / runs_per_day
        share += pulses(days, starts_h, durations_h)
    return pump_kw * np.minimum(share, 1) * (1 + 0.015 * slow_noise(rng, days, correlation_h=4))
