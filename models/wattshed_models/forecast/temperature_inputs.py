"""The forecast inputs that come from past and forecast outdoor temperature.

A *timeline* is a table of day by clock hour, laid out as ``timeline`` describes. A *window* is one of the
three sets of weights for past days in ``weighting.MEAN_WINDOWS``.

The divisors in ``temperature_inputs`` bring each input of the neural network to about unit size, and are our
own choices. The shipped network was fitted with them, so a change needs a refit.
"""

from typing import NamedTuple

import numpy as np

from wattshed_models.core.nan_stats import weighted_known_mean
from wattshed_models.core.state import Floats
from wattshed_models.forecast.timeline import HORIZON_HOURS, PAST_DAYS, TIMELINE_DAYS
from wattshed_models.forecast.weighting import FAST, LAST_DAY, MEAN_WINDOWS, SLOW
from wattshed_models.weather import WeatherModel
from wattshed_models.weather.table import daily_mean_c

# The timelines that are derived from temperature. A clear day warms a lot from dawn to afternoon, and
# cools a lot in the evening, so the morning rise and the evening fall are used in place of a forecast of
# cloud.
_HOURLY_C, _DAILY_MEAN_C, _MORNING_RISE_C, _EVENING_FALL_C, _WEATHER_KWH = range(5)
_TIMELINE_COUNT = 5
_DAWN_HOURS = slice(2, 8)
_AFTERNOON_HOURS = slice(10, 17)
_LATE_EVENING_HOUR = 22

#: A past hour that was this much warmer or colder than a forecast hour has a quarter of the weight.
_SIMILAR_WITHIN_C = 4.0
#: The similarity that is used when either temperature is unknown.
_UNKNOWN_SIMILARITY = 0.1
#: Temperatures enter the network as differences from this one.
_MILD_C = 18
_FEATURE_COUNT = 10
#: The features that indicate a clear sky: the changes in hourly temperature, morning rise and evening fall.
CLEAR_SKY_FEATURES = slice(-3, None)


class TemperatureInputs(NamedTuple):
    """The inputs for one hour of issue."""

    #: How alike each past hour is to the same hour of each forecast day, from 0 to 1.
    similarity: Floats
    #: Network inputs, with a column for each lead time.
    features: Floats
    #: The weather model's heating and cooling at each lead time, less its mean over each past window.
    weather_change_kwh: Floats


#: The inputs of a site that has no temperature forecast.
WITHOUT_TEMPERATURE = TemperatureInputs(
    similarity=np.ones((2, 1, 1)),
    features=np.zeros((_FEATURE_COUNT, HORIZON_HOURS)),
    weather_change_kwh=np.zeros((len(MEAN_WINDOWS), HORIZON_HOURS)),
)


def temperature_inputs(temp_c: Floats, issue_hour: int, weather: WeatherModel) -> TemperatureInputs:
    """The inputs from a timeline of temperatures, in which unknown hours are NaN."""
    # Do what ``timeline.split_at_hour`` does, for all the timelines at once. The axes are timeline, day and
    # column.
    hours = _derived_timelines(temp_c, weather).reshape(_TIMELINE_COUNT, -1)
    end = issue_hour + 24 * PAST_DAYS + HORIZON_HOURS
    days = hours[:, issue_hour:end].reshape(_TIMELINE_COUNT, -1, 24)
    past, future = days[:, :PAST_DAYS], days[:, PAST_DAYS:]

    # Each forecast hour less the past mean at its clock hour. The axes are timeline, window and lead time.
    usual = weighted_known_mean(MEAN_WINDOWS, past)
    change = _zero_if_unknown(future[:, None] - usual[:, :, None])
    change = change.reshape(_TIMELINE_COUNT, len(MEAN_WINDOWS), HORIZON_HOURS)

    # The distance is the mean of the differences in hourly and in daily temperature.
    past_sum_c = past[_HOURLY_C] + past[_DAILY_MEAN_C]
    future_sum_c = future[_HOURLY_C] + future[_DAILY_MEAN_C]
    distance = (past_sum_c - future_sum_c[:, None]) / (2 * _SIMILAR_WITHIN_C)
    similarity = np.where(np.isnan(distance), _UNKNOWN_SIMILARITY, 1 / (1 + distance**2) ** 2)

    hourly_c = future[_HOURLY_C].reshape(-1)
    daily_c = future[_DAILY_MEAN_C].reshape(-1)
    features = [
        ~np.isnan(daily_c),
        _zero_if_unknown(hourly_c - _MILD_C) / 8,
        _zero_if_unknown(daily_c - _MILD_C) / 8,
        change[_DAILY_MEAN_C, SLOW] / 3,
        change[_DAILY_MEAN_C, FAST] / 3,
        change[_DAILY_MEAN_C, LAST_DAY] / 3,
        change[_HOURLY_C, LAST_DAY] / 4,
        change[_HOURLY_C, SLOW] / 4,
        change[_MORNING_RISE_C, SLOW] / 4,
        change[_EVENING_FALL_C, SLOW] / 4,
    ]
    return TemperatureInputs(
        similarity=similarity,
        features=np.array(features).clip(-4, 4),
        weather_change_kwh=change[_WEATHER_KWH],
    )


def _derived_timelines(temp_c: Floats, weather: WeatherModel) -> Floats:
    mean_c = daily_mean_c(temp_c)
    afternoon_high_c = np.fmax.reduce(temp_c[:, _AFTERNOON_HOURS], axis=1)
    dawn_low_c = np.fmin.reduce(temp_c[:, _DAWN_HOURS], axis=1)
    timelines = np.empty((_TIMELINE_COUNT, TIMELINE_DAYS, 24))
    timelines[_HOURLY_C] = temp_c
    timelines[_DAILY_MEAN_C] = mean_c[:, None]
    timelines[_MORNING_RISE_C] = (afternoon_high_c - dawn_low_c)[:, None]
    timelines[_EVENING_FALL_C] = (afternoon_high_c - temp_c[:, _LATE_EVENING_HOUR])[:, None]
    timelines[_WEATHER_KWH] = np.where(np.isnan(mean_c)[:, None], np.nan, weather.weather_kwh(mean_c))
    return timelines


def _zero_if_unknown(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)
