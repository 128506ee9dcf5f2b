"""The two methods of estimating a gap's hourly energy from the hours around it.

Kriging predicts unknown values as a weighted sum of known ones, with weights that follow from an assumed
covariance between them.
"""

from dataclasses import dataclass

import numpy as np

from wattshed_models.cleaning.channel_profile import typical_day
from wattshed_models.core.nan_stats import known_mean
from wattshed_models.core.state import Floats

# The kriging constants are our choices. They were set before the method was scored, and were fitted
# to no homes. Variances are of the standardised residual, (kWh - mean) / deviation, so together they come to
# about 1. Each ``_HOURS`` or ``_WIDTH`` beside a variance is the distance over which that correlation decays.
#: The known hours that are used on each side of the gap.
_HOURS_BEFORE = 72
_HOURS_AFTER = 26
#: Appliances that run for an hour or two.
_SHORT_TERM_VARIANCE = 0.45
_SHORT_TERM_HOURS = 1.8
#: Days that are heavy or light as a whole.
_DAY_LEVEL_VARIANCE = 0.10
_DAY_LEVEL_HOURS = 30
#: Use that repeats at about the same time of day.
_DAILY_CYCLE_VARIANCE = 0.10
_DAILY_CYCLE_WIDTH_HOURS = 1.5
#: Heating and cooling at about the same outdoor temperature.
_WEATHER_VARIANCE = 0.10
_WEATHER_WIDTH_K = 4
#: The daily-cycle and weather correlations both decay with the time between two hours, with this time
#: constant.
_FADE_HOURS = 100
#: The part of each hour that no other hour predicts: the kriging nugget.
_NOISE_VARIANCE = 0.3
#: Prevents division by zero for an hour whose energy never varies.
_MIN_DEVIATION_KWH = 1e-9


@dataclass(frozen=True, slots=True)
class GapContext:
    """One channel's consecutive hours around a gap. Each array but ``moments`` has a value for each hour."""

    #: Start of the first hour.
    start_s: int
    #: NaN where unknown, which includes whatever has not arrived yet.
    kwh: Floats
    clock_hours: np.ndarray
    is_workday: np.ndarray
    temp_c: Floats
    #: The hours that the gap touches.
    gap: slice
    #: The gap's exact length.
    gap_hours: float
    #: The count, sum and sum of squares of the channel's hourly energy, for each day type and clock hour.
    #: They are those of ``ChannelProfile``, plus the recent hours that the profile has not yet learned.
    moments: Floats


def kriged_kwh(around: GapContext) -> Floats:
    """Impute a gap as the channel's typical day, corrected by how nearby hours differed from typical.

    This is the ``default`` imputer.

    Returns
    -------
    kWh for each hour of the gap, with the channel's own sign.

    Notes
    -----
    Each known hour gives a standardised residual ``z = (kwh - mean) / deviation``. Simple kriging
    predicts the gap's residuals as ``C_gk (C_kk + nugget I)^-1 z``, where ``C`` is the covariance
    between gap hours (g) and known hours (k).
    """
    typical = typical_day(around.moments)
    mean_kwh = typical.mean_kwh[around.is_workday.astype(np.intp), around.clock_hours]
    deviation_kwh = np.maximum(typical.deviation_kwh[around.clock_hours], _MIN_DEVIATION_KWH)
    hours = np.arange(len(around.kwh))
    is_near = (hours >= around.gap.start - _HOURS_BEFORE) & (hours < around.gap.stop + _HOURS_AFTER)
    known_hours = hours[is_near & ~np.isnan(around.kwh)]
    gap_hours = hours[around.gap]
    known_count = len(known_hours)
    if not known_count:
        return mean_kwh[gap_hours]

    used_hours = np.concatenate([known_hours, gap_hours])
    covariance = _residual_covariance(used_hours, around.temp_c[used_hours])[:, :known_count]
    among_known = covariance[:known_count] + _NOISE_VARIANCE * np.eye(known_count)
    gap_with_known = covariance[known_count:]
    known_residuals = (around.kwh[known_hours] - mean_kwh[known_hours]) / deviation_kwh[known_hours]
    gap_residuals = gap_with_known @ np.linalg.solve(among_known, known_residuals)

    estimate_kwh = mean_kwh[gap_hours] + deviation_kwh[gap_hours] * gap_residuals
    lowest_seen_kwh = min(np.nanmin(around.kwh), mean_kwh.min())
    return np.maximum(estimate_kwh, lowest_seen_kwh)


