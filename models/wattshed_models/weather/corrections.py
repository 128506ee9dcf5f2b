"""Corrections for what daily mean temperature leaves unexplained, in a model fitted to a whole record.

The corrections are our own additions to the model of Feilberg, Sæle and Morch (2013). They use the days on
both sides of a date, so they suit a baseline for past dates and not a forecast. The constants were tuned on
half of the homes in ``benchmarks.weather``. Each correction is *shrunk* (pulled towards zero) by a *prior*
of n days: it is computed as if there were n more days whose error was zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattshed_models.core.nan_stats import known_count, known_mean
from wattshed_models.core.state import Floats
from wattshed_models.weather.parameters import LoadSplit
from wattshed_models.weather.table import MIN_HOURS_A_DAY, WeatherDays


class _Smoothing(NamedTuple):
    """Settings for an exponentially weighted mean of the days around a date."""

    #: The distance at which a day's weight has fallen by a factor of e.
    decay_days: float
    prior_days: float


# The priors of the corrections for the temperature anomaly and for the day of the week.
_ANOMALY_PRIOR_DAYS = 200.0
_WEEKDAY_PRIOR_DAYS = 45.0
# The smoothing of each clock hour's error, of the whole day's error, and of whether the home was empty.
_SHAPE_SMOOTHING = _Smoothing(decay_days=14.0, prior_days=10.0)
_LEVEL_SMOOTHING = _Smoothing(decay_days=3.0, prior_days=1.0)
_ABSENCE_SMOOTHING = _Smoothing(decay_days=3.0, prior_days=0.07)
#: Smoothing reaches this far, so its results extend this far beyond each end of the record.
_REACH_DAYS = 90
#: Keeps a divisor above zero.
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Corrections:
    """Three corrections for occupied days, each fitted to the errors that the one before it leaves.

    1. The temperature *anomaly*: how much warmer an hour is than its day's mean and the usual daily
       swing imply.
    2. The habits of each day of the week.
    3. The *drift*: the mean error on the days around each date, for each clock hour and for the whole day.
    """

    #: Each clock hour's mean temperature above the daily mean.
    usual_swing_c: Floats
    #: The response to the anomaly in each clock hour, with rows for heating, cooling and other load.
    anomaly_slopes: Floats
    #: The correction for the day of the week, by date ordinal modulo 7 and clock hour.
    weekday_kwh: Floats
    #: The drift, by day from ``first_ordinal`` and clock hour. A day's own readings do not enter its drift.
    drift_kwh: Floats
    first_ordinal: int

    @classmethod
    def fit(cls, table: WeatherDays, temp_c: Floats, expected: LoadSplit) -> "Corrections":
        """Fit to the errors of ``expected``. Both ``expected`` and ``temp_c`` are by day and clock hour."""
        errors_kwh = table.kwh - expected.kwh
        usual_swing_c = known_mean(temp_c - table.today_c[:, None], otherwise=0.0)
        regressors = _anomaly_regressors(table, temp_c=temp_c, expected=expected, usual_swing_c=usual_swing_c)
        anomaly_slopes = np.zeros((len(regressors), 24))
        for row, regressor in enumerate(regressors):
            anomaly_slopes[row] = _ridge_slopes(regressor, errors_kwh)
            errors_kwh = errors_kwh - anomaly_slopes[row] * regressor

        weekdays = table.ordinals % 7
        is_of_weekday = np.eye(7)[weekdays].T
        day_counts = is_of_weekday @ ~np.isnan(errors_kwh)
        error_sums_kwh = _smooth_across_hours(is_of_weekday @ np.nan_to_num(errors_kwh))
        weekday_kwh = error_sums_kwh / (day_counts + _WEEKDAY_PRIOR_DAYS)
        errors_kwh = errors_kwh - weekday_kwh[weekdays]

        return cls(
            usual_swing_c=usual_swing_c,
            anomaly_slopes=anomaly_slopes,
            weekday_kwh=weekday_kwh,
            drift_kwh=_drift_kwh(table, errors_kwh),
            first_ordinal=int(table.ordinals[0]) - _REACH_DAYS,
        )

    def apply(self, table: WeatherDays, temp_c: Floats, expected: LoadSplit) -> LoadSplit:
        """Correct the expected energy of any days."""
        regressors = _anomaly_regressors(
            table, temp_c=temp_c, expected=expected, usual_swing_c=self.usual_swing_c
        )
        heating_kwh, cooling_kwh, other_kwh = self.anomaly_slopes[:, None] * regressors
        weekday_kwh = self.weekday_kwh[table.ordinals % 7]
        drift_kwh = _take_rows(self.drift_kwh, table.ordinals - self.first_ordinal, outside=0.0)
        return LoadSplit(
            kwh=expected.kwh + heating_kwh + cooling_kwh + other_kwh + weekday_kwh + drift_kwh,
            heating_kwh=np.maximum(expected.heating_kwh + heating_kwh, 0.0),
            cooling_kwh=np.maximum(expected.cooling_kwh + cooling_kwh, 0.0),
        )


@dataclass(frozen=True, eq=False)
class Absences:
    """When the home was empty, and what it used then."""

    #: The mean load of the empty home, by clock hour.
    empty_home_kwh: Floats
    #: The probability that the home is empty, by day from ``first_ordinal``. It is 0 or 1 on a measured
    #: day, and is estimated from the nearby days on any other.
    probabilities: Floats
    first_ordinal: int
    #: The share of measured days on which the home was empty. It is used for dates far from the record.
    mean_probability: float

    @classmethod
    def fit(cls, table: WeatherDays, is_unoccupied: np.ndarray) -> "Absences":
        is_measured = known_count(table.kwh, axis=1) >= MIN_HOURS_A_DAY
        mean_probability = float(is_unoccupied.sum() / max(is_measured.sum(), 1))
        measured_excess = np.where(is_measured, is_unoccupied - mean_probability, np.nan)
        excess = _on_consecutive_dates(table, measured_excess)
        excess = np.where(np.isnan(excess), _mean_of_nearby_days(excess, _ABSENCE_SMOOTHING), excess)
        return cls(
            empty_home_kwh=known_mean(table.kwh[is_unoccupied], otherwise=0.0),
            probabilities=mean_probability + excess,
            first_ordinal=int(table.ordinals[0]) - _REACH_DAYS,
            mean_probability=mean_probability,
        )

    def apply(self, table: WeatherDays, occupied: LoadSplit) -> LoadSplit:
        """Blend each day's expected energy when occupied with that of the empty home, by its probability."""
        rows = table.ordinals - self.first_ordinal
        probability = _take_rows(self.probabilities, rows, outside=self.mean_probability).clip(0, 1)[:, None]
        kwh, heating_kwh, cooling_kwh = (1 - probability) * np.array(occupied)
        return LoadSplit(kwh + probability * self.empty_home_kwh, heating_kwh, cooling_kwh)


