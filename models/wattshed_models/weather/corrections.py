"""What daily mean temperatures leave unexplained, for a model fitted to a whole record.

Three things are learned in turn from the errors of days at home: the day's own swing in temperature,
habits of each weekday, and the level and shape of the weeks around each day. Days away are apart.
"""

from dataclasses import dataclass

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.weather.parameters import Split
from wattshed_models.weather.table import WeatherDays, known_mean

#: Days' worth of belief that a correction is zero.
_SWING_PRIOR_DAYS = 200.0
_WEEKDAY_PRIOR_DAYS = 45.0
#: For the shape and then the level of nearby days: the days over which weight falls by e, and the prior.
_SHAPE_DRIFT = (14.0, 10.0)
_LEVEL_DRIFT = (3.0, 1.0)
_ABSENCE_DRIFT = (3.0, 0.07)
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
    def fit(cls, table: WeatherDays, temp_c: Floats, split: Split) -> "Corrections":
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
        by_date = _by_date(table, errors)
        shape_kwh = _from_nearby_days(by_date, *_SHAPE_DRIFT)
        level_kwh = _from_nearby_days(known_mean(by_date - shape_kwh, axis=1), *_LEVEL_DRIFT)
        # A home that is away or busy changes most in the hours when it varies most.
        spread = np.sqrt(known_mean(errors**2, otherwise=0.0)) + 1e-12
        drift_kwh = shape_kwh + level_kwh[:, None] * spread / spread.mean()
        return cls(usual_swing_c, swing_slopes, weekday_kwh, drift_kwh, first_ordinal)

    def apply(self, table: WeatherDays, temp_c: Floats, split: Split) -> Split:
        swings = _swings(table, temp_c, split, self.usual_swing_c)
        heating, cooling, rest = self.swing_slopes[:, None] * swings
        drift_kwh = _on_dates(self.drift_kwh, table.ordinals - self.first_ordinal, 0.0)
        return Split(
            split.kwh + heating + cooling + rest + self.weekday_kwh[table.ordinals % 7] + drift_kwh,
            np.maximum(split.heating_kwh + heating, 0.0),
            np.maximum(split.cooling_kwh + cooling, 0.0),
        )


@dataclass(frozen=True, eq=False)
class Absences:
    empty_home_kwh: Floats
    #: The chance that the home is empty, by day from ``first_ordinal``: 0 or 1 on a day with readings.
    chances: Floats
    first_ordinal: int
    usual_chance: float

    @classmethod
    def fit(cls, table: WeatherDays, is_quiet: np.ndarray) -> "Absences":
        is_measured = (~np.isnan(table.kwh)).sum(axis=1) >= 18
        usual_chance = float(is_quiet.sum() / max(is_measured.sum(), 1))
        departures = _by_date(table, np.where(is_measured, is_quiet - usual_chance, np.nan))
        departures = np.where(
            np.isnan(departures), _from_nearby_days(departures, *_ABSENCE_DRIFT), departures
        )
        empty_home_kwh = known_mean(table.kwh[is_quiet], otherwise=0.0)
        return cls(
            empty_home_kwh, usual_chance + departures, int(table.ordinals[0]) - _REACH_DAYS, usual_chance
        )

    def apply(self, table: WeatherDays, at_home: Split) -> Split:
        away = _on_dates(self.chances, table.ordinals - self.first_ordinal, self.usual_chance).clip(0, 1)[
            :, None
        ]
        kwh, heating_kwh, cooling_kwh = (1 - away) * np.array(at_home)
        return Split(kwh + away * self.empty_home_kwh, heating_kwh, cooling_kwh)


def _by_date(table: WeatherDays, values: Floats) -> Floats:
    """On a run of consecutive dates that reaches beyond the table at both ends."""
    rows = table.ordinals - table.ordinals[0] + _REACH_DAYS
    dated = np.full((rows[-1] + _REACH_DAYS + 1, *values.shape[1:]), np.nan)
    dated[rows] = values
    return dated


def _on_dates(dated: Floats, rows: np.ndarray, beyond: float) -> Floats:
    values = dated[rows.clip(0, len(dated) - 1)]
    values[(rows < 0) | (rows >= len(dated))] = beyond
    return values


def _swings(table: WeatherDays, temp_c: Floats, split: Split, usual_swing_c: Floats) -> Floats:
    """How much warmer each hour is than its day's mean implies, scaled for heating, cooling and the rest."""
    swing_c = np.nan_to_num(temp_c - table.today_c[:, None] - usual_swing_c)
    return swing_c * np.sqrt([split.heating_kwh, split.cooling_kwh, np.ones_like(swing_c)])


def _across_hours(values: Floats) -> Floats:
    return (np.roll(values, 1, axis=-1) + 2 * values + np.roll(values, -1, axis=-1)) / 4


def _from_nearby_days(errors: Floats, decay_days: float, prior_days: float) -> Floats:
    weights = np.exp(-np.abs(np.arange(-_REACH_DAYS, _REACH_DAYS + 1)) / decay_days)
    weights[_REACH_DAYS] = 0.0
    sums, counts = (
        np.apply_along_axis(np.convolve, 0, values, weights, "same")
        for values in (np.nan_to_num(errors), 1.0 * ~np.isnan(errors))
    )
    return sums / (counts + prior_days)
