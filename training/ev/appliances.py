"""Simulated household loads, above all those that could pass for a car."""

import numpy as np
from numpy.random import Generator

from training.ev.signals import SLOTS_PER_DAY, blocks, cycling, log_uniform, slow_wander, times_of_use, wander
from wattshed_models.core.state import Floats
from wattshed_models.ev.window import SLOTS_PER_HOUR

_HOURS = np.arange(SLOTS_PER_DAY) / SLOTS_PER_HOUR


def temperature_c(rng: Generator, days: int, first_day_of_year: int, mean_c: float) -> Floats:
    """A southern year, to go with the measured solar."""
    season = np.cos(2 * np.pi * (first_day_of_year + np.arange(days) - 20) / 365)
    daily = rng.uniform(3.5, 7) * np.cos(2 * np.pi * (_HOURS - 16) / 24)
    regular = mean_c + rng.uniform(5, 10) * season[:, None] + daily
    return regular.ravel() + 2.8 * slow_wander(rng, days, 50)


def small_loads(rng: Generator, days: int) -> Floats:
    """Standby, fridges, lights, screens, kettles and microwaves."""
    count = days * SLOTS_PER_DAY
    size = log_uniform(rng, 0.4, 2.2)
    evening = np.exp(2.2 * (np.cos(2 * np.pi * (_HOURS - rng.normal(20, 1)) / 24) - 1))
    drift = np.exp(0.25 * slow_wander(rng, days, 3))
    load_kw = size * (log_uniform(rng, 0.1, 0.45) + rng.uniform(0.1, 0.6) * np.tile(evening, days)) * drift
    fridge_rate = rng.uniform(0.05, 0.16) * rng.uniform(0.5, 1.5, count)
    load_kw += rng.uniform(0.07, 0.25) * cycling(np.full(count, 0.45), fridge_rate)
    for mean_h, spread_h in ((7.3, 1.0), (13, 3.5), (19, 2)):
        starts = times_of_use(rng, days, rng.uniform(1, 4), mean_h, spread_h)
        uses = len(starts)
        load_kw += blocks(days, starts, log_uniform(rng, 0.02, 0.25, uses), rng.uniform(0.6, 2.2, uses))
        starts = times_of_use(rng, days, rng.uniform(1, 4), mean_h, spread_h)
        uses = len(starts)
        load_kw += blocks(days, starts, log_uniform(rng, 0.2, 3, uses), log_uniform(rng, 0.04, 0.45, uses))
    return load_kw


def _thermostatic(
    rng: Generator, days: int, starts_h: Floats, hours: Floats, warm_up_h: float, duty: float
) -> Floats:
    """Full power while it warms up, then switching on and off; as a share of its rating."""
    count = days * SLOTS_PER_DAY
    warm_up = np.minimum(warm_up_h * rng.uniform(0.6, 1.4, len(hours)), hours)
    rate = log_uniform(rng, 0.13, 2.5) * rng.uniform(0.6, 1.4, count)
    holding = cycling(np.clip(duty + 0.12 * rng.standard_normal(count), 0.05, 1), rate)
    share = blocks(days, starts_h, warm_up, 1.0)
    return np.minimum(share + holding * blocks(days, starts_h + warm_up, hours - warm_up, 1.0), 1)


def oven(rng: Generator, days: int) -> Floats:
    starts = np.concatenate(
        [times_of_use(rng, days, rng.uniform(0.1, 0.7), 18, 1), times_of_use(rng, days, 0.15, 12, 3)]
    )
    hours = log_uniform(rng, 0.3, 2.2, len(starts))
    return rng.uniform(2, 4.2) * _thermostatic(rng, days, starts, hours, 0.2, rng.uniform(0.25, 0.55))


def dryer(rng: Generator, days: int) -> Floats:
    starts = times_of_use(rng, days, rng.uniform(0.15, 0.7), rng.uniform(12, 20), 3.5)
    second_loads = starts[rng.random(len(starts)) < 0.4]
    starts = np.concatenate([starts, second_loads + rng.uniform(1, 2, len(second_loads))])
    hours = rng.uniform(0.55, 1.1) * rng.uniform(0.6, 1.4, len(starts))
    power_kw = rng.uniform(3.6, 6.3) if rng.random() < 0.75 else rng.uniform(1.8, 3)
    return power_kw * _thermostatic(rng, days, starts, hours, rng.uniform(0.1, 0.55), rng.uniform(0.45, 0.85))


