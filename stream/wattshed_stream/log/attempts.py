"""Count the times that a process has died at each place in a partition's log.

A process that is killed cannot say why, so it stores a note of each step before taking it. The partition's
next owner finds that note, and takes the same step in smaller ones: a span of records, then one record, then
one message. Only a message, or one site's share of a tick, is ever blamed. Its note is replaced as soon as it
is done, and only deaths in a row are counted, so that kills from outside do not add up against it.
"""

from typing import Literal

import msgspec

from wattshed_stream.log.records import DECODE_ERRORS

#: Ordinary work costs one note for this many records.
SPAN_RECORDS = 256


class LogStep(msgspec.Struct, frozen=True):
    """Some work on the records from ``offset`` up to ``end``."""

    size: Literal["span", "record", "message"]
    offset: int
    end: int
    #: The message's position in its record.
    message: int = 0
    #: A digest of the site that a tick was being applied to, if any.
    site_digest: str = ""


class _StoredAttempts(msgspec.Struct, frozen=True):
    under_way: LogStep | None = None
    deaths: tuple[tuple[LogStep, int], ...] = ()


class Attempts:
    """The step under way in one partition, and the deaths in each step that has not been completed since.

    ``stored`` is the last note of the partition's previous owner, whose log now ends at ``end_offset``.
    """

    def __init__(self, stored: bytes | None, end_offset: int) -> None:
        try:
            previous = msgspec.json.decode(stored or b"{}", type=_StoredAttempts)
        except DECODE_ERRORS:  # Counting starts again, which only delays the verdict.
            previous = _StoredAttempts()
        self._under_way: LogStep | None = None
        self.deaths = {step: count for step, count in previous.deaths if step.offset < end_offset}
        for earlier in list(self.deaths):
            if earlier.size == "message" and earlier != previous.under_way:
                del self.deaths[earlier]
        if (step := previous.under_way) and step.offset < end_offset:
            # Records that were not yet written cannot have killed it.
            step = msgspec.structs.replace(step, end=min(step.end, end_offset))
            self.deaths[step] = self.deaths.get(step, 0) + 1

    def begin(self, step: LogStep | None) -> bytes:
        """Return the note to store before taking a step, or, given ``None``, after the last."""
        self._under_way = step
        return msgspec.json.encode(_StoredAttempts(step, tuple(self.deaths.items())))

    def begin_record(self, offset: int) -> bytes | None:
        """Forgive the earlier records, and return the note to store before this one, if it needs one."""
        if self.deaths:
            self.deaths = {step: count for step, count in self.deaths.items() if step.end > offset}
            if any(step.offset <= offset for step in self.deaths):
                return self.begin(LogStep("record", offset, offset + 1))
        if self._under_way and self._under_way.offset <= offset < self._under_way.end:
            return None
        return self.begin(LogStep("span", offset, offset + SPAN_RECORDS))

    def is_suspect(self, offset: int) -> bool:
        """Whether a process has died in this very record, so that each of its messages needs a note."""
        return any(step.size != "span" and step.offset == offset for step in self.deaths)
