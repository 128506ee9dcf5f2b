"""Turn samples of a counter, or of power, into energy in five-minute intervals."""

from typing import Literal

import msgspec

from wattshed_edge.sources.base import LONG_S

#: Energy shared out between samples further apart than this is an estimate.
MEASURED_GAP_S = 660
#: Snapshots of power further apart than this miss too much to count as a measurement.
DENSE_GAP_S = 65
#: Further back than this, a counter's growth is not booked.
LONGEST_GAP_S = 35 * 86_400
#: A counter that has only ever read zero, and then reads more than this, was not really at zero.
_FIRST_STEP_KWH = 1.0

CounterFault = Literal["counter_blip", "counter_reset"]


class Bin(msgspec.Struct, array_like=True):
    kwh: float = 0.0
    covered_s: float = 0.0
    is_estimated: bool = False

    @property
    def is_complete(self) -> bool:
        return self.covered_s > LONG_S - 1e-3


class Sample(msgspec.Struct, array_like=True, frozen=True):
    at_s: float
    value: float


def spread(bins: dict[int, Bin], start_s: float, end_s: float, kwh: float, is_estimated: bool) -> None:
    """Share energy evenly over a span, among the intervals that it touches."""
    for bin_start_s in range(int(start_s // LONG_S * LONG_S), int(end_s) + 1, LONG_S):
        overlap_s = min(end_s, bin_start_s + LONG_S) - max(start_s, bin_start_s)
        if overlap_s > 0:
            part = bins.setdefault(bin_start_s, Bin())
            part.kwh += kwh * overlap_s / (end_s - start_s)
            part.covered_s += overlap_s
            part.is_estimated |= is_estimated


class CounterTrack(msgspec.Struct):
    """A running total in kWh.

    A value that falls, or leaps faster than any supply could, proves nothing by itself. If the old
    count then resumes, it was a blip and is forgotten. If counting goes on from the new value, the
    meter was reset or replaced, and that is the new base.
    """

    bins: dict[int, Bin] = {}
    good: Sample | None = None
    suspect: Sample | None = None
    recent_kw: float = 0.0
    has_counted: bool = False

    def add(self, sample: Sample, max_power_kw: float) -> CounterFault | None:
        good, suspect = self.good, self.suspect
        if good is not None and sample.at_s <= (suspect or good).at_s:
            return None
        if good is None or sample.at_s - good.at_s > LONGEST_GAP_S:
            self.good, self.suspect = sample, None
            return None
        if good.value == 0 and not self.has_counted and sample.value > _FIRST_STEP_KWH:
            # The very first sample was itself the blip.
            self.good = sample
            return "counter_blip"
        if _could_follow(good, sample, max_power_kw):
            self._book(good, sample)
            return "counter_blip" if suspect else None
        if suspect and sample.value > suspect.value and _could_follow(suspect, sample, max_power_kw):
            self._bridge(good, suspect, sample)
            self._book(suspect, sample)
            return "counter_reset"
        if suspect is None or sample.value != suspect.value:
            self.suspect = sample
        return None

    def _book(self, earlier: Sample, later: Sample) -> None:
        kwh, gap_s = later.value - earlier.value, later.at_s - earlier.at_s
        spread(self.bins, earlier.at_s, later.at_s, kwh, is_estimated=kwh > 0 and gap_s > MEASURED_GAP_S)
        self.good, self.suspect, self.recent_kw = later, None, kwh * 3600 / gap_s
        self.has_counted |= kwh > 0

    def _bridge(self, before: Sample, reset: Sample, after: Sample) -> None:
        """What was used across a reset was never counted. A short span takes its neighbours' rate."""
        gap_s = reset.at_s - before.at_s
        if gap_s <= MEASURED_GAP_S:
            after_kw = (after.value - reset.value) * 3600 / (after.at_s - reset.at_s)
            spread(self.bins, before.at_s, reset.at_s, (self.recent_kw + after_kw) / 2 * gap_s / 3600, True)


def _could_follow(earlier: Sample, later: Sample, max_power_kw: float) -> bool:
    gap_s = later.at_s - earlier.at_s
    growth_kwh = later.value - earlier.value
    return 0 <= growth_kwh <= max_power_kw * max(gap_s, 60) / 3600


class PowerTrack(msgspec.Struct):
    """Signed power in kW, integrated with each direction kept apart."""

    forward: dict[int, Bin] = {}
    reverse: dict[int, Bin] = {}
    last: Sample | None = None

    def add(self, sample: Sample, longest_gap_s: float, holds: bool) -> None:
        """``holds``: a value stands until the next, as when a source publishes on change."""
        last = self.last
        if last is not None and sample.at_s < last.at_s:
            return
        self.last = sample
        if last is None or not 0 < sample.at_s - last.at_s <= longest_gap_s:
            return
        is_estimated = not holds and sample.at_s - last.at_s > DENSE_GAP_S
        change_s = sample.at_s if holds else (last.at_s + sample.at_s) / 2
        for start_s, end_s, power_kw in (
            (last.at_s, change_s, last.value),
            (change_s, sample.at_s, sample.value),
        ):
            kwh = power_kw * (end_s - start_s) / 3600
            spread(self.forward, start_s, end_s, max(kwh, 0.0), is_estimated)
            spread(self.reverse, start_s, end_s, max(-kwh, 0.0), is_estimated)
