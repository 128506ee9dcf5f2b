"""Statistics of measurements with gaps, where NaN marks a value that is not known.

numpy's ``nanmean`` and its relatives warn when a slice has no known value, which is routine in
meter data, and they are slow on the small arrays that the online models use.
"""

from typing import NamedTuple

import numpy as np

from wattshed_models.core.state import Floats

#: The probabilities of the three quantiles that profiles and forecasts report: p10, p50 and p90.
QUANTILE_LEVELS = np.array([0.1, 0.5, 0.9])


def known_count(values: Floats, axis: int = 0) -> np.ndarray:
    """The number of values along an axis that are not NaN."""
    return (~np.isnan(values)).sum(axis)


def ratio_or_nan(numerator: np.ndarray, denominator: np.ndarray) -> Floats:
    """Divide by a count or a total weight, giving NaN without a warning where it is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def known_mean(values: Floats, axis: int = 0, otherwise: float = np.nan) -> Floats:
    """The mean of the known values along an axis, or ``otherwise`` where there are none.

    >>> known_mean(np.array([[1.0, np.nan], [3.0, np.nan]])).tolist()
    [2.0, nan]
    """
    is_known = ~np.isnan(values)
    counts = is_known.sum(axis)
    sums = np.where(is_known, values, 0.0).sum(axis)
    return np.where(counts > 0, sums / np.maximum(counts, 1), otherwise)


def overall_known_mean(values: Floats) -> float:
    """The mean of all the known values in an array, or NaN if there are none.

    This drops the gaps before it sums, and ``known_mean`` sums them as zeros, so the two can differ
    in the last bit.
    """
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def weighted_known_mean(weights: Floats, values: Floats) -> Floats:
    """The weighted mean of the known values, or NaN where they have no weight.

    The shapes are those of ``weights @ values``: each row of ``values`` has one weight, and each row
    of a two-dimensional ``weights`` gives a separate mean.

    >>> weighted_known_mean(np.array([3.0, 1.0]), np.array([[1.0, np.nan], [5.0, 7.0]])).tolist()
    [2.0, 7.0]
    """
    is_known = ~np.isnan(values)
    return ratio_or_nan(weights @ np.where(is_known, values, 0.0), weights @ is_known)


def known_mean_by_group(values: Floats, groups: np.ndarray, group_count: int) -> Floats:
    """The mean of the known values in each group, or NaN for a group with none.

    ``groups`` gives the group of each value, numbered from 0.

    >>> known_mean_by_group(np.array([1.0, 3.0, np.nan]), np.array([0, 0, 1]), group_count=2).tolist()
    [2.0, nan]
    """
    is_known = ~np.isnan(values)
    sums = np.bincount(groups[is_known], weights=values[is_known], minlength=group_count)
    counts = np.bincount(groups[is_known], minlength=group_count)
    return ratio_or_nan(sums, counts)


class ColumnMoments(NamedTuple):
    """Statistics of each column's known values. A column with none has a mean and deviation of 0."""

    known_count: np.ndarray
    mean: Floats
    #: The sample standard deviation, with n - 1 degrees of freedom.
    deviation: Floats


def column_moments(values: Floats) -> ColumnMoments:
    """The count, mean and standard deviation of the known values in each column."""
    is_known = ~np.isnan(values)
    count = is_known.sum(axis=0)
    mean = np.where(is_known, values, 0.0).sum(axis=0) / np.maximum(count, 1)
    squares = np.square(np.where(is_known, values - mean, 0.0)).sum(axis=0)
    return ColumnMoments(count, mean, deviation=np.sqrt(squares / np.maximum(count - 1, 1)))


def column_quantiles(values: Floats, count: np.ndarray) -> Floats:
    """Rows of p10, p50 and p90 for each column, given each column's count of known values.

    The result is that of ``np.nanquantile``, which is thirty times slower on arrays this small.
    """
    ordered = np.sort(values, axis=0)  # NaN sorts last.
    position = QUANTILE_LEVELS[:, None] * np.maximum(count - 1, 0)
    rank_below = np.floor(position).astype(np.intp)
    rank_above = np.ceil(position).astype(np.intp)
    below = np.take_along_axis(ordered, rank_below, axis=0)
    above = np.take_along_axis(ordered, rank_above, axis=0)
    return below + (position - rank_below) * (above - below)
