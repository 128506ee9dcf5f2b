"""Give each home a charger level by k-means, and keep the part of its uplift that reaches that level."""

from collections.abc import Sequence

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.ev.sessions import runs_of
from wattshed_models.ev.study.homes import HOURS_PER_HALF, StudyHome
from wattshed_models.ev.study.options import StudyOptions
from wattshed_models.ev.window import HALVES_PER_DAY

_MOST_ITERATIONS = 200


def _sustained(home: StudyHome, level_kw: float, options: StudyOptions) -> np.ndarray:
    """Where the uplift stays above the level, less its tolerance, for long enough."""
    least_kw = max(level_kw - options.tolerance * home.earlier_peak_kw, 0.0)
    # Sums of rounded readings can fall a hair short of a level that they meet exactly.
    reached = (home.uplift_kw >= least_kw - 1e-9) & (home.uplift_kw > 0)
    for first, end in runs_of(reached):
        reached[first:end] = (end - first) * HOURS_PER_HALF * 60 >= options.min_minutes
    return reached


def _candidates_kw(home: StudyHome, options: StudyOptions) -> Floats:
    """Possible charging in the parts of the day that have at least their share of it."""
    possible = _sustained(home, min(options.levels_kw), options)
    part = home.halves.half_of_day * options.day_parts // HALVES_PER_DAY
    counts = np.bincount(part[possible], minlength=options.day_parts)
    return home.uplift_kw[possible & (counts >= counts.mean())[part]]


def _nearest(values: Floats, ascending: Floats) -> np.ndarray:
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, values)


def k_means(values: Floats, start: Floats) -> Floats:
    """Lloyd's iteration in one dimension, from ascending centres. One with no members stays put."""
    centres = start.astype(float)
    for _ in range(_MOST_ITERATIONS):
        cluster = _nearest(values, centres)
        counts = np.bincount(cluster, minlength=len(centres))
        sums = np.bincount(cluster, values, len(centres))
        moved = np.where(counts > 0, sums / np.maximum(counts, 1), centres)
        if np.array_equal(moved, centres):
            break
        centres = moved
    return centres


def find_charging(homes: Sequence[StudyHome], options: StudyOptions) -> None:
    """Set ``charger_kw`` and ``charging_kw`` for each home that has any possible charging."""
    levels_kw = np.unique(options.levels_kw)
    candidates_kw = [_candidates_kw(home, options) for home in homes]
    centres_kw = k_means(np.concatenate([[], *candidates_kw]), levels_kw)
    level_of_cluster = _nearest(centres_kw, levels_kw)
    for home, own_kw in zip(homes, candidates_kw, strict=True):
        if len(own_kw):
            home.charger_kw = float(
                levels_kw[np.bincount(level_of_cluster[_nearest(own_kw, centres_kw)]).argmax()]
            )
            most_kw = home.charger_kw + options.tolerance * home.earlier_peak_kw
            # A product, not a choice, so that unmeasured half hours stay NaN.
            home.charging_kw = np.clip(home.uplift_kw, 0, most_kw) * _sustained(
                home, home.charger_kw, options
            )
