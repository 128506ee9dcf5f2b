"""Simulated sites with regular loads, which the forecast's network is fitted to beside the measured homes.

The measured homes are all irregular. Fitted to them alone, the network forecasts every tall peak too low,
even that of a timer that has run at the same hour for weeks. The ranges here are our own choices.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from wattshed_models.core.nan_stats import known_mean
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats

_DAYS = 100
#: Cooling starts this far above the temperature at which heating stops.
_DEAD_BAND_C = 5


def simulated_site(measured_days: list[Day], rng: Generator) -> list[Day]:
    """Simulate 100 days of a regular site, on the dates and in the weather of a measured home.

    Half of the sites also have some or all of that home's load added to theirs.
    """
    first = rng.integers(len(measured_days) - _DAYS)
    workday_kwh = _daily_profile_kwh(rng)
    weekend_kwh = workday_kwh if rng.random() < 0.5 else _daily_profile_kwh(rng)
    hourly_noise = np.exp(rng.uniform(np.log(0.03), np.log(0.6)))
    daily_noise = rng.uniform(0, 0.12)
    measured_share = rng.choice([0.0, 0.0, 0.3, 1.0])

    heating_below_c = rng.uniform(13, 20)
    # Each of heating and cooling is present at 60% of the sites.
    heating_kw_per_c, cooling_kw_per_c = rng.exponential(0.07, 2) * (rng.random(2) < 0.6)
    thermal_profile = _daily_profile_kwh(rng)
    thermal_shape = np.sqrt(thermal_profile / thermal_profile.mean())
    # How far the site responds to each hour's temperature, as opposed to the day's mean.
    hourly_share = rng.random()

    days = []
    for day in measured_days[first : first + _DAYS]:
        clock_hours = day.local.clock_hours
        temp_c = np.nan_to_num(day.temp_c, nan=heating_below_c)
        effective_c = hourly_share * temp_c + (1 - hourly_share) * known_mean(temp_c)
        heating_kwh = heating_kw_per_c * np.maximum(heating_below_c - effective_c, 0)
        cooling_kwh = cooling_kw_per_c * np.maximum(effective_c - heating_below_c - _DEAD_BAND_C, 0)
        profile_kwh = workday_kwh if day.local.is_workday else weekend_kwh
        kwh = profile_kwh[clock_hours] + (heating_kwh + cooling_kwh) * thermal_shape[clock_hours]
        kwh *= rng.lognormal(0, hourly_noise, len(clock_hours)) * rng.lognormal(0, daily_noise)
        days.append(replace(day, grid_kwh=kwh + measured_share * day.grid_kwh))
    return days


def _daily_profile_kwh(rng: Generator) -> Floats:
    """24 hours of a base load, with up to two smooth peaks and up to two loads on timers."""
    kwh = np.full(24, rng.uniform(0.1, 0.6))
    for _ in range(rng.integers(3)):
        peak_hour = rng.uniform(0, 24)
        peak_kwh = rng.exponential(0.8)
        width_hours = rng.uniform(1, 4)
        hours_from_peak = (np.arange(24) - peak_hour + 12) % 24 - 12
        kwh += peak_kwh * np.exp(-((hours_from_peak / width_hours) ** 2))
    for _ in range(rng.integers(3)):
        start_hour = rng.integers(24)
        duration_hours = rng.choice([1, 1, 2, 3, 5, 9])
        kwh[(start_hour + np.arange(duration_hours)) % 24] += rng.exponential(2.0)
    return kwh
