"""The statistical forecast: weighted quantiles of a series' past, for each clock hour.

Arrays of the past have a row for each day and a column for each lead time from 0 to 23, as
``timeline.split_at_hour`` gives them. A *weighting* is one of the six ways of weighting past days that
``weighting`` names, and p10, p50 and p90 are percentiles.

The constants are our own choices. The forecast's neural network was trained on these statistics, so it must
be trained again if they change.
"""

from typing import NamedTuple

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.forecast import weighting
from wattshed_models.forecast.conditions import ForecastConditions
from wattshed_models.forecast.timeline import PAST_DAYS, split_at_hour

#: A quantile is estimated as the mean of the distribution between two of these probabilities, which is
#: steadier than a single order statistic. For example, p10 is the mean from 0.04 to 0.16.
_BAND_EDGES = np.array([0.0, 0.04, 0.16, 0.4, 0.6, 0.84, 0.96, 1.0])
_BAND_WIDTHS = np.diff(_BAND_EDGES)
#: Rows of the result of ``weighted_statistics``, which has the seven band means and then the whole mean.
P10, P50, P90, MEAN = 1, 3, 5, 7
#: Added to a scale in kWh, so that a constant series does not cause a division by zero.
MIN_SCALE_KWH = 1e-5

#: A site with little history is given three assumed *prior days*: a low, a middling and a high one. They
#: are these multiples of the average home in ``profiles.heyfield``, or of the array's rating times the sine
#: of the sun's elevation.
_PRIOR_LOAD_FACTORS = np.array([[0.35], [0.8], [1.85]])
_PRIOR_SOLAR_FACTORS = np.array([[0.2], [0.55], [0.8]])
_PRIOR_DAYS = len(_PRIOR_LOAD_FACTORS)
#: A prior day's weight for a clock hour that has never been measured.
_PRIOR_WEIGHT = 0.1
#: That weight falls to zero once the clock hour has been measured on this many days.
_MIN_DAYS_WITHOUT_PRIOR = 5
#: Added to the sine of the sun's elevation to allow for diffuse light. It also limits the ratio of two such
#: sines at dawn, or if the site's position is wrong.
_DIFFUSE_SIN_ELEVATION = 0.15
#: A matrix product with this vector sums over the days.
_ONE_PER_DAY = np.ones(PAST_DAYS + _PRIOR_DAYS)
#: Prevents a division by zero when the prior days have no energy, as for solar in a polar night.
_TINY_KWH = 1e-9

# The weighting of past days by occupancy, which is judged by a day's *activity*: the sum of its changes in
# energy from one hour to the next.
#: Added to a day's relative activity, so that a perfectly flat day has a finite logarithm.
_ACTIVITY_OFFSET = 0.05
#: A day's weight halves when its activity and that of the last day differ by this log ratio, or about 3:1.
_HALF_WEIGHT_LOG_RATIO = 1.1
_MIN_OCCUPANCY_WEIGHT = 0.05


class WeightedSample(NamedTuple):
    """The past days and then the prior days. An unknown hour has a value and a weight of zero."""

    #: By day and column.
    kwh: Floats
    #: By weighting, day and column.
    weights: Floats


def past_solar_kwh(timeline: Floats, conditions: ForecastConditions) -> Floats:
    """Past solar generation, shifted for daylight saving and scaled to today's elevation of the sun."""
    sin_elevation = conditions.calendar.sin_elevation
    clock_shift_hours = conditions.calendar.clock_shift_hours
    if clock_shift_hours.any():
        columns = (np.arange(24) - clock_shift_hours[:, None]) % 24
        timeline = np.take_along_axis(timeline, columns, axis=1)
        sin_elevation = np.take_along_axis(sin_elevation, columns, axis=1)
    past_kwh = split_at_hour(timeline, conditions.issue_hour).past
    sun = split_at_hour(sin_elevation, conditions.issue_hour)
    return past_kwh * (sun.future[:24] + _DIFFUSE_SIN_ELEVATION) / (sun.past + _DIFFUSE_SIN_ELEVATION)


