"""When each of a site's channels had values, over the site's whole history."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wattshed_common.messages.base import Role
from wattshed_models.core.local_time import DAY_S

#: What a span holds. ``LISTED`` is a channel that a reading named but gave no value. Imputed values are in no
#: span, because they depend on the order in which the readings arrived.
LISTED, ZERO, NOT_ZERO = range(3)


@dataclass(frozen=True, eq=False)
class Stretches:
    """Spans of time in order, joined wherever the break between two is shorter than a day."""

    starts_s: np.ndarray
    ends_s: np.ndarray

    @classmethod
    def joining(cls, starts_s: np.ndarray, ends_s: np.ndarray) -> "Stretches":
        """Join spans that are in any order, and may overlap."""
        if not len(starts_s):
            return cls(starts_s, ends_s)
        order = np.argsort(starts_s, kind="stable")
        starts_s, reach_s = starts_s[order], np.maximum.accumulate(ends_s[order])
        is_break = starts_s[1:] - reach_s[:-1] >= DAY_S
        return cls(starts_s[np.append(True, is_break)], reach_s[np.append(is_break, True)])

    @classmethod
    def union(cls, parts: Iterable["Stretches"]) -> "Stretches":
        none = np.empty(0, np.int64)
        parts = [cls(none, none), *parts]
        starts_s = np.concatenate([part.starts_s for part in parts])
        return cls.joining(starts_s, np.concatenate([part.ends_s for part in parts]))

    def spans(self) -> list[tuple[int, int]]:
        return list(zip(self.starts_s.tolist(), self.ends_s.tolist(), strict=True))

    def covered_s(self, start_s: float, end_s: float) -> float:
        """How much of a span lies within the stretches."""
        overlaps_s = np.minimum(self.ends_s, end_s) - np.maximum(self.starts_s, start_s)
        return float(np.maximum(overlaps_s, 0).sum())


@dataclass(frozen=True, eq=False)
class ChannelRecord:
    """The spans in which one channel, in one role, was read.

    A span may be one interval. It may also reach from the first to the last of the intervals of one kind that
    start on one day, which gives the same results from far fewer spans.
    """

    channel: str
    role: Role
    starts_s: np.ndarray
    ends_s: np.ndarray
    #: ``LISTED``, ``ZERO`` or ``NOT_ZERO`` for each span.
    kinds: np.ndarray

    def stretches(self, lowest_kind: int = ZERO) -> Stretches:
        """By default, the times at which the channel had measured or estimated values."""
        is_wanted = self.kinds >= lowest_kind
        return Stretches.joining(self.starts_s[is_wanted], self.ends_s[is_wanted])

    def energy_until_s(self, before_s: float) -> int:
        """The end of the last value that is not zero, among those that start before a time."""
        return int(self.ends_s[(self.kinds == NOT_ZERO) & (self.starts_s < before_s)].max(initial=0))

    def since(self, time_s: float) -> "ChannelRecord":
        is_kept = self.ends_s > time_s
        return ChannelRecord(
            self.channel, self.role, self.starts_s[is_kept], self.ends_s[is_kept], self.kinds[is_kept]
        )
