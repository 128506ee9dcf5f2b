"""The length of intervals, from the spacing of their times."""

import numpy as np

from wattshed_models.core.local_time import DAY_S

USUAL_STEPS_S = (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600, DAY_S)
#: So many equal gaps in a row are a change of step, and not missing rows.
_LEAST_RUN = 12


def commonest_gap_s(times_s: np.ndarray) -> int | None:
    gaps_s, counts = np.unique(np.diff(np.unique(times_s)), return_counts=True)
    return int(gaps_s[counts.argmax()]) if gaps_s.size else None


def without_jitter(times_s: np.ndarray) -> np.ndarray:
    """Times moved onto their regular marks, if all lie within a tenth of a step of one."""
    distinct_s = np.unique(times_s)
    if len(distinct_s) < 2:
        return times_s
    gaps_s = np.diff(distinct_s)
    step_s = min(USUAL_STEPS_S, key=lambda step_s: abs(step_s - float(np.median(gaps_s))))
    off_s = (distinct_s + step_s // 2) % step_s - step_s // 2
    is_jittered = (gaps_s % step_s).any() or np.abs(off_s).max() < 60
    if is_jittered and np.abs(off_s).max() <= min(step_s / 10, 120):
        return (times_s + step_s // 2) // step_s * step_s
    return times_s


def steps_s(times_s: np.ndarray, are_ends: bool) -> np.ndarray | None:
    """Each time's interval, allowing for gaps and a change of step. None if there is no regular spacing."""
    distinct_s, rows = np.unique(-times_s if are_ends else times_s, return_inverse=True)
    gaps_s = np.diff(distinct_s)
    if not gaps_s.size:
        return None
    run_starts = np.flatnonzero(np.diff(gaps_s, prepend=0))
    run_lengths = np.diff(run_starts, append=len(gaps_s))
    is_step = (np.repeat(run_lengths, run_lengths) >= _LEAST_RUN) & (gaps_s <= 3600)
    if not is_step.any():
        is_step = gaps_s == (gaps_s.min() if gaps_s.min() in USUAL_STEPS_S else commonest_gap_s(distinct_s))
    else:
        is_step |= gaps_s == gaps_s[is_step].min()
    latest = np.maximum.accumulate(np.where(is_step, np.arange(len(gaps_s)), -1))
    lengths_s = gaps_s[np.where(latest < 0, is_step.argmax(), latest)]
    if (gaps_s % lengths_s.min()).any() or is_step.mean() < 0.3 or lengths_s.max() > DAY_S:
        return None
    return np.append(np.minimum(lengths_s, gaps_s), lengths_s[-1])[rows]
