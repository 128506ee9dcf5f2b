"""The study's extreme-weather check, which removes heating and cooling that was mistaken for charging.

Each half hour of the day has an envelope: the mean plus three standard deviations, by default, of the
home's charging on normal days. A session that exceeds it on a very hot or cold day is removed, unless
it is of the home's usual length and at a usual time.

The source is Li, Li, Huang and Wang (Monash University, for C4NET), *EV charging profile extraction
methodology and results*, section 5.2.8.
"""

from typing import NamedTuple

import numpy as np

from wattshed_models.core.nan_stats import known_mean_by_group
from wattshed_models.core.state import Floats
from wattshed_models.core.stations import Station
from wattshed_models.ev.sessions import runs_of
from wattshed_models.ev.study.homes import HALF_HOUR_H, StudyHome
from wattshed_models.ev.study.options import StudyOptions
from wattshed_models.ev.window import HALF_HOURS_PER_DAY

# The source requires a usual length and a usual time but defines neither, so these figures are our own.
#: A session is of usual length if it lasts at least this share of the mean session on normal days.
_USUAL_LENGTH_SHARE = 0.5
#: A session is at a usual time if, on normal days, the mean charging power at that time of day is at least
#: this share of the mean over the whole day.
_USUAL_TIME_SHARE = 0.5


class DailyTemperatureRange(NamedTuple):
    """The highest and lowest temperature of each day, or NaN for a day with no observation."""

    highs_c: Floats
    lows_c: Floats


def remove_extreme_day_sessions(home: StudyHome, station: Station, options: StudyOptions) -> bool:
    """Remove unusual sessions on extreme days from the home's charging, in place.

    The removed energy is added to ``home.struck_out_kwh``. Returns whether the check could be made, which
    needs the weather station to have an observation in the period with the car.
    """
    highs_c, lows_c = daily_temperature_range(station, home)
    home.extreme_days = extreme_days(highs_c, lows_c, options.extreme_sd)
    charging_kw, time_of_day = home.charging_kw, home.halves.half_hour_of_day
    is_extreme = np.isin(home.halves.day, home.extreme_days)
    is_normal = ~is_extreme & ~np.isnan(charging_kw)

    mean_kw = _mean_by_time_of_day(charging_kw[is_normal], time_of_day[is_normal])
    squared_errors = (charging_kw - mean_kw[time_of_day])[is_normal] ** 2
    deviation_kw = np.sqrt(_mean_by_time_of_day(squared_errors, time_of_day[is_normal]))
    envelope_kw = mean_kw + options.envelope_sd * deviation_kw
    exceeds_envelope = is_extreme & (charging_kw > envelope_kw[time_of_day])

    sessions = runs_of(charging_kw > 0)
    normal_lengths = [end - first for first, end in sessions if is_normal[first:end].all()]
    min_usual_length = _USUAL_LENGTH_SHARE * np.mean(normal_lengths) if normal_lengths else np.inf
    for first, end in sessions:
        if not exceeds_envelope[first:end].any():
            continue
        is_usual_length = end - first >= min_usual_length
        is_usual_time = mean_kw[time_of_day[first:end]].mean() >= _USUAL_TIME_SHARE * mean_kw.mean()
        if not (is_usual_length and is_usual_time):
            home.struck_out_kwh += float(charging_kw[first:end].sum()) * HALF_HOUR_H
            charging_kw[first:end] = 0.0
    return not np.isnan(highs_c).all()


def extreme_days(highs_c: Floats, lows_c: Floats, deviations: float) -> list[int]:
    """The indices of the very hot and very cold days.

    A hot day's high is more than ``deviations`` standard deviations above the mean of the daily highs. A cold
    day's low is as far below the mean of the daily lows.
    """
    is_known = ~np.isnan(highs_c)
    if not is_known.any():
        return []
    is_hot = highs_c > highs_c[is_known].mean() + deviations * highs_c[is_known].std()
    is_cold = lows_c < lows_c[is_known].mean() - deviations * lows_c[is_known].std()
    return np.flatnonzero(is_hot | is_cold).tolist()


def daily_temperature_range(station: Station, home: StudyHome) -> DailyTemperatureRange:
    """The station's highest and lowest temperature on each day of the period with the car."""
    edges_s, day_of_half_hour = home.halves.edges_s, home.halves.day
    times_s, temp_c = station.observed.times_s, station.observed.temp_c
    in_period = (times_s >= edges_s[0]) & (times_s < edges_s[-1])
    half_hour = np.searchsorted(edges_s, times_s[in_period], side="right") - 1
    day = day_of_half_hour[half_hour]
    highs_c, lows_c = np.full((2, day_of_half_hour[-1] + 1), np.nan)
    np.fmax.at(highs_c, day, temp_c[in_period])
    np.fmin.at(lows_c, day, temp_c[in_period])
    return DailyTemperatureRange(highs_c, lows_c)


def _mean_by_time_of_day(values: Floats, time_of_day: np.ndarray) -> Floats:
    """The mean for each half hour of the day, or 0 where there is no value."""
    return np.nan_to_num(known_mean_by_group(values, time_of_day, HALF_HOURS_PER_DAY))
