"""A day's peaks as Gaussians, and clusters of them by time of day."""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from wattshed_models.core.state import Floats
from wattshed_models.synthesis.envelope import envelope

#: In slots. A Gaussian this narrow is a single slot.
NARROWEST = 0.25
_MOST_CLUSTERS = 8


class Peaks(NamedTuple):
    """A row per day and a column per peak, padded with peaks of no height. Times and widths are in slots."""

    times: Floats
    heights: Floats
    widths: Floats

    def envelope(self, slots: int) -> Floats:
        return envelope(self.times, self.heights, self.widths, slots)

    def on(self, days: np.ndarray) -> "Peaks":
        return Peaks(*(column[days] for column in self))


def fit_peaks(kwh: Floats) -> Peaks:
    """A Gaussian for each peak, as high as it and holding the energy between the valleys on each side."""
    days, slots = kwh.shape
    peaks = Peaks(np.zeros((days, slots // 2)), np.zeros((days, slots // 2)), np.ones((days, slots // 2)))
    for row, day_kwh in enumerate(kwh):
        # Begun at its lowest point, a day has no peak across its ends.
        first = int(day_kwh.argmin())
        turned = np.concatenate([day_kwh[first:], day_kwh[: first + 1]])
        tops = find_peaks(turned)[0]
        valleys = np.concatenate([[0], find_peaks(-turned)[0], [slots]])
        following = np.searchsorted(valleys, tops)
        summed = np.cumsum(turned) - turned / 2
        energy = summed[valleys[following]] - summed[valleys[following - 1]]
        peaks.times[row, : len(tops)] = (tops + first) % slots
        peaks.heights[row, : len(tops)] = turned[tops]
        peaks.widths[row, : len(tops)] = np.maximum(energy / turned[tops] / np.sqrt(2 * np.pi), NARROWEST)
    return peaks


def cluster_by_time(times: Floats, slots: int) -> tuple[np.ndarray, Floats]:
    """Each peak's cluster by k-means and the elbow rule, and its time unwrapped to match.

    The day is cut open where peaks are fewest. In one dimension the best clusters are runs of slots,
    so dynamic programming finds them exactly, with no random start.
    """
    counts = np.bincount(times.astype(np.intp), minlength=slots)
    cut = int(np.argmin(counts + np.roll(counts, 1) + 0.5 * (np.roll(counts, 2) + np.roll(counts, -1))))
    run_cost = _run_costs(np.roll(counts, -cut))
    costs, starts = [run_cost[0]], [np.zeros(slots + 1, np.intp)]
    for _ in range(_MOST_CLUSTERS - 1):
        options = costs[-1][:, None] + run_cost
        costs.append(options.min(axis=0))
        starts.append(options.argmin(axis=0))
    edges = [slots]
    for start in reversed(starts[: _elbow(np.sqrt([cost[-1] for cost in costs]))]):
        edges.insert(0, int(start[edges[0]]))
    position = (times - cut) % slots
    return np.unique(np.searchsorted(edges, position, side="right"), return_inverse=True)[1], position + cut


def _run_costs(counts: np.ndarray) -> Floats:
    """The summed squared distance to their mean, of the peaks from one slot up to another."""
    slot = np.arange(len(counts))
    running = (np.concatenate([[0.0], np.cumsum(counts * slot**power)]) for power in range(3))
    number, total, squares = (each - each[:, None] for each in running)
    cost = np.maximum(squares - total**2 / np.maximum(number, 1), 0.0)
    return np.where(np.tri(len(cost), k=-1, dtype=bool), np.inf, cost)


def _elbow(errors: Floats) -> int:
    """The number of clusters whose error lies furthest under the line from the first to the last."""
    return 1 + int(np.argmax(np.linspace(errors[0], errors[-1], len(errors)) - errors))
