"""Infer the length of intervals from the spacing of their times, for files that do not state it."""

import numpy as np

from wattshed_models.core.local_time import DAY_S, HOUR_S

#: The steps at which meters and loggers record.
USUAL_STEPS_S = (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800, HOUR_S, DAY_S)
#: A gap between times is taken to be the meter's step if it occurs this many times in succession. A shorter
#: run of equal gaps may be caused by missing rows.
_MIN_RUN_OF_STEPS = 12
#: If a smaller share of the gaps than this are one step long, the times are irregular.
_MIN_REGULAR_SHARE = 0.3
#: Jitter is a logger's small error in timing. It is at most a tenth of a step, and at most this.
_MAX_JITTER_S = 120
#: If all the times are late by the same amount, that counts as jitter only if the delay is less than this.
_MAX_CONSTANT_DELAY_S = 60


def split_into_pieces(piece_counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut each of some spans into pieces. Returns each piece's span, and its number within that span.

    >>> [indices.tolist() for indices in split_into_pieces(np.array([2, 3]))]
    [[0, 0, 1, 1, 1], [0, 1, 0, 1, 2]]
    """
    span = np.repeat(np.arange(len(piece_counts)), piece_counts)
    first_pieces = np.cumsum(piece_counts) - piece_counts
    return span, np.arange(len(span)) - first_pieces[span]


def commonest_gap_s(times_s: np.ndarray) -> int | None:
    """The commonest gap between successive distinct times, or None if there is only one time."""
    gaps_s, counts = np.unique(np.diff(np.unique(times_s)), return_counts=True)
    return int(gaps_s[counts.argmax()]) if gaps_s.size else None


def without_jitter(times_s: np.ndarray) -> np.ndarray:
    """Move the times onto multiples of their step, if all are near one, as with a polling logger.

    >>> without_jitter(np.array([2, 299, 603])).tolist()
    [0, 300, 600]
    """
    distinct_s = np.unique(times_s)
    if len(distinct_s) < 2:
        return times_s
    gaps_s = np.diff(distinct_s)
    median_gap_s = float(np.median(gaps_s))
    step_s = min(USUAL_STEPS_S, key=lambda usual_s: abs(usual_s - median_gap_s))
    snapped_s = (times_s + step_s // 2) // step_s * step_s
    max_shift_s = np.abs(times_s - snapped_s).max()
    has_uneven_gaps = (gaps_s % step_s).any()
    is_jittered = has_uneven_gaps or max_shift_s < _MAX_CONSTANT_DELAY_S
    return snapped_s if is_jittered and max_shift_s <= min(step_s / 10, _MAX_JITTER_S) else times_s


def steps_s(times_s: np.ndarray, are_ends: bool) -> np.ndarray | None:
    """The length of each time's interval, allowing for missing rows and a change of step.

    None if the times have no regular spacing.

    >>> steps_s(np.array([0, 1800, 3600, 9000]), are_ends=False).tolist()
    [1800, 1800, 1800, 1800]
    """
    # If a time marks an end, its interval lies before it. Reversing time lets the gap after each time serve
    # for both cases.
    distinct_s, index_of_time = np.unique(-times_s if are_ends else times_s, return_inverse=True)
    gaps_s = np.diff(distinct_s)
    if not gaps_s.size:
        return None
    is_step = _which_gaps_are_steps(distinct_s, gaps_s)
    # Across missing rows, the step is the most recent one. Gaps before the first step take the first step.
    last_step_index = np.maximum.accumulate(np.where(is_step, np.arange(len(gaps_s)), -1))
    lengths_s = gaps_s[np.where(last_step_index < 0, is_step.argmax(), last_step_index)]
    is_off_grid = (gaps_s % lengths_s.min()).any()
    if is_off_grid or is_step.mean() < _MIN_REGULAR_SHARE or lengths_s.max() > DAY_S:
        return None
    # No interval may reach past the next time. The last time has no gap after it, and keeps the last step.
    return np.append(np.minimum(lengths_s, gaps_s), lengths_s[-1])[index_of_time]


def _which_gaps_are_steps(distinct_s: np.ndarray, gaps_s: np.ndarray) -> np.ndarray:
    """Which gaps are one interval long, and so span no missing rows."""
    run_starts = np.flatnonzero(np.diff(gaps_s, prepend=0))
    run_lengths = np.diff(run_starts, append=len(gaps_s))
    is_in_long_run = (np.repeat(run_lengths, run_lengths) >= _MIN_RUN_OF_STEPS) & (gaps_s <= HOUR_S)
    if is_in_long_run.any():
        return is_in_long_run | (gaps_s == gaps_s[is_in_long_run].min())
    # A short or patchy series has no long run, so go by its shortest gap, or else by its commonest.
    step_s = gaps_s.min() if gaps_s.min() in USUAL_STEPS_S else commonest_gap_s(distinct_s)
    return gaps_s == step_s
