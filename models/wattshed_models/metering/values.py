"""One channel's values, and their energy in the steps of a regular series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattshed_common.messages.base import QUALITIES, Role
from wattshed_models.core.state import Floats
from wattshed_models.metering.records import LISTED, NOT_ZERO, ZERO, ChannelRecord

#: A series has no step shorter than this, which bounds its length.
SHORTEST_STEP_S = 60


class SteppedValues(NamedTuple):
    """Arrays with an entry for each step."""

    #: NaN where any part of the step has no value.
    kwh: Floats
    #: The worst quality within the step, as an index into ``QUALITIES``.
    quality: np.ndarray
    #: The length of the longest interval that has a share in the step.
    interval_s: np.ndarray


@dataclass(frozen=True, eq=False)
class ChannelValues:
    """The values of one channel in one role. They are in time order, and do not overlap."""

    channel: str
    role: Role
    starts_s: np.ndarray
    durations_s: np.ndarray
    #: NaN where the quality is ``missing``.
    kwh: Floats
    #: Indices into ``QUALITIES``.
    quality: np.ndarray

    @property
    def ends_s(self) -> np.ndarray:
        return self.starts_s + self.durations_s

    def record(self) -> ChannelRecord:
        """When the channel was read, given that these are all the values it has."""
        kinds = np.where(np.isnan(self.kwh), LISTED, np.where(self.kwh == 0, ZERO, NOT_ZERO))
        is_read = self.quality != QUALITIES.index("imputed")
        return ChannelRecord(
            self.channel, self.role, self.starts_s[is_read], self.ends_s[is_read], kinds[is_read]
        )

    def between(self, edges_s: np.ndarray) -> SteppedValues:
        """The energy between consecutive edges. A value that crosses an edge is split pro rata."""
        starts_s, ends_s = self.starts_s, self.ends_s
        # Cut the values at the edges, so that each piece lies in one step.
        cuts_s = np.unique(np.concatenate([edges_s, starts_s, ends_s]))
        cuts_s = cuts_s[(cuts_s >= edges_s[0]) & (cuts_s <= edges_s[-1])]
        row = starts_s.searchsorted(cuts_s[:-1], "right") - 1
        is_known = (row >= 0) & (cuts_s[:-1] < ends_s[row]) & ~np.isnan(self.kwh[row])
        piece_kwh = self.kwh[row] * (np.diff(cuts_s) / self.durations_s[row])

        first_pieces = cuts_s.searchsorted(edges_s[:-1])
        return SteppedValues(
            kwh=np.add.reduceat(np.where(is_known, piece_kwh, np.nan), first_pieces),
            quality=np.minimum.reduceat(np.where(is_known, self.quality[row], 0), first_pieces),
            interval_s=np.maximum.reduceat(np.where(is_known, self.durations_s[row], 0), first_pieces),
        )


def common_step_s(channels: Sequence[ChannelValues]) -> int:
    """The longest step on whose boundaries every value begins and ends."""
    first_s = min(int(values.starts_s[0]) for values in channels)
    lengths_s = [np.append(values.durations_s, values.starts_s - first_s) for values in channels]
    return math.gcd(*(int(np.gcd.reduce(own_s)) for own_s in lengths_s))


def finest_steps(channels: Sequence[ChannelValues]) -> tuple[int, int]:
    """A start and a step that merge no two values, so that import and export are not netted between them.

    Values that do not fit steps of whole minutes are summed by the minute.
    """
    first_s = min(int(values.starts_s[0]) for values in channels)
    step_s = common_step_s(channels)
    if step_s % SHORTEST_STEP_S:
        return first_s - first_s % SHORTEST_STEP_S, SHORTEST_STEP_S
    return first_s, step_s
