"""What earlier days say about each day's load, at one site. Every day is predicted from its own past."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import Floats
from wattshed_models.dispatch.history import Lookback, Meter
from wattshed_models.weather.table import known_mean

_DAYS_AVERAGED, _ADJUSTMENT_CAP = 10, 0.2
_USUAL_HALF_LIFE_DAYS, _RECENT_HALF_LIFE_DAYS = 15.0, 2.5
#: The weight of a weekend in a workday's usual load, and the other way round.
_OTHER_DAY_TYPE = 0.4
#: Degrees that would double a site's load, which makes that term as large as the others.
_DOUBLING_C = 10.0

#: For each departure, the share of it that is believed before any day has been seen.
PRIOR_SHARES = {
    "recent days": 0.3,
    "early in the day": 0.15,
    "the two hours before the last": 0.1,
    "the last undisturbed hour": 0.5,
    "weather model": 0.4,
    "weather model, in the last undisturbed hour": -0.1,
    "heating degrees": 0.1,
    "cooling degrees": 0.2,
}


class Prediction(NamedTuple):
    """By day and step. A baseline is ``usual_kw`` plus a share of each departure from the usual."""

    usual_kw: Floats
    #: The last axis follows ``PRIOR_SHARES``.
    departures_kw: Floats


def ten_of_ten(meter: Meter, past: Lookback, event_steps: int) -> Prediction:
    """The mean of the ten latest like days, moved by at most 20% towards the day's own three hours."""
    is_whole = ~np.isnan(past.load_kw[:, :event_steps]).any(axis=1)
    earlier = (np.tri(len(past.is_workday), k=-1) > 0) & is_whole
    alike = earlier & (past.is_workday[:, None] == past.is_workday)
    eligible = np.where(alike.any(axis=1, keepdims=True), alike, earlier)
    chosen = eligible & (np.cumsum(eligible[:, ::-1], axis=1)[:, ::-1] <= _DAYS_AVERAGED)
    before_kw = past.before_kw[:, 1:] @ np.array([[2 / 3], [1 / 3]])
    mean_kw, expected_kw = (_weighted_mean(1.0 * chosen, kw) for kw in (past.load_kw, before_kw))
    # Sizes, not signs, so that a site that exports is moved the right way.
    change = np.nan_to_num(before_kw - expected_kw) / np.maximum(np.abs(np.nan_to_num(expected_kw)), 1e-9)
    usual_kw = mean_kw + change.clip(-_ADJUSTMENT_CAP, _ADJUSTMENT_CAP) * np.abs(mean_kw)
    return Prediction(usual_kw, np.zeros((*usual_kw.shape, len(PRIOR_SHARES))))


def weather_and_day(meter: Meter, past: Lookback, event_steps: int) -> Prediction:
    """The usual load, and how the last few days, the day so far and its weather depart from the usual."""
    day_types = past.is_workday.tobytes()
    weights = _fading(day_types, _USUAL_HALF_LIFE_DAYS)
    usual_kw = _weighted_mean(weights, past.load_kw)

    def departure(values: Floats, measured_kw: Floats) -> Floats:
        """From their mean on the very days that the usual load was measured on."""
        return values - _weighted_mean(weights, np.where(np.isnan(measured_kw), np.nan, values))

    departures_kw = np.zeros((*usual_kw.shape, len(PRIOR_SHARES)))
    recent_kw = _weighted_mean(_fading(day_types, _RECENT_HALF_LIFE_DAYS), past.load_kw)
    departures_kw[..., 0] = recent_kw - usual_kw
    departures_kw[..., 1:4] = departure(past.before_kw, past.before_kw)[:, None]
    if (modelled_kwh := meter.modelled_kwh(int(past.edges_s[-1, 0]))) is not None:
        before_kw, during_kw = past.cut(modelled_kwh, meter.hourly_start_s, HOUR_S)
        departures_kw[..., 4] = departure(during_kw, past.load_kw)
        departures_kw[..., 5] = departure(before_kw, past.before_kw)[:, -1:]
    size_kw = np.abs(known_mean(usual_kw[:, :event_steps], axis=1))[:, None]
    for column, degree_hours in enumerate(meter.degree_hours or (), 6):
        degrees_c = past.cut(degree_hours, meter.hourly_start_s, HOUR_S)[1]
        departures_kw[..., column] = departure(degrees_c, past.load_kw) * size_kw / _DOUBLING_C
    return Prediction(usual_kw, np.nan_to_num(departures_kw))


@lru_cache(maxsize=8)
def _fading(day_types: bytes, half_life_days: float) -> Floats:
    """The weight of each earlier day (across) in each day's mean (down)."""
    is_workday = np.frombuffer(day_types, bool)
    age_days = np.subtract.outer(*2 * [np.arange(len(is_workday))])
    likeness = np.where(is_workday[:, None] == is_workday, 1.0, _OTHER_DAY_TYPE)
    return (age_days > 0) * likeness * 0.5 ** (age_days.clip(0) / half_life_days)


def _weighted_mean(weights: Floats, values: Floats) -> Floats:
    is_known = ~np.isnan(values)
    totals = weights @ is_known
    return weights @ np.where(is_known, values, 0.0) / np.where(totals > 0, totals, np.nan)