def _anomaly_regressors(
    table: WeatherDays, *, temp_c: Floats, expected: LoadSplit, usual_swing_c: Floats
) -> Floats:
    """Three regressors, each by day and clock hour, for the response of heating, cooling and other load.

    They are ``anomaly * sqrt(heating kWh)``, ``anomaly * sqrt(cooling kWh)`` and the anomaly itself.
    """
    anomaly_c = np.nan_to_num(temp_c - table.today_c[:, None] - usual_swing_c)
    return anomaly_c * np.sqrt([expected.heating_kwh, expected.cooling_kwh, np.ones_like(anomaly_c)])


def _ridge_slopes(regressor: Floats, errors_kwh: Floats) -> Floats:
    """For each clock hour, the ridge-regression slope of the errors e against a regressor x.

    The slope is ``sum(x * e) / (sum(x**2) + prior)``, in which the sums are over the days.
    """
    squares = _smooth_across_hours(np.where(np.isnan(errors_kwh), 0.0, regressor**2).sum(axis=0))
    products = _smooth_across_hours(np.nansum(regressor * errors_kwh, axis=0))
    prior_squares = _ANOMALY_PRIOR_DAYS * squares.mean() / len(regressor) + _TINY
    return products / (squares + prior_squares)


def _drift_kwh(table: WeatherDays, errors_kwh: Floats) -> Floats:
    """A slowly changing error for each clock hour, plus a quickly changing one for the whole day."""
    dated_errors_kwh = _on_consecutive_dates(table, errors_kwh)
    shape_kwh = _mean_of_nearby_days(dated_errors_kwh, _SHAPE_SMOOTHING)
    level_kwh = _mean_of_nearby_days(known_mean(dated_errors_kwh - shape_kwh, axis=1), _LEVEL_SMOOTHING)
    # A busier or quieter day changes most in the hours whose load varies most.
    rms_error_kwh = np.sqrt(known_mean(errors_kwh**2, otherwise=0.0)) + _TINY
    return shape_kwh + level_kwh[:, None] * rms_error_kwh / rms_error_kwh.mean()


def _on_consecutive_dates(table: WeatherDays, values: Floats) -> Floats:
    """Spread values for the table's days over every date within reach of the record, with NaN between."""
    rows = table.ordinals - table.ordinals[0] + _REACH_DAYS
    dated = np.full((rows[-1] + _REACH_DAYS + 1, *values.shape[1:]), np.nan)
    dated[rows] = values
    return dated


def _take_rows(dated: Floats, rows: np.ndarray, outside: float) -> Floats:
    """Select rows, giving the value ``outside`` for any that are out of range."""
    values = dated[rows.clip(0, len(dated) - 1)]
    values[(rows < 0) | (rows >= len(dated))] = outside
    return values


def _smooth_across_hours(values: Floats) -> Floats:
    """A moving mean of three clock hours, weighted 1, 2, 1, which wraps round midnight."""
    return (np.roll(values, 1, axis=-1) + 2 * values + np.roll(values, -1, axis=-1)) / 4


def _mean_of_nearby_days(dated: Floats, smoothing: _Smoothing) -> Floats:
    """For each date, a weighted mean of the known values on other dates, shrunk towards zero."""
    distance_days = np.abs(np.arange(-_REACH_DAYS, _REACH_DAYS + 1))
    weights = np.exp(-distance_days / smoothing.decay_days)
    weights[distance_days == 0] = 0.0

    def weighted_sums(values: Floats) -> Floats:
        return np.apply_along_axis(np.convolve, 0, values, weights, "same")

    is_known = (~np.isnan(dated)).astype(float)
    return weighted_sums(np.nan_to_num(dated)) / (weighted_sums(is_known) + smoothing.prior_days)
