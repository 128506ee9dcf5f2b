"""Assign each home a standard charger level by k-means, and extract the charging at that level.

A home's *uplift* is its load with the car less its load without it, in kW for each half hour. A *level* is a
standard charger power, such as 7.4 kW. The *tolerance* on it is a share of the home's peak before the car.
"""

from collections.abc import Sequence

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.ev.sessions import runs_of
from wattshed_models.ev.study.homes import HALF_HOUR_H, StudyHome
from wattshed_models.ev.study.options import StudyOptions
from wattshed_models.ev.window import HALF_HOURS_PER_DAY

_MAX_ITERATIONS = 200
#: Sums of rounded readings can fall just short of a level that they meet exactly.
_ROUNDING_KW = 1e-9


def find_charging(homes: Sequence[StudyHome], options: StudyOptions) -> None:
    """Set ``charger_kw`` and ``charging_kw`` for each home that has any possible charging.

    The possible charging of all the homes is clustered together. Each cluster takes the nearest standard
    level, and each home takes the level that it shows most often. Its charging is then its uplift
    wherever that stays near the level for long enough, capped at the level plus the tolerance.
    """
    levels_kw = np.unique(options.levels_kw)
    candidates_by_home_kw = [_candidate_uplifts_kw(home, options) for home in homes]
    all_candidates_kw = np.concatenate([np.empty(0), *candidates_by_home_kw])
    centres_kw = k_means(all_candidates_kw, initial_centres=levels_kw)
    level_of_cluster = _nearest_index(centres_kw, levels_kw)

    for home, candidates_kw in zip(homes, candidates_by_home_kw, strict=True):
        if not len(candidates_kw):
            continue
        candidate_levels = level_of_cluster[_nearest_index(candidates_kw, centres_kw)]
        home.charger_kw = float(levels_kw[np.bincount(candidate_levels).argmax()])
        max_kw = home.charger_kw + options.tolerance * home.earlier_peak_kw
        is_charging = _is_sustained(home, home.charger_kw, options)
        # Multiplying by the mask keeps unmeasured half hours NaN.
        home.charging_kw = np.clip(home.uplift_kw, 0, max_kw) * is_charging


def k_means(values: Floats, initial_centres: Floats) -> Floats:
    """Cluster centres by Lloyd's algorithm in one dimension, from initial centres in ascending order.

    A centre with no members does not move.

    >>> k_means(np.array([2.0, 3.0, 6.0, 7.0]), initial_centres=np.array([2.3, 7.4, 22.0])).tolist()
    [2.5, 6.5, 22.0]
    """
    centres = initial_centres.astype(float)
    for _ in range(_MAX_ITERATIONS):
        cluster = _nearest_index(values, centres)
        counts = np.bincount(cluster, minlength=len(centres))
        sums = np.bincount(cluster, weights=values, minlength=len(centres))
        new_centres = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
        if np.array_equal(new_centres, centres):
            break
        centres = new_centres
    return centres


def _is_sustained(home: StudyHome, level_kw: float, options: StudyOptions) -> np.ndarray:
    """Mark the half hours in which the uplift stays above a level, less the tolerance, for long enough."""
    min_kw = max(level_kw - options.tolerance * home.earlier_peak_kw, 0.0)
    is_above = (home.uplift_kw >= min_kw - _ROUNDING_KW) & (home.uplift_kw > 0)
    for first, end in runs_of(is_above):
        minutes = (end - first) * HALF_HOUR_H * 60
        is_above[first:end] = minutes >= options.min_minutes
    return is_above


def _candidate_uplifts_kw(home: StudyHome, options: StudyOptions) -> Floats:
    """The uplifts that could be charging, from the home's busy parts of the day.

    A part of the day is busy if it has at least as many half hours of possible charging as the average part.
    """
    is_possible = _is_sustained(home, min(options.levels_kw), options)
    day_part = home.halves.half_hour_of_day * options.day_parts // HALF_HOURS_PER_DAY
    counts = np.bincount(day_part[is_possible], minlength=options.day_parts)
    is_busy_part = counts >= counts.mean()
    return home.uplift_kw[is_possible & is_busy_part[day_part]]


def _nearest_index(values: Floats, ascending: Floats) -> np.ndarray:
    """For each value, the index of the nearest element of ``ascending``."""
    midpoints = (ascending[1:] + ascending[:-1]) / 2
    return np.searchsorted(midpoints, values)
