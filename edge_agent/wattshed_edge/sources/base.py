"""What the agent asks of a source of readings."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from wattshed_common.messages.readings import Reading, ShortReading

LONG_S = 300
#: 2010. A clock that reads earlier has never been set.
EARLIEST_S = 1_262_304_000


@dataclass
class Batch:
    readings: list[Reading] = field(default_factory=list)
    short_readings: list[ShortReading] = field(default_factory=list)
    #: Saved in the same transaction as the readings, and given to ``Source.open`` after a restart.
    cursors: dict[str, bytes] = field(default_factory=dict)


class Source:
    """A monitor, a file or a vendor's service. The agent calls it from one thread."""

    #: Its data will still be there later, so it is left alone while the spool cannot be written.
    can_wait = False

    def __init__(self, sites: Sequence[str] = ()) -> None:
        #: The sites known from the start. Others may turn up in its readings.
        self.sites = tuple(sites)
        #: There will be no more readings.
        self.is_finished = False
        #: What it has had to work around, by a short fixed word that suits a metric label.
        self.faults: Counter[str] = Counter()

    def open(self, cursors: Mapping[str, bytes]) -> None:
        """Carry on from where the last run left off."""

    def poll(self, now_s: float, backlog: int) -> Batch:
        """Whatever is new, without blocking. ``backlog`` readings still await their receipts."""
        raise NotImplementedError

    def problems(self, now_s: float) -> list[str]:
        """What the health check should report."""
        return []

    def close(self) -> None:
        """Let go of files and threads."""
