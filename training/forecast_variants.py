"""Simulated sites to fit the forecast's network beside the measured homes.

The measured homes are all irregular. Fitted to them alone, the network doubts any tall peak, even
that of a timer that has run at the same hour for weeks.
"""

from dataclasses import replace

import numpy as np

from wattshed_models.core.nan_stats import known_mean
from wattshed_models.core.series import Day

_DAYS = 100


def variant_of(days: list[Day], random: np.random.Generator) -> list[Day]:
    """Some months of a regular site, mixed with a measured home in any share from none to most."""
    first = random.integers(len(days) - _DAYS)
    days = days[first : first + _DAYS]
    workday_kwh = _timetable_kwh(random)
    weekend_kwh = workday_kwh if random.random() < 0.5 else _timetable_kwh(random)
    hour_noise, day_noise = np.exp(random.uniform(np.log(0.03), np.log(0.6))), random.uniform(0, 0.12)
    measured_share = random.choice([0.0, 0.0, 0.3, 1.0])
    comfort_c, (heating, cooling) = (
        random.uniform(13, 20),
        random.exponential(0.07, 2) * (random.random(2) < 0.6),
    )
    thermal_shape, hourly_share = _timetable_kwh(random), random.random()
    variants = []
    for day in days:
        clock, temp_c = day.local.clock_hours, np.nan_to_num(day.temp_c, nan=comfort_c)
        felt_c = hourly_share * temp_c + (1 - hourly_share) * known_mean(temp_c)
        thermal_kwh = heating * np.maximum(comfort_c - felt_c, 0) + cooling * np.maximum(
            felt_c - comfort_c - 5, 0
        )
        kwh = (workday_kwh if day.local.is_workday else weekend_kwh)[clock]
        kwh = kwh + thermal_kwh * np.sqrt(thermal_shape / thermal_shape.mean())[clock]
        kwh *= random.lognormal(0, hour_noise, len(clock)) * random.lognormal(0, day_noise)
        variants.append(replace(day, grid_kwh=kwh + measured_share * day.grid_kwh))
    return variants


def _timetable_kwh(random: np.random.Generator) -> np.ndarray:
    """A base load, some smooth peaks, and some timers."""
    kwh = np.full(24, random.uniform(0.1, 0.6))
    for _ in range(random.integers(3)):
        apart_hours = (np.arange(24) - random.uniform(0, 24) + 12) % 24 - 12
        kwh += random.exponential(0.8) * np.exp(-((apart_hours / random.uniform(1, 4)) ** 2))
    for _ in range(random.integers(3)):
        kwh[(random.integers(24) + np.arange(random.choice([1, 1, 2, 3, 5, 9]))) % 24] += random.exponential(
            2.0
        )
    return kwh
