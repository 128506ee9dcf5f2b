"""Draw a labelled home: measured or simulated household load, perhaps solar, perhaps a simulated car."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from training.ev import appliances
from training.ev.cars import SimulatedCar, charging_kw, draw_charger_kw
from training.ev.measured import Measured, MeasuredRecord
from training.ev.signals import SLOTS_PER_DAY, log_uniform, wander
from wattshed_models.core.state import Floats
from wattshed_models.ev.features.shape import sustained_kw
from wattshed_models.ev.window import HALVES_PER_DAY, SLOTS_PER_HALF_HOUR, SLOTS_PER_HOUR


@dataclass(frozen=True)
class LabelledHome:
    """Five-minute slots from midnight on ``first_day``, as a meter of ``stride`` slots sees them."""

    first_day: int
    stride: int
    grid_kw: Floats
    ev_kw: Floats
    #: The charger's full power where it runs, else zero.
    level_kw: Floats
    has_car: np.ndarray
    temp_c: Floats | None


def as_metered(slots: Floats, stride: int) -> Floats:
    return np.repeat(slots.reshape(-1, stride).mean(axis=1), stride).astype(np.float32)


def _smooth_slots(halves: Floats) -> Floats:
    middles = (np.arange(len(halves) * SLOTS_PER_HALF_HOUR) + 0.5) / SLOTS_PER_HALF_HOUR - 0.5
    return np.interp(middles, np.arange(len(halves)), halves)


def _bursty_slots(rng: Generator, halves_kw: Floats) -> Floats:
    """Invent detail within each half hour, keeping its energy: short peaks become appliance bursts."""
    known_kw = np.nan_to_num(halves_kw)
    steady_kw = sustained_kw(known_kw, 3) * rng.uniform(0.85, 1.0)
    extra_kw = known_kw - steady_kw
    burst_kw = np.maximum(rng.uniform(0.5, 3, len(extra_kw)), extra_kw)
    length = np.maximum(SLOTS_PER_HALF_HOUR * extra_kw / burst_kw, 1e-6)
    lean = np.clip(0.5 + np.gradient(known_kw) + rng.uniform(-0.5, 0.5, len(length)), 0, 1)
    start = (SLOTS_PER_HALF_HOUR - length) * lean
    on = np.diff(np.clip(np.arange(SLOTS_PER_HALF_HOUR + 1) - start[:, None], 0, length[:, None]))
    return ((steady_kw + 0 * halves_kw)[:, None] + on * burst_kw[:, None]).ravel()


def solar_kw(rng: Generator, array: MeasuredRecord, first_day: int, days: int) -> Floats:
    """The measured array at about the same season, resized, turned, and with passing clouds added."""
    offset = (first_day - array.first_day + 365 * rng.integers(2) + rng.integers(-20, 20)) * HALVES_PER_DAY
    halves = array.values.take(offset + np.arange(days * HALVES_PER_DAY), mode="wrap")
    cloudiness = np.minimum(np.abs(np.diff(halves, 2, prepend=0, append=0)) * 2.5, 0.45)
    flicker = _smooth_slots(cloudiness) * wander(rng, days * SLOTS_PER_DAY, 1.5)
    share = np.clip(_smooth_slots(halves) * (1 + flicker), 0, rng.uniform(0.85, 1.15))
    return log_uniform(rng, 2, 8) * np.roll(share, rng.integers(-12, 13))


def _measured_household(
    rng: Generator, measured: Measured, days: int, stride: int
) -> tuple[int, Floats, Floats]:
    load, temp = measured.homes[rng.integers(len(measured.homes))]
    first_day = load.first_day + int(rng.integers(max(load.days - days, 1)))
    halves_kw = load.span(first_day, days) * log_uniform(rng, 0.65, 1.6)
    if rng.random() < 0.4:
        other = measured.homes[rng.integers(len(measured.homes))][0]
        halves_kw = halves_kw + rng.uniform(0.2, 1) * np.nan_to_num(other.span(first_day, days))
    if stride < SLOTS_PER_HALF_HOUR or rng.random() < 0.3:
        load_kw = np.roll(_bursty_slots(rng, halves_kw), rng.integers(-18, 19))
    else:
        load_kw = np.repeat(np.roll(halves_kw, rng.integers(-3, 4)), SLOTS_PER_HALF_HOUR)
    temp_c = _smooth_slots(temp.span(first_day, days))
    felt_c = np.where(np.isnan(temp_c), appliances.temperature_c(rng, days, first_day % 365, 17), temp_c)
    for share, appliance in (
        (0.17, appliances.off_peak_hot_water), (0.1, appliances.pool_pump),
        (0.07, appliances.on_demand_hot_water), (0.1, appliances.oven), (0.06, appliances.dryer),
        (0.4 if stride < SLOTS_PER_HALF_HOUR else 0.1, appliances.odd_jobs),
    ):  # fmt: skip
        if rng.random() < share:
            load_kw += appliance(rng, days)
    for share, heater in ((0.15, appliances.room_heater), (0.03, appliances.storage_heaters)):
        if rng.random() < share:
            load_kw += heater(rng, days, felt_c)
    if rng.random() < 0.1:
        load_kw += appliances.compressor(rng, days, felt_c, heats=rng.random() < 0.5)
    return first_day, load_kw, temp_c


def air_conditioned_household(
    rng: Generator, first_day: int, days: int, mean_c: float
) -> tuple[Floats, Floats]:
    """A wholly simulated home with central air conditioning: its load and the temperature."""
    temp_c = appliances.temperature_c(rng, days, first_day % 365, mean_c)
    load_kw = appliances.small_loads(rng, days)
    for share, appliance in (
        (0.7, appliances.oven), (0.7, appliances.dryer), (0.8, appliances.dishwasher),
        (0.22, appliances.on_demand_hot_water), (0.17, appliances.pool_pump),
        (0.06, appliances.off_peak_hot_water), (0.4, appliances.odd_jobs),
    ):  # fmt: skip
        if rng.random() < share:
            load_kw += appliance(rng, days)
    heats = rng.random() < 0.35
    load_kw += appliances.compressor(rng, days, temp_c, heats)
    if rng.random() < 0.3:
        load_kw += 0.7 * appliances.compressor(rng, days, temp_c, heats)
    if rng.random() < 0.15:
        load_kw += appliances.room_heater(rng, days, temp_c)
    return load_kw, temp_c


def _cars(rng: Generator, days: int, north_american: bool) -> tuple[Floats, Floats, np.ndarray]:
    """Charging, its level, and whether there is a car: one may arrive, leave, change or have company."""

    def one_car() -> Floats:
        car = SimulatedCar.draw(rng, draw_charger_kw(rng, north_american), north_american)
        return np.array(charging_kw(rng, car, days))

    slots = np.arange(days * SLOTS_PER_DAY)
    if rng.random() < (0.15 if north_american else 0.28):
        return np.zeros(len(slots)), np.zeros(len(slots)), slots < 0
    charging, has_car = one_car(), slots >= 0
    is_later = slots >= rng.integers(days) * SLOTS_PER_DAY + 9 * SLOTS_PER_HOUR
    story = rng.random() / min(1, days / 80)
    if story < 0.3:
        has_car = is_later
    elif story < 0.34:
        has_car = ~is_later
    elif story < 0.44:
        charging = np.where(is_later, one_car(), charging)
    if rng.random() < 0.06:
        second = one_car()
        charging = np.array([charging[0] + second[0], np.maximum(charging[1], second[1])])
    return charging[0] * has_car, charging[1] * has_car, has_car


def draw_home(rng: Generator, measured: Measured, days: int) -> LabelledHome:
    is_simulated = rng.random() < 0.52
    stride_shares = [0.44, 0.04, 0.38, 0.09, 0.05] if is_simulated else [0.13, 0.02, 0.12, 0.65, 0.08]
    stride = int(rng.choice([1, 2, 3, 6, 12], p=stride_shares))
    if is_simulated:
        first_day = 16_000 + int(rng.integers(365))
        load_kw, temp_c = air_conditioned_household(rng, first_day, days, rng.uniform(15, 28))
    else:
        first_day, load_kw, temp_c = _measured_household(rng, measured, days, stride)
    north_american = rng.random() < (0.8 if is_simulated else 0.35 if stride < SLOTS_PER_HALF_HOUR else 0.08)
    ev_kw, level_kw, has_car = _cars(rng, days, north_american)
    grid_kw = load_kw + ev_kw
    if rng.random() < 0.45:
        grid_kw -= solar_kw(rng, measured.solar, first_day, days)
        if rng.random() < 0.08:
            grid_kw = np.maximum(grid_kw, 0)  # A feed of imports alone.
    if stride < SLOTS_PER_HALF_HOUR and rng.random() < 0.15:  # Some monitors report a moving average.
        blur = rng.uniform(0.1, 0.33)
        grid_kw, ev_kw = (np.convolve(kw, [blur, 1 - 2 * blur, blur], "same") for kw in (grid_kw, ev_kw))
        level_kw = np.maximum(np.roll(level_kw, 1), np.roll(level_kw, -1))
    for gap in rng.integers(len(grid_kw), size=rng.poisson(days / 25)):
        grid_kw[gap : gap + int(log_uniform(rng, 1, 300))] = np.nan

    # Some sites are left on the wrong time zone, so the clock must not be all that matters.
    shift = SLOTS_PER_HOUR * int(rng.integers(24)) * (rng.random() < (0.25 if is_simulated else 0.06))
    grid_kw, ev_kw, level_kw, temp_c = np.roll([grid_kw, ev_kw, level_kw, temp_c], shift, axis=1)
    level_kw = np.repeat(level_kw.reshape(-1, stride).max(axis=1), stride)
    known_temp_c = temp_c if rng.random() < 0.35 else None
    return LabelledHome(
        first_day,
        stride,
        as_metered(grid_kw, stride),
        as_metered(ev_kw, stride),
        level_kw,
        has_car,
        known_temp_c,
    )
