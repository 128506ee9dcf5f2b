"""Score the weather model on weeks that it was not fitted to, and simulate homes with known parameters."""

import datetime as dt
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wattshed_models.core.local_time import calendar_for
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats
from wattshed_models.weather import fit_weather
from wattshed_models.weather.fitting import Method

#: Which week of every four is hidden unless another is named, counted from 0.
DEFAULT_HIDDEN_WEEK = 3

# The simulated home's figures are our own choice, of about the size that a real home has.
_HEATING_KW_PER_C = 0.08
_COOLING_KW_PER_C = 0.12
_WORKDAY_BASE_KW = 0.9
_OTHER_DAY_BASE_KW = 1.1
_FIRST_SIMULATED_DAY = dt.date(2023, 1, 2)


class HiddenWeeksScore(NamedTuple):
    """The errors on the hidden weeks, and the CPU time to fit and predict."""

    hourly_cvrmse: float
    daily_cvrmse: float
    cpu_s: float


def _is_hidden(days: Sequence[Day], week: int) -> np.ndarray:
    return np.arange(len(days)) // 7 % 4 == week


def with_weeks_hidden(days: Sequence[Day], week: int = DEFAULT_HIDDEN_WEEK) -> list[Day]:
    """The days with their grid energy set to NaN in every fourth week, starting with ``week``."""
    return [
        replace(day, grid_kwh=np.full(day.local.hours, np.nan)) if is_hidden else day
        for day, is_hidden in zip(days, _is_hidden(days, week), strict=True)
    ]


def day_of_each_hour(days: Sequence[Day]) -> np.ndarray:
    """The index in ``days`` of each hour, when their hours are joined end to end."""
    return np.repeat(np.arange(len(days)), [day.local.hours for day in days])


def cvrmse(actual: Floats, predicted: Floats) -> float:
    """The root mean squared error divided by the mean actual value. NaN values are left out.

    >>> float(cvrmse(np.array([2.0, 2.0, np.nan]), np.array([1.0, 3.0, 9.0])))
    0.5
    """
    return np.sqrt(np.nanmean((actual - predicted) ** 2)) / np.nanmean(actual)


def hidden_weeks_cvrmse(
    days: Sequence[Day], predicted_kwh: Floats, week: int = DEFAULT_HIDDEN_WEEK
) -> tuple[float, float]:
    """The hourly and the daily CVRMSE on the hidden weeks. A day counts only if every hour was measured."""
    day_index = day_of_each_hour(days)
    measured_kwh = np.concatenate([day.grid_kwh for day in days])
    actual_kwh = np.where(_is_hidden(days, week)[day_index], measured_kwh, np.nan)
    hourly = cvrmse(actual_kwh, predicted_kwh)
    daily = cvrmse(np.bincount(day_index, actual_kwh), np.bincount(day_index, predicted_kwh))
    return hourly, daily


def score_hidden_weeks(
    days: Sequence[Day], method: Method, week: int = DEFAULT_HIDDEN_WEEK
) -> HiddenWeeksScore:
    """Fit the weather model to three weeks of every four, and score it on the fourth."""
    training_days = with_weeks_hidden(days, week)
    started_s = time.process_time()
    predicted_kwh = fit_weather(training_days, method=method).predict(training_days).kwh
    hourly, daily = hidden_weeks_cvrmse(days, predicted_kwh, week)
    return HiddenWeeksScore(hourly, daily, cpu_s=time.process_time() - started_s)


def generated_days(
    heating: Sequence[float], cooling: Sequence[float], noise_kwh: float, seed: int, count: int = 364
) -> list[Day]:
    """Simulate a home in Sydney's time zone whose response to temperature is known.

    Parameters
    ----------
    heating, cooling
        Each has three values: the temperature in °C at which the load starts, the one at which it
        saturates, and the weight of today's mean temperature against yesterday's.
    noise_kwh
        The standard deviation of the noise that is added to each hour.
    """
    rng, calendar = np.random.default_rng(seed), calendar_for()
    heating_starts_c, heating_saturates_c, heating_weight = heating
    cooling_starts_c, cooling_saturates_c, cooling_weight = cooling

    # Daily means: a southern year, with hot and cold spells. The first value is for the day before.
    spells_c = np.convolve(rng.normal(0, 3, count + 10), 0.6 ** np.arange(10), "valid")
    mean_c = 16 + 10 * np.cos(np.arange(count + 1) * 2 * np.pi / 365) + spells_c
    mean_c[0] = mean_c[1]

    days = []
    for index in range(count):
        local = calendar.day_on(_FIRST_SIMULATED_DAY + dt.timedelta(days=index))
        yesterday_c, today_c = mean_c[index], mean_c[index + 1]
        heating_temp_c = heating_weight * today_c + (1 - heating_weight) * yesterday_c
        cooling_temp_c = cooling_weight * today_c + (1 - cooling_weight) * yesterday_c
        heating_degrees = heating_starts_c - np.clip(heating_temp_c, heating_saturates_c, heating_starts_c)
        cooling_degrees = np.clip(cooling_temp_c, cooling_starts_c, cooling_saturates_c) - cooling_starts_c
        thermal_kw = _HEATING_KW_PER_C * heating_degrees + _COOLING_KW_PER_C * cooling_degrees
        hourly_shape = 1 + 0.5 * np.sin(local.clock_hours * np.pi / 12)
        base_kw = _WORKDAY_BASE_KW if local.is_workday else _OTHER_DAY_BASE_KW
        grid_kwh = base_kw + hourly_shape * thermal_kw + rng.normal(0, noise_kwh, local.hours)
        days.append(Day(local, grid_kwh, temp_c=np.full(local.hours, today_c)))
    return days
