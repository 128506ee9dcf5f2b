"""The two baseline methods, for one site. Each predicts every day of a lookback from the days before it.

A baseline is what the site would have drawn with no dispatch event. A lookback is its load at the event's
clock times, on the event's day and on each earlier day.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.nan_stats import known_mean, weighted_known_mean
from wattshed_models.core.state import Floats
from wattshed_models.dispatch.history import Lookback, Meter

#: The 10-of-10 method, in the style that markets use, averages ten days and adjusts by at most 20%.
_DAYS_AVERAGED = 10
_MAX_ADJUSTMENT_SHARE = 0.2
#: Prevents division by zero for a site with no load before the event.
_MIN_SCALE_KW = 1e-9
#: The weights that give a three-hour mean from the last two spans before the event, which last two hours and
#: one hour.
_LAST_THREE_HOURS = np.array([[2 / 3], [1 / 3]])

# The weather method's constants are our choices, tuned on the Sydney homes of ``benchmarks.baseline``.
#: A past day's weight halves at these ages, in the typical load and in the recent load.
_TYPICAL_HALF_LIFE_DAYS = 15.0
_RECENT_HALF_LIFE_DAYS = 2.5
#: The weight of a weekend day in a workday's typical load, and the other way round.
_OTHER_DAY_TYPE_WEIGHT = 0.4
#: Heating and cooling degrees are converted to kW by assuming that this many degrees double the site's load.
#: That puts them on the same scale as the other adjustment terms.
_DOUBLING_K = 10.0

#: For each adjustment term, the coefficient that is used before any day has been seen. The second to fourth
#: terms are the load in three consecutive spans before the event, of six hours, two hours and one hour. An
#: hour is *undisturbed* if it is too early for the site to have been preparing for the event.
PRIOR_COEFFICIENTS = {
    "recent days": 0.3,
    "early in the day": 0.15,
    "the two hours before the last": 0.1,
    "the last undisturbed hour": 0.5,
    "weather model": 0.4,
    "weather model, in the last undisturbed hour": -0.1,
    "heating degrees": 0.1,
    "cooling degrees": 0.2,
}
#: The positions of the terms in ``PRIOR_COEFFICIENTS``.
_RECENT_DAYS = 0
_SAME_DAY = slice(1, 4)
_WEATHER_MODEL = 4
_WEATHER_MODEL_BEFORE = 5
_HEATING_AND_COOLING = (6, 7)


class Prediction(NamedTuple):
    """Import in kW, by day and step. A baseline is ``typical_kw`` plus each term times its coefficient."""

    typical_kw: Floats
    #: How far each quantity is from its typical value. The last axis follows ``PRIOR_COEFFICIENTS``.
    terms_kw: Floats


def ten_of_ten(meter: Meter, past: Lookback, event_steps: int) -> Prediction:
    """The mean of the ten latest days of the same type, with a capped same-day adjustment.

    The adjustment is the relative difference between the day's own three hours before the event and
    the same hours of those ten days. With no earlier day of the same type, any earlier days are used.
    """
    # Each matrix has a row for the day predicted, and a column for the day that it may be predicted from.
    is_complete = ~np.isnan(past.load_kw[:, :event_steps]).any(axis=1)
    is_earlier = (np.tri(len(past.is_workday), k=-1) > 0) & is_complete
    is_same_type = is_earlier & (past.is_workday[:, None] == past.is_workday)
    is_eligible = np.where(is_same_type.any(axis=1, keepdims=True), is_same_type, is_earlier)
    rank_from_latest = np.cumsum(is_eligible[:, ::-1], axis=1)[:, ::-1]
    weights = 1.0 * (is_eligible & (rank_from_latest <= _DAYS_AVERAGED))

    mean_kw = weighted_known_mean(weights, past.load_kw)
    before_kw = past.before_kw[:, 1:] @ _LAST_THREE_HOURS
    mean_before_kw = weighted_known_mean(weights, before_kw)
    # Magnitudes are used, so that a site that exports is adjusted in the right direction.
    scale_kw = np.maximum(np.abs(np.nan_to_num(mean_before_kw)), _MIN_SCALE_KW)
    adjustment = np.nan_to_num(before_kw - mean_before_kw) / scale_kw
    typical_kw = mean_kw + adjustment.clip(-_MAX_ADJUSTMENT_SHARE, _MAX_ADJUSTMENT_SHARE) * np.abs(mean_kw)
    return Prediction(typical_kw, terms_kw=np.zeros((*typical_kw.shape, len(PRIOR_COEFFICIENTS))))


def weather_adjusted(meter: Meter, past: Lookback, event_steps: int) -> Prediction:
    """The site's typical load, and how the last few days, the day so far and the weather differ from typical.

    The typical load is a mean of earlier days in which recent days and days of the same type weigh most.
    """
    day_types = past.is_workday.tobytes()
    weights = _day_weights(day_types, _TYPICAL_HALF_LIFE_DAYS)
    typical_kw = weighted_known_mean(weights, past.load_kw)

    def anomaly(values: Floats, measured_kw: Floats) -> Floats:
        """Values less their weighted mean, taken over only the days on which the load was measured."""
        return values - weighted_known_mean(weights, np.where(np.isnan(measured_kw), np.nan, values))

    terms_kw = np.zeros((*typical_kw.shape, len(PRIOR_COEFFICIENTS)))
    recent_kw = weighted_known_mean(_day_weights(day_types, _RECENT_HALF_LIFE_DAYS), past.load_kw)
    terms_kw[..., _RECENT_DAYS] = recent_kw - typical_kw
    terms_kw[..., _SAME_DAY] = anomaly(past.before_kw, past.before_kw)[:, None]

    modelled_kwh = meter.modelled_kwh(before_s=int(past.edges_s[-1, 0]))
    if modelled_kwh is not None:
        modelled_before_kw, modelled_during_kw = past.cut(modelled_kwh, meter.hourly_start_s, HOUR_S)
        terms_kw[..., _WEATHER_MODEL] = anomaly(modelled_during_kw, past.load_kw)
        terms_kw[..., _WEATHER_MODEL_BEFORE] = anomaly(modelled_before_kw, past.before_kw)[:, -1:]

    if meter.degree_hours is not None:
        mean_load_kw = np.abs(known_mean(typical_kw[:, :event_steps], axis=1))[:, None]
        for term, degree_hours in zip(_HEATING_AND_COOLING, meter.degree_hours, strict=True):
            _, degrees_k = past.cut(degree_hours, meter.hourly_start_s, HOUR_S)
            terms_kw[..., term] = anomaly(degrees_k, past.load_kw) * mean_load_kw / _DOUBLING_K
    return Prediction(typical_kw, np.nan_to_num(terms_kw))


@lru_cache(maxsize=8)
def _day_weights(day_types: bytes, half_life_days: float) -> Floats:
    """The weight of each earlier day (by column) in each day's mean (by row).

    ``day_types`` is the array of workday flags, as bytes so that it can key the cache.
    """
    is_workday = np.frombuffer(day_types, bool)
    days = np.arange(len(is_workday))
    age_days = days[:, None] - days
    type_weight = np.where(is_workday[:, None] == is_workday, 1.0, _OTHER_DAY_TYPE_WEIGHT)
    return (age_days > 0) * type_weight * 0.5 ** (age_days.clip(0) / half_life_days)
