"""The interface that every source of readings implements.

A cursor is a saved record of how far a source has read, from which it resumes after a restart. Cursors are
kept in the spool, the queue on disk in which readings wait until the service confirms them.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from wattshed_common.messages.readings import Reading, ShortReading

#: The duration of the intervals that monitors' readings cover.
READING_INTERVAL_S = 300
#: The start of 2010. A clock that reads earlier than this has never been set.
EARLIEST_S = 1_262_304_000


@dataclass
class Batch:
    """What one poll of a source produced."""

    readings: list[Reading] = field(default_factory=list)
    short_readings: list[ShortReading] = field(default_factory=list)
    #: The source's progress, by name. It is saved with the readings, and passed to ``open`` after a restart.
    cursors: dict[str, bytes] = field(default_factory=dict)


class Source:
    """A monitor, a file or a vendor's service. The agent calls it from one thread."""

    #: True if the source's data can be fetched later, so it is not polled while the spool is unwritable.
    can_wait = False

    def __init__(self, sites: Sequence[str] = ()) -> None:
        #: The sites known at the start. The source's readings may introduce others.
        self.sites = tuple(sites)
        #: True once there will be no more readings.
        self.is_finished = False
        #: The number of faults of each kind that the source has handled. The kinds are metric labels.
        self.faults: Counter[str] = Counter()

    def open(self, cursors: Mapping[str, bytes]) -> None:
        """Start, resuming from the cursors that the last run saved."""

    def poll(self, now_s: float, backlog: int) -> Batch:
        """Return whatever is new, without blocking. ``backlog`` is the number of unconfirmed readings."""
        raise NotImplementedError

    def problems(self, now_s: float) -> list[str]:
        """Return the current faults, for the health check."""
        return []

    def close(self) -> None:
        """Close any files and stop any threads."""