def _residual_covariance(hours: np.ndarray, temp_c: Floats) -> Floats:
    """The covariance of the standardised residuals of each pair of hours."""
    has_weather = np.isnan(temp_c).mean() < 0.5
    if has_weather:
        scaled_temp = np.where(np.isnan(temp_c), np.nanmean(temp_c), temp_c) / _WEATHER_WIDTH_K
    else:
        scaled_temp = np.zeros(len(hours))
    hours_apart = np.abs(hours[:, None] - hours)
    clock_hours_apart = np.abs((hours_apart + 12) % 24 - 12)  # From 0 to 12, around the clock.
    temp_apart = scaled_temp[:, None] - scaled_temp
    fade = hours_apart / _FADE_HOURS
    return (
        _SHORT_TERM_VARIANCE * np.exp(-hours_apart / _SHORT_TERM_HOURS)
        + _DAY_LEVEL_VARIANCE * np.exp(-hours_apart / _DAY_LEVEL_HOURS)
        + _DAILY_CYCLE_VARIANCE * np.exp(-clock_hours_apart / _DAILY_CYCLE_WIDTH_HOURS - fade)
        + _WEATHER_VARIANCE * np.exp(-np.square(temp_apart) / 2 - fade)
    )


def heyfield_kwh(around: GapContext) -> Floats:
    """Impute a gap by the three rules of the Heyfield study.

    Returns
    -------
    kWh for each hour of the gap, with the channel's own sign.

    Notes
    -----
    A gap of one hour takes the mean of its two neighbours. Two to four hours take the mean of the
    same hours a day before and a day after. Five or more take the last day of the same type.

    The study works on a finished record. Here a rule uses whichever of its values has arrived, and
    otherwise falls back to the next rule and then to the channel's typical day.

    References
    ----------
    Mohseni, Rutovitz, Smith and McCoy (2023), Residential load profiles for Heyfield, Victoria,
    section 3.2.
    """
    gap_hours = np.arange(len(around.kwh))[around.gap]
    estimate_kwh = np.full(len(gap_hours), np.nan)
    if around.gap_hours <= 1:
        neighbours = np.array([[gap_hours[0] - 1], [gap_hours[-1] + 1]])
        estimate_kwh[:] = known_mean(_kwh_at(around, neighbours))
    if around.gap_hours < 5:
        adjacent_days = np.array([gap_hours - 24, gap_hours + 24])
        adjacent_days_kwh = known_mean(_kwh_at(around, adjacent_days))
        estimate_kwh = np.where(np.isnan(estimate_kwh), adjacent_days_kwh, estimate_kwh)
    typical_kwh = typical_day(around.moments).mean_kwh
    for index in np.flatnonzero(np.isnan(estimate_kwh)):
        hour = gap_hours[index]
        clock_hour, is_workday = around.clock_hours[hour], around.is_workday[hour]
        is_alike = (around.clock_hours == clock_hour) & (around.is_workday == is_workday)
        earlier_alike = np.flatnonzero((is_alike & ~np.isnan(around.kwh))[:hour])
        if len(earlier_alike):
            estimate_kwh[index] = around.kwh[earlier_alike[-1]]
        else:
            estimate_kwh[index] = typical_kwh[int(is_workday), clock_hour]
    return estimate_kwh


def _kwh_at(around: GapContext, hours: np.ndarray) -> Floats:
    """The energy of the given hours, or NaN for one outside the context."""
    hour_count = len(around.kwh)
    is_inside = (hours >= 0) & (hours < hour_count)
    return np.where(is_inside, around.kwh[np.clip(hours, 0, hour_count - 1)], np.nan)