def dishwasher(rng: Generator, days: int) -> Floats:
    starts = times_of_use(rng, days, rng.uniform(0.2, 0.8), 21, 2)
    heating = np.concatenate([starts + 0.1, starts + rng.uniform(0.7, 1.2)])
    return blocks(days, starts, 1.6, 0.15) + blocks(days, heating, rng.uniform(0.2, 0.5), rng.uniform(0.7, 2))


def odd_jobs(rng: Generator, days: int) -> Floats:
    """Tools, spas, kilns and whatever else: sharp-edged runs, of no one size."""
    starts = times_of_use(rng, days, log_uniform(rng, 0.1, 1.5), rng.uniform(11, 20), 4.5)
    count = len(starts)
    power_kw = log_uniform(rng, 0.8, 2.8) * rng.lognormal(0, 0.4, count)
    running_kw = blocks(days, starts, rng.uniform(0.3, 1.0) * rng.lognormal(0, 0.7, count), power_kw)
    return running_kw * (1 + rng.uniform(0.01, 0.12) * rng.standard_normal(len(running_kw)))


def on_demand_hot_water(rng: Generator, days: int) -> Floats:
    draws = np.concatenate([times_of_use(rng, days, rng.uniform(0.7, 2), at, 1.6) for at in (7.5, 20)])
    hours = rng.uniform(0.15, 0.6) * rng.lognormal(0, 0.55, len(draws))
    reheats = rng.uniform(0, 24 * days, 4 * days)
    heating = blocks(days, draws, hours, 1.0) + blocks(days, reheats, rng.uniform(0.05, 0.15), 1.0)
    return rng.choice([2.4, 3.0, 3.6, 3.8, 4.5, 4.5, 4.8]) * rng.uniform(0.93, 1.07) * np.minimum(heating, 1)


def off_peak_hot_water(rng: Generator, days: int) -> Floats:
    """A tank heated every day from a set time, by night or on a solar timer, with short reheats."""
    power_kw = rng.choice([1.8, 2.4, 3.0, 3.6, 3.6, 3.6, 4.8, 4.8]) * rng.uniform(0.93, 1.1)
    switch_h = rng.uniform(21.5, 26) if rng.random() < 0.85 else rng.uniform(9.5, 12)
    starts = 24 * np.arange(-1, days) + switch_h + rng.choice([0, 0, 0.15, 0.6]) * rng.normal(size=days + 1)
    use = np.exp(0.2 * np.sin(np.arange(days + 1) / 58 + rng.uniform(0, 7)))
    hours = rng.uniform(3.5, 12) / power_kw * use * rng.lognormal(0, rng.uniform(0.12, 0.35), days + 1)
    hours[rng.random(days + 1) < 0.03] = 0.5
    again = rng.random(days + 1) < rng.random()
    reheats = (starts + hours + rng.uniform(1, 4, days + 1))[again]
    heating = blocks(days, starts, hours, 1.0) + blocks(
        days, reheats, rng.uniform(0.1, 0.4, len(reheats)), 1.0
    )
    return power_kw * np.minimum(heating, 1) * (1 + 0.015 * slow_wander(rng, days, 2))


def pool_pump(rng: Generator, days: int) -> Floats:
    season = np.arange(days) // rng.integers(30, 200)
    power_kw, load_kw = rng.uniform(0.7, 2.7), np.zeros(days * SLOTS_PER_DAY)
    runs = rng.integers(1, 3)
    for run in range(runs):
        usual_h = rng.uniform(6, 11) + 9 * run if rng.random() < 0.7 else rng.uniform(0, 24)
        starts = 24 * np.arange(days) + usual_h + rng.normal(0, 0.7, season[-1] + 1)[season]
        load_kw += blocks(days, starts, rng.uniform(3, 10, season[-1] + 1)[season] / runs, 1.0)
    return power_kw * np.minimum(load_kw, 1) * (1 + 0.015 * slow_wander(rng, days, 4))


def room_heater(rng: Generator, days: int, temp_c: Floats) -> Floats:
    starts = np.concatenate(
        [times_of_use(rng, days, rng.uniform(0.4, 1.2), 18.5, 1.5), times_of_use(rng, days, 0.5, 7, 1)]
    )
    then_c = temp_c[np.clip(starts * SLOTS_PER_HOUR, 0, len(temp_c) - 1).astype(np.intp)]
    starts = starts[then_c < rng.normal(rng.uniform(10, 16), 1.5, len(starts))]
    hours = np.where(starts % 24 < 12, 1, 3) * rng.lognormal(0, 0.5, len(starts))
    share = _thermostatic(rng, days, starts, hours, log_uniform(rng, 0.3, 2), rng.uniform(0.4, 0.8))
    return rng.uniform(1, 2.5) * share * (1 + 0.08 * slow_wander(rng, days, 2))


