"""Move readings from the sources into the spool, buffering them in memory while the disk is full.

The spool is the agent's queue of readings on disk. A cursor is a saved record of how far a source has read,
from which it resumes after a restart.
"""

import logging
from collections import Counter, deque
from collections.abc import Mapping, Sequence

from wattshed_common.messages.readings import Reading, ShortReading
from wattshed_edge.sources.base import Batch, Source
from wattshed_edge.uplink.spool import Spool, SpoolWriteError

log = logging.getLogger(__name__)

#: The most readings held in memory for each source: seventeen days of one site's five-minute readings.
MAX_BUFFERED_READINGS = 5000


class Intake:
    """Polls the sources, and writes their readings and cursors to the spool."""

    def __init__(self, spool: Spool, sources: Sequence[Source]) -> None:
        self.sources = sources
        self.spooled = self.dropped = 0
        #: Why the spool cannot be written, or an empty string if it can.
        self.error = ""
        self._spool = spool
        self._buffers: dict[Source, deque[Batch]] = {source: deque() for source in sources}
        self._buffered_counts: Counter[Source] = Counter()
        self._unsaved_cursors: dict[str, bytes] = {}

    @property
    def buffered(self) -> int:
        """The number of readings that are buffered in memory."""
        return self._buffered_counts.total()

    @property
    def is_finished(self) -> bool:
        return all(source.is_finished and not buffer for source, buffer in self._buffers.items())

    def poll(self, now_s: float) -> list[ShortReading]:
        """Poll each source and buffer its readings. Returns the short readings, which are never spooled."""
        short_readings = []
        for source, buffer in self._buffers.items():
            if source.is_finished or (buffer and source.can_wait):
                continue
            batch = source.poll(now_s, self._spool.depth)
            short_readings += batch.short_readings
            if batch.readings or batch.cursors:
                buffer.append(Batch(batch.readings, [], batch.cursors))
                self._buffered_counts[source] += len(batch.readings)
                self._drop_excess(source)
        return short_readings

    def store(self, cursors: Mapping[str, bytes]) -> list[Reading]:
        """Write the cursors and as many buffered readings as fit, and return the readings written."""
        stored: list[Reading] = []
        self._unsaved_cursors |= cursors
        try:
            if self._unsaved_cursors:
                self._spool.append([], self._unsaved_cursors)
                self._unsaved_cursors = {}
            for source, buffer in self._buffers.items():
                while buffer:
                    self._spool.append(buffer[0].readings, buffer[0].cursors)
                    self._buffered_counts[source] -= len(buffer[0].readings)
                    stored += buffer.popleft().readings
        except SpoolWriteError as error:
            if not self.error:
                log.error("%s; holding new readings in memory until there is room", error)
            self.error = str(error)
        else:
            self.error = ""
        self.spooled += len(stored)
        return stored

    def _drop_excess(self, source: Source) -> None:
        """Drop a source's oldest batches until it is within the limit, but keep their cursors."""
        buffer = self._buffers[source]
        while len(buffer) > 1 and max(self._buffered_counts[source], len(buffer)) > MAX_BUFFERED_READINGS:
            oldest = buffer.popleft()
            buffer[0].cursors = oldest.cursors | buffer[0].cursors
            self._buffered_counts[source] -= len(oldest.readings)
            if oldest.readings and not self.dropped:
                log.error("no room on disk or in memory: the oldest unwritten readings are being lost")
            self.dropped += len(oldest.readings)
