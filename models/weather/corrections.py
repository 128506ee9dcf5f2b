"""What daily mean temperatures leave unexplained, for a model fitted to a whole record.

Three things are learned from the errors in turn: the day's own swing in temperature, habits of
each weekday, and the level and shape of the weeks around each day.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from models.state import Floats
from models.weather.parameters import Split
from models.weather.table import DayTable, known_mean

#: Days' worth of belief that a correction is zero.
_SWING_PRIOR_DAYS = 200.0
_WEEKDAY_PRIOR_DAYS = 45.0
#: For the shape and then the level of nearby days: the days over which weight falls by e, and the prior.
_SHAPE_DRIFT = (14.0, 10.0)
_LEVEL_DRIFT = (3.0, 1.0)
_REACH_DAYS = 90


@dataclass(frozen=True, eq=False)
class Corrections:
    usual_swing_c: Floats
    #: For heating, cooling and the rest, by hour.
    swing_slopes: Floats
    weekday_kwh: Floats
    #: By day and hour from ``first_ordinal``. No day's own readings are in its drift.
    drift_kwh: Floats
    first_ordinal: int

    @classmethod
    def fit(cls, table: DayTable, temp_c: Floats, split: Split) -> "Corrections":
        errors = table.kwh - split.kwh
        usual_swing_c = known_mean(temp_c - table.today_c[:, None], otherwise=0.0)
        swings = _swings(table, temp_c, split, usual_swing_c)
        swing_slopes = np.zeros((3, 24))
        for part, swing in enumerate(swings):
            squares = _across_hours(np.where(np.isnan(errors), 0.0, swing**2).sum(axis=0))
            prior = _SWING_PRIOR_DAYS * squares.mean() / len(swing) + 1e-12
            swing_slopes[part] = _across_hours(np.nansum(swing * errors, axis=0)) / (squares + prior)
            errors = errors - swing_slopes[part] * swing

        members = np.eye(7)[table.ordinals % 7].T
        counts = members @ ~np.isnan(errors)
        weekday_kwh = _across_hours(members @ np.nan_to_num(errors)) / (counts + _WEEKDAY_PRIOR_DAYS)
        errors = errors - weekday_kwh[table.ordinals % 7]

        first_ordinal = int(table.ordinals[0]) - _REACH_DAYS
        by_date = np.full((table.ordinals[-1] + _REACH_DAYS + 1 - first_ordinal, 24), np.nan)
        by_date[table.ordinals - first_ordinal] = errors
        shape_kwh = _from_nearby_days(by_date, *_SHAPE_DRIFT)
        level_kwh = _from_nearby_days(known_mean(by_date - shape_kwh, axis=1), *_LEVEL_DRIFT)
        # A home that is away or busy changes most in the hours when it varies most.
        spread = np.sqrt(known_mean(errors**2, otherwise=0.0)) + 1e-12
        drift_kwh = shape_kwh + level_kwh[:, None] * spread / spread.mean()
        return cls(usual_swing_c, swing_slopes, weekday_kwh, drift_kwh, first_ordinal)

    def apply(self, table: DayTable, temp_c: Floats, split: Split) -> Split:
        swings = _swings(table, temp_c, split, self.usual_swing_c)
        heating, cooling, rest = self.swing_slopes[:, None] * swings
        rows = table.ordinals - self.first_ordinal
        is_near = (rows >= 0) & (rows < len(self.drift_kwh))
        drift_kwh = self.drift_kwh[np.where(is_near, rows, 0)] * is_near[:, None]
        return Split(
            split.kwh + heating + cooling + rest + self.weekday_kwh[table.ordinals % 7] + drift_kwh,
            np.maximum(split.heating_kwh + heating, 0.0),
            np.maximum(split.cooling_kwh + cooling, 0.0),
        )


def _swings(table: DayTable, temp_c: Floats, split: Split, usual_swing_c: Floats) -> Floats:
    """How much warmer each hour is than its day's mean implies, scaled for heating, cooling and the rest."""
    swing_c = np.nan_to_num(temp_c - table.today_c[:, None] - usual_swing_c)
    return swing_c * np.sqrt([split.heating_kwh, split.cooling_kwh, np.ones_like(swing_c)])


def _across_hours(values: Floats) -> Floats:
    return convolve1d(values, [0.25, 0.5, 0.25], axis=-1, mode="wrap")


def _from_nearby_days(errors: Floats, decay_days: float, prior_days: float) -> Floats:
    weights = np.exp(-np.abs(np.arange(-_REACH_DAYS, _REACH_DAYS + 1)) / decay_days)
    weights[_REACH_DAYS] = 0.0
    sums, counts = (
        convolve1d(values, weights, axis=0, mode="constant")
        for values in (np.nan_to_num(errors), 1.0 * ~np.isnan(errors))
    )
    return sums / (counts + prior_days)
