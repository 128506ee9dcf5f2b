"""The two parts of a day in the enveloped sum of Gaussians: the envelope of its peaks, and a floor.

The source is Ritchie, Engelbrecht and Booysen, *A data-driven household electricity synthesiser for South
Africa using enveloped sum of Gaussians*, section 3. A *slot* is one of a day's equal intervals, such as a
half hour. The *floor* is the background load between the peaks.
"""

import numpy as np

from wattshed_models.core.state import Floats

#: A Gaussian is not evaluated beyond this many standard deviations, because numbers near underflow are slow.
_MAX_DEVIATIONS = 9.0
#: A floor's shape is raised to at least this, because it is used as a divisor.
_MIN_SHAPE = 1e-9


def envelope(times: Floats, heights: Floats, widths: Floats, slots: int) -> Floats:
    """The maximum of each day's Gaussian peaks, by day and slot. The peaks wrap round midnight.

    Each peak is ``height * exp(-0.5 * ((slot - time) / width) ** 2)``. The paper's equations 1 and 3 omit
    the square.

    Parameters
    ----------
    times, heights, widths
        A row for each day and a column for each peak. Times and widths are in slots, and heights are in the
        unit of the result. A day with fewer peaks is padded with heights of zero.
    slots
        The number of slots in a day.

    Examples
    --------
    >>> envelope(np.array([[0.0]]), np.array([[2.0]]), np.array([[1.0]]), slots=4).round(2).tolist()
    [[2.0, 1.21, 0.27, 1.21]]
    """
    highest = np.zeros((len(times), slots), np.float32)
    slot = np.arange(slots, dtype=np.float32)
    times, heights, widths = (np.asarray(values, np.float32) for values in (times, heights, widths))
    for time, height, width in zip(times.T, heights.T, widths.T, strict=True):
        days = np.flatnonzero(height)
        distance = np.abs(slot - time[days, None] % slots)
        deviations = np.minimum(distance, slots - distance) / width[days, None]
        peak = height[days, None] * np.exp(-0.5 * np.minimum(deviations, _MAX_DEVIATIONS) ** 2)
        highest[days] = np.maximum(highest[days], peak)
    return highest.astype(np.float64)


def with_floor(peaks: Floats, shape: Floats, totals: Floats) -> Floats:
    """Raise each day to ``max(peaks, scale * shape)``, with the scale that makes it sum to its total.

    ``peaks`` is by day and slot. A day whose peaks already exceed its total is left as it is.

    The paper raises the floor in steps, but the scale can be solved for. The day's sum is convex and
    piecewise linear in the scale, so the answer is the lowest scale at which any piece reaches the total.

    >>> with_floor(np.array([[4.0, 0.0, 0.0]]), shape=np.ones(3), totals=np.array([6.0])).tolist()
    [[4.0, 1.0, 1.0]]
    """
    shape = np.broadcast_to(np.maximum(shape, _MIN_SHAPE), peaks.shape)
    # As the scale rises, the floor overtakes the peaks one slot at a time, in this order. Each slot that is
    # overtaken (covered) starts a new linear piece of the day's sum.
    order = np.argsort(peaks / shape, axis=1)
    covered_peaks = np.take_along_axis(peaks, order, axis=1).cumsum(axis=1)
    covered_shape = np.take_along_axis(shape, order, axis=1).cumsum(axis=1)
    uncovered_peaks = peaks.sum(axis=1, keepdims=True) - covered_peaks
    scale_by_piece = (totals[:, None] - uncovered_peaks) / covered_shape
    return np.maximum(peaks, scale_by_piece.min(axis=1, keepdims=True) * shape)
