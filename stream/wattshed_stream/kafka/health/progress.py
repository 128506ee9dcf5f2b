"""Notice a partition that is assigned to a worker but whose new records are not being processed."""

from collections.abc import Collection, Mapping
from time import monotonic
from typing import NamedTuple


class _LastProgress(NamedTuple):
    #: The next offset to process, or ``None`` while the partition is not loaded.
    offset: int | None
    #: Where the log ended then.
    end: int
    at_s: float


class ProgressWatch:
    """How long each of a worker's partitions has had records waiting without processing any."""

    def __init__(self) -> None:
        self._last: dict[int, _LastProgress] = {}

    def update(self, assigned: Collection[int], offsets: Mapping[int, int], ends: Mapping[int, int]) -> None:
        """Take the loaded partitions' next offsets, and the offsets at which all the logs end."""
        updated = {}
        for index in ends.keys() & assigned:
            offset, last = offsets.get(index), self._last.get(index)
            # A partition is loaded when its first record is delivered, which needs a new one to be written.
            is_waiting = (
                last and offset == last.offset and ends[index] > (last.end if offset is None else offset)
            )
            updated[index] = last if last and is_waiting else _LastProgress(offset, ends[index], monotonic())
        self._last = updated

    def stalled(self, for_s: float) -> list[int]:
        """Return the partitions that have waited for at least this long."""
        return sorted(index for index, last in self._last.items() if monotonic() - last.at_s >= for_s)