def storage_heaters(rng: Generator, days: int, temp_c: Floats) -> Floats:
    need = np.clip((16 - temp_c.reshape(days, -1).mean(axis=1)) / 12, 0, 1)
    starts = 24 * np.arange(days) + rng.choice([-1, 0, 0.5, 1])
    heaters = [
        blocks(days, starts, np.minimum(7, rng.uniform(4, 9) * need**0.5), rng.uniform(1.4, 3.4))
        for _ in range(rng.integers(1, 4))
    ]
    return np.sum(heaters, axis=0)


def _setback_c(rng: Generator, days: int) -> Floats:
    """Degrees by which the thermostat is eased. Each return to comfort starts one long run."""
    midnights, jitter_h = 24 * np.arange(days), rng.choice([0, 0.3, 1.2])
    eased_c = np.zeros(days * SLOTS_PER_DAY)
    for share, from_h, until_h in ((0.5, 8, 17), (0.4, 6.5, 21.5)):
        if rng.random() < share:
            hours = until_h - from_h + rng.normal(0, 1) + jitter_h * rng.normal(size=days)
            eased_c += blocks(days, midnights + from_h, hours, rng.uniform(1, 4) * (rng.random(days) < 0.85))
    by_hand = times_of_use(rng, days, rng.uniform(0, 0.6), 17, 5)
    count = len(by_hand)
    return eased_c + blocks(days, by_hand, log_uniform(rng, 1, 12, count), rng.normal(0, 2.5, count))


def _switched_off_and_on(rng: Generator, days: int, duty: Floats) -> Floats:
    """Off while nobody is in; then flat out for hours, very like a car, before it cycles again."""
    back_h = times_of_use(rng, days, log_uniform(rng, 0.15, 1.2), rng.uniform(15, 22), rng.uniform(1, 5))
    away_h = rng.uniform(3, 10) * rng.lognormal(0, 0.5, len(back_h))
    need = duty[np.clip(back_h * SLOTS_PER_HOUR, 0, len(duty) - 1).astype(np.intp)]
    run_h = away_h * need**0.6 * rng.uniform(0.2, 1.0) * rng.lognormal(0, 0.4, len(back_h))
    is_off = np.minimum(blocks(days, back_h - away_h, away_h, 1.0), 1)
    return np.clip(duty * (1 - is_off) + blocks(days, back_h, run_h, 1.0), 0, 1)


def compressor(rng: Generator, days: int, temp_c: Floats, heats: bool) -> Floats:
    """A central air conditioner or heat pump: single speed, two speed, or inverter."""
    count = days * SLOTS_PER_DAY
    felt_c = np.roll(temp_c, rng.integers(6, 30))
    eased_c = _setback_c(rng, days)
    catching_up_c = np.convolve(eased_c, np.ones(18) / 18)[:count] - eased_c
    need_c = felt_c - rng.uniform(17, 24)
    if heats:
        need_c = np.maximum(need_c, rng.uniform(11, 16) - felt_c)
    demand_c = need_c - eased_c + rng.uniform(1, 4) * catching_up_c * (need_c > 0)
    duty = np.clip(demand_c / rng.uniform(10, 24) * np.exp(0.15 * slow_wander(rng, days, 2)), 0, 1)
    if rng.random() < 0.5:
        duty = _switched_off_and_on(rng, days, duty)
    rate = log_uniform(rng, 0.055, 0.33) * np.maximum(4 * duty * (1 - duty), 0.15)
    rate *= rng.lognormal(0, 0.25, count)
    kind = rng.random()
    if kind < 0.75:
        share = cycling(duty, rate)
    elif kind < 0.9:
        low = np.minimum(duty / 0.68, 1)
        share = 0.68 * cycling(low, rate) + 0.32 * cycling(np.maximum(duty - 0.68, 0) / 0.32, rate)
    else:
        share = np.maximum(duty, 0.3) * cycling(np.minimum(duty / 0.3, 1), rate)
    # A compressor works harder against a hotter outside.
    rating_kw = log_uniform(rng, 1.15, 5.0) * (1 + rng.uniform(0.003, 0.018) * (temp_c - 30))
    load_kw = share * rating_kw * (1 + log_uniform(rng, 0.002, 0.025) * wander(rng, count, 4))
    if heats and rng.random() < 0.6:
        boost = np.clip((demand_c - rng.uniform(8, 16)) / 10, 0, 1) * (felt_c < 12)
        load_kw += rng.uniform(2.5, 10) * cycling(boost, rate * 1.5)
    return load_kw