def weighted_sample(
    past_kwh: Floats, is_known: np.ndarray, conditions: ForecastConditions, *, is_solar: bool
) -> WeightedSample:
    """Weight the past days, and add prior days for the hours that have too few measurements."""
    measured_kwh = np.where(is_known, past_kwh, 0.0)
    sample_kwh = np.concatenate([measured_kwh, np.zeros((_PRIOR_DAYS, 24))])
    weights = np.zeros((weighting.WEIGHTING_COUNT, PAST_DAYS + _PRIOR_DAYS, 24))
    np.multiply(conditions.weights, is_known.astype(float), out=weights[:, :PAST_DAYS])
    if not is_solar:
        similarity = _occupancy_similarity(measured_kwh, is_known)
        weights[weighting.BY_SIMILARITY, :PAST_DAYS] *= similarity.repeat(24).reshape(-1, 24)

    known_days = is_known.sum(axis=0)
    if known_days.min() < _MIN_DAYS_WITHOUT_PRIOR:
        prior_kwh = _prior_days_kwh(measured_kwh, known_days, conditions, is_solar=is_solar)
        sample_kwh[PAST_DAYS:] = prior_kwh * (known_days < _MIN_DAYS_WITHOUT_PRIOR)
        missing_share = np.maximum(1 - known_days / _MIN_DAYS_WITHOUT_PRIOR, 0.0)
        weights[:, PAST_DAYS:] = _PRIOR_WEIGHT * missing_share**2
    return WeightedSample(sample_kwh, weights)


def weighted_statistics(sample: WeightedSample) -> Floats:
    """The seven band means and the whole mean, in kWh, by weighting, statistic and column.

    A band's mean is the integral of the quantile function across the band, divided by the band's width.
    """
    weighting_count = len(sample.weights)
    # Flat indices that list the first column's values in ascending order, then the second's, and so on.
    order = (sample.kwh.T.argsort(axis=1) * 24 + np.arange(24)[:, None]).reshape(-1)
    probabilities = sample.weights / (_ONE_PER_DAY @ sample.weights)[:, None]
    probabilities = probabilities.reshape(weighting_count, -1).take(order, axis=1)

    # Each distribution's probabilities sum to 1, so in one running sum over all of them, distribution k
    # runs from k to k + 1. A single interpolation then serves every weighting and column.
    running_probability, running_integral = np.zeros((2, probabilities.size + 1))
    probabilities.cumsum(out=running_probability[1:])
    (probabilities * sample.kwh.take(order)).cumsum(out=running_integral[1:])
    edges = np.arange(weighting_count * 24)[:, None] + _BAND_EDGES
    integral_at_edges = np.interp(edges, running_probability, running_integral)

    band_means = (integral_at_edges[:, 1:] - integral_at_edges[:, :-1]) / _BAND_WIDTHS
    whole_mean = integral_at_edges[:, -1:] - integral_at_edges[:, :1]
    statistics = np.concatenate([band_means, whole_mean], axis=1)
    return statistics.reshape(weighting_count, 24, -1).transpose(0, 2, 1)


def fast_mean(values: Floats) -> float:
    """The mean of a short array with no gaps, without the overhead of ``ndarray.mean``."""
    return float(values.sum()) / len(values)


def _prior_days_kwh(
    measured_kwh: Floats, known_days: np.ndarray, conditions: ForecastConditions, *, is_solar: bool
) -> Floats:
    """The three prior days, scaled so that their energy matches whatever has been measured."""
    if is_solar:
        prior_kwh = _PRIOR_SOLAR_FACTORS * conditions.solar_kw * conditions.sin_elevation[:24]
    else:
        prior_kwh = _PRIOR_LOAD_FACTORS * conditions.starting_kwh
    mean_prior_kwh = prior_kwh.mean(axis=0)
    # The padding is added to both totals, so that their ratio is 1 when nothing has been measured.
    padding_kwh = fast_mean(mean_prior_kwh) / (1 + known_days.sum()) + _TINY_KWH
    measured_total_kwh = np.abs(measured_kwh).sum() + padding_kwh
    expected_total_kwh = known_days @ mean_prior_kwh + padding_kwh
    return prior_kwh * measured_total_kwh / expected_total_kwh


def _occupancy_similarity(measured_kwh: Floats, is_known: np.ndarray) -> Floats:
    """A weight for each past day, which is low if the home was empty then and is not now, or the reverse.

    Occupancy is judged by activity: the sum of a day's 23 changes in energy from one hour to the next.
    """
    is_change_known = is_known[:, 1:] & is_known[:, :-1]
    change_counts = is_change_known.sum(axis=1)
    changes_kwh = (np.abs(measured_kwh[:, 1:] - measured_kwh[:, :-1]) * is_change_known).sum(axis=1)
    mean_change_kwh = changes_kwh.sum() / max(change_counts.sum(), 1) + MIN_SCALE_KWH
    # An unknown change counts as an average one, so a day with few readings looks ordinary.
    activity_kwh = changes_kwh + mean_change_kwh * (23 - change_counts)
    log_activity = np.log(activity_kwh / (23 * mean_change_kwh) + _ACTIVITY_OFFSET)
    distance_from_last_day = (log_activity - log_activity[-1]) / _HALF_WEIGHT_LOG_RATIO
    return _MIN_OCCUPANCY_WEIGHT + 1 / (1 + distance_from_last_day**4)
