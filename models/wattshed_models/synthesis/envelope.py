"""The two parts of an enveloped sum of Gaussians: the peaks' envelope, and the floor under it."""

import numpy as np

from wattshed_models.core.state import Floats


def envelope(times: Floats, heights: Floats, widths: Floats, slots: int) -> Floats:
    """The maximum of each day's Gaussians, which wrap round midnight.

    Arguments have a row per day and a column per peak, with times and widths in slots. A peak that
    a day lacks has no height.
    """
    highest = np.zeros((len(times), slots), np.float32)
    slot = np.arange(slots, dtype=np.float32)
    for time, height, width in zip(*(np.float32(each).T for each in (times, heights, widths)), strict=True):
        days = np.flatnonzero(height)
        distance = np.abs(slot - time[days, None] % slots)
        deviations = np.minimum(distance, slots - distance) / width[days, None]
        # Capped because numbers near underflow are slow.
        peak = height[days, None] * np.exp(-0.5 * np.minimum(deviations, 9.0) ** 2)
        highest[days] = np.maximum(highest[days], peak)
    return highest.astype(np.float64)


def with_floor(peaks: Floats, shape: Floats, totals: Floats) -> Floats:
    """Each day raised onto the multiple of ``shape`` that brings its sum to its total.

    A day whose peaks already exceed the total is left as it is. The sum is convex and piecewise
    linear in the floor's height, so the height is the least that any one piece asks for.
    """
    shape = np.broadcast_to(np.maximum(shape, 1e-9), peaks.shape)
    order = np.argsort(peaks / shape, axis=1)
    above = peaks.sum(axis=1, keepdims=True) - np.take_along_axis(peaks, order, 1).cumsum(axis=1)
    heights = (totals[:, None] - above) / np.take_along_axis(shape, order, 1).cumsum(axis=1)
    return np.maximum(peaks, heights.min(axis=1, keepdims=True) * shape)
