"""Describe a day's peaks as Gaussians, and cluster peaks by time of day.

The source is Ritchie, Engelbrecht and Booysen, *A data-driven household electricity synthesiser for South
Africa using enveloped sum of Gaussians* (ESoG), section 3. This module has its first two steps, and the
module ``esog`` has the rest. A *slot* is one of a day's equal intervals, such as a half hour.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from wattshed_models.core.state import Floats
from wattshed_models.synthesis.envelope import envelope

#: The least standard deviation of a peak. A Gaussian this narrow covers a single slot.
MIN_WIDTH_SLOTS = 0.25
#: The largest number of clusters that is tried. It is our own choice.
_MAX_CLUSTERS = 8


class Peaks(NamedTuple):
    """Gaussian peaks, with a row for each day and a column for each peak. Unused columns have height 0."""

    #: The slot of each peak's centre.
    times: Floats
    #: Each peak's height, in kWh per slot.
    heights: Floats
    #: The standard deviation, in slots.
    widths: Floats

    def envelope(self, slots: int) -> Floats:
        """The maximum of each day's peaks, by day and slot."""
        return envelope(self.times, self.heights, self.widths, slots=slots)

    def select(self, days: np.ndarray) -> "Peaks":
        """The peaks of the selected days."""
        return Peaks(times=self.times[days], heights=self.heights[days], widths=self.widths[days])


def fit_peaks(kwh: Floats) -> Peaks:
    """Fit a Gaussian to each local maximum in a table of day by slot.

    The Gaussian has the maximum's height, and the energy between the valleys on either side of it::

        width = energy / (height * sqrt(2 * pi))
    """
    days, slots = kwh.shape
    shape = (days, slots // 2)
    peaks = Peaks(times=np.zeros(shape), heights=np.zeros(shape), widths=np.ones(shape))
    for row, day_kwh in enumerate(kwh):
        # Rotating the day to begin and end at its lowest slot keeps any peak from being cut by midnight.
        lowest_slot = int(day_kwh.argmin())
        rotated_kwh = np.concatenate([day_kwh[lowest_slot:], day_kwh[: lowest_slot + 1]])
        maxima, _ = find_peaks(rotated_kwh)
        minima, _ = find_peaks(-rotated_kwh)
        valleys = np.concatenate([[0], minima, [slots]])
        next_valley = np.searchsorted(valleys, maxima)

        # The running sum is taken to the middle of each slot, so two peaks share the valley between them.
        running_kwh = np.cumsum(rotated_kwh) - rotated_kwh / 2
        energy_kwh = running_kwh[valleys[next_valley]] - running_kwh[valleys[next_valley - 1]]
        heights = rotated_kwh[maxima]
        columns = slice(len(maxima))
        peaks.times[row, columns] = (maxima + lowest_slot) % slots
        peaks.heights[row, columns] = heights
        peaks.widths[row, columns] = np.maximum(energy_kwh / heights / np.sqrt(2 * np.pi), MIN_WIDTH_SLOTS)
    return peaks


def cluster_by_time(times: Floats, slots: int) -> tuple[np.ndarray, Floats]:
    """Cluster peaks by k-means on their time, choosing the number of clusters by the elbow rule.

    Time of day wraps round midnight, so the day is first *cut* at the time with the fewest peaks, and treated
    as starting there. In one dimension the best clusters are runs of adjacent slots, so dynamic programming
    finds them exactly, with no random start. The elbow rule picks the number of clusters beyond which the
    error falls only slowly.

    Returns
    -------
    labels
        Each peak's cluster, numbered from 0.
    times
        Each peak's time in slots, with a day added to those before the cut, so that a cluster which spans
        midnight has a meaningful mean.
    """
    counts = np.bincount(times.astype(np.intp), minlength=slots)
    # Count the peaks near the start of each slot, where a cut could fall. The slot on each side counts in
    # full, and the next slot beyond each counts half.
    nearby_counts = counts + np.roll(counts, 1) + 0.5 * (np.roll(counts, 2) + np.roll(counts, -1))
    cut = int(np.argmin(nearby_counts))
    run_costs = _run_costs(np.roll(counts, -cut))

    # With k + 1 clusters over the slots before "end", best_costs[k][end] is the least cost, and
    # last_starts[k][end] is where the last of those clusters starts.
    best_costs = [run_costs[0]]
    last_starts = [np.zeros(slots + 1, np.intp)]
    for _ in range(_MAX_CLUSTERS - 1):
        cost_by_start = best_costs[-1][:, None] + run_costs
        best_costs.append(cost_by_start.min(axis=0))
        last_starts.append(cost_by_start.argmin(axis=0))

    cluster_count = _elbow(np.sqrt([costs[-1] for costs in best_costs]))
    edges = [slots]
    for starts in reversed(last_starts[:cluster_count]):
        edges.insert(0, int(starts[edges[0]]))
    slots_after_cut = (times - cut) % slots
    _, labels = np.unique(np.searchsorted(edges, slots_after_cut, side="right"), return_inverse=True)
    return labels, slots_after_cut + cut


def _run_costs(counts: np.ndarray) -> Floats:
    """The k-means cost of one cluster over each run of slots, by the run's start and its exclusive end.

    The cost is the peaks' summed squared distance from their mean time. It is infinite if the run ends
    before it starts.
    """
    slot = np.arange(len(counts))

    def sums_over_runs(values: np.ndarray) -> Floats:
        running = np.concatenate([[0.0], np.cumsum(values)])
        return running - running[:, None]

    peak_count = sums_over_runs(counts)
    time_sum = sums_over_runs(counts * slot)
    square_sum = sums_over_runs(counts * slot**2)
    costs = np.maximum(square_sum - time_sum**2 / np.maximum(peak_count, 1), 0.0)
    ends_before_start = np.tri(len(costs), k=-1, dtype=bool)
    return np.where(ends_before_start, np.inf, costs)


def _elbow(errors: Floats) -> int:
    """The number of clusters at the elbow of ``errors``, which holds the error with 1, 2, 3 or more clusters.

    The elbow is the point furthest below the straight line from the first error to the last.
    """
    straight_line = np.linspace(errors[0], errors[-1], len(errors))
    return 1 + int(np.argmax(straight_line - errors))
