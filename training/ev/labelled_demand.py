"""Draw one household's demand as its meter would record it, labelled with its simulated car's charging."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from training.ev.cars import ChargingSeries, SimulatedCar, draw_charger_kw, simulate_charging
from training.ev.households import air_conditioned_household, measured_household, solar_kw
from training.ev.measured import MeasuredSources
from training.ev.signals import SLOTS_PER_DAY, log_uniform
from wattshed_models.core.state import Floats
from wattshed_models.ev.window import SLOTS_PER_HALF_HOUR, SLOTS_PER_HOUR

#: Meter intervals of 5, 10, 15, 30 and 60 minutes, and their shares among each kind of household.
_INTERVAL_SLOTS = [1, 2, 3, 6, 12]
_SIMULATED_INTERVAL_SHARES = [0.44, 0.04, 0.38, 0.09, 0.05]
_MEASURED_INTERVAL_SHARES = [0.13, 0.02, 0.12, 0.65, 0.08]
#: A simulated household starts in the year from this day, counted from 1970. Only its season matters.
_EARLIEST_SIMULATED_DAY = 16_000
_MEAN_DAYS_BETWEEN_GAPS = 25


@dataclass(frozen=True)
class LabelledDemand:
    """A household's demand and its true charging. Each array has a value for each five-minute slot."""

    #: The arrays start at this day's midnight. It is in days since 1970 on the local clock.
    first_day: int
    #: The number of slots in one meter interval. The powers are constant within each interval.
    interval_slots: int
    #: Positive on import, and NaN in the meter's gaps.
    grid_kw: Floats
    ev_kw: Floats
    #: The charger's full power in the intervals where it runs, and zero elsewhere.
    level_kw: Floats
    has_car: np.ndarray
    #: None for a site that has no weather feed.
    temp_c: Floats | None


def _interval_means(slots_kw: Floats, interval_slots: int) -> Floats:
    means_kw = slots_kw.reshape(-1, interval_slots).mean(axis=1)
    return np.repeat(means_kw, interval_slots).astype(np.float32)


def _draw_charging(rng: Generator, days: int, north_american: bool) -> tuple[ChargingSeries, np.ndarray]:
    """A household's charging, and whether it has a car in each slot.

    It may have no car, one or two. Part-way through it may also gain, lose or replace its car.
    """

    def one_car() -> ChargingSeries:
        car = SimulatedCar.draw(rng, draw_charger_kw(rng, north_american), north_american)
        return simulate_charging(rng, car, days)

    slot_count = days * SLOTS_PER_DAY
    if rng.random() < (0.15 if north_american else 0.28):
        return ChargingSeries(np.zeros(slot_count), np.zeros(slot_count)), np.zeros(slot_count, dtype=bool)
    power_kw, level_kw = one_car()
    has_car = np.ones(slot_count, dtype=bool)

    change_slot = rng.integers(days) * SLOTS_PER_DAY + 9 * SLOTS_PER_HOUR
    is_after_change = np.arange(slot_count) >= change_slot
    # The household gains a car with a probability of 30%, loses it with 4%, and replaces it with 10%. The
    # division makes each change less likely in a series that is shorter than 80 days.
    change_draw = rng.random() / min(1, days / 80)
    if change_draw < 0.3:
        has_car = is_after_change
    elif change_draw < 0.34:
        has_car = ~is_after_change
    elif change_draw < 0.44:
        replacement = one_car()
        power_kw = np.where(is_after_change, replacement.power_kw, power_kw)
        level_kw = np.where(is_after_change, replacement.level_kw, level_kw)

    if rng.random() < 0.06:
        second_car = one_car()
        power_kw = power_kw + second_car.power_kw
        level_kw = np.maximum(level_kw, second_car.level_kw)
    return ChargingSeries(power_kw * has_car, level_kw * has_car), has_car


def draw_labelled_demand(rng: Generator, sources: MeasuredSources, days: int) -> LabelledDemand:
    """Draw a measured or simulated household, perhaps add a car and solar, and add a meter's defects."""
    is_simulated = rng.random() < 0.52
    interval_shares = _SIMULATED_INTERVAL_SHARES if is_simulated else _MEASURED_INTERVAL_SHARES
    interval_slots = int(rng.choice(_INTERVAL_SLOTS, p=interval_shares))
    is_fine = interval_slots < SLOTS_PER_HALF_HOUR
    if is_simulated:
        first_day = _EARLIEST_SIMULATED_DAY + int(rng.integers(365))
        household = air_conditioned_household(rng, first_day, days, mean_c=rng.uniform(15, 28))
        north_american_share = 0.8
    else:
        household = measured_household(rng, sources, days, is_fine=is_fine)
        north_american_share = 0.35 if is_fine else 0.08
    (ev_kw, level_kw), has_car = _draw_charging(rng, days, north_american=rng.random() < north_american_share)

    grid_kw = household.load_kw + ev_kw
    if rng.random() < 0.45:
        grid_kw -= solar_kw(rng, sources.solar, household.first_day, days)
        records_only_imports = rng.random() < 0.08
        if records_only_imports:
            grid_kw = np.maximum(grid_kw, 0)

    reports_moving_average = is_fine and rng.random() < 0.15
    if reports_moving_average:
        side_weight = rng.uniform(0.1, 0.33)
        kernel = [side_weight, 1 - 2 * side_weight, side_weight]
        grid_kw = np.convolve(grid_kw, kernel, "same")
        ev_kw = np.convolve(ev_kw, kernel, "same")
        level_kw = np.maximum(np.roll(level_kw, 1), np.roll(level_kw, -1))

    gap_count = rng.poisson(days / _MEAN_DAYS_BETWEEN_GAPS)
    for gap_start in rng.integers(len(grid_kw), size=gap_count):
        gap_slots = int(log_uniform(rng, 1, 300))
        grid_kw[gap_start : gap_start + gap_slots] = np.nan

    # Some sites are set to the wrong time zone, so the detector must not rely on the time of day alone.
    zone_error_h = int(rng.integers(24))
    has_wrong_zone = rng.random() < (0.25 if is_simulated else 0.06)
    shift_slots = SLOTS_PER_HOUR * zone_error_h if has_wrong_zone else 0
    grid_kw, ev_kw, level_kw, temp_c = np.roll(
        [grid_kw, ev_kw, level_kw, household.temp_c], shift_slots, axis=1
    )

    has_weather_feed = rng.random() < 0.35
    return LabelledDemand(
        first_day=household.first_day,
        interval_slots=interval_slots,
        grid_kw=_interval_means(grid_kw, interval_slots),
        ev_kw=_interval_means(ev_kw, interval_slots),
        level_kw=np.repeat(level_kw.reshape(-1, interval_slots).max(axis=1), interval_slots),
        has_car=has_car,
        temp_c=temp_c if has_weather_feed else None,
    )
