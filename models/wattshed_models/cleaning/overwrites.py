"""Hold a monitor's readings when many of them would replace measured values, as a slow clock's do.

A monitor may correct a few readings a day. Beyond that its readings for measured times become dead letters,
which an operator can replay, and the few that had passed are undone.
"""

import struct
from array import array
from typing import NamedTuple
from zlib import crc32

import msgspec

from wattshed_common.messages.readings import Reading
from wattshed_models.cleaning.cleaner import REORDER_WAIT_S, Cleaner
from wattshed_models.cleaning.sequencer import MAX_HELD
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import State

#: How many of its past readings a monitor may replace in a day. Our choice.
MAX_OVERWRITES = 3
#: A monitor whose clock is further behind than this may replace none. It is longer than a reading should
#: spend between being sent and being logged.
_MAX_CLOCK_LAG_S = 1800
#: How many readings are remembered, so that a repeat is not taken for an overwrite.
_REMEMBERED_READINGS = MAX_HELD
_START_AND_TOTAL = struct.Struct("<qd")


class PassedOverwrite(NamedTuple):
    """A reading that was allowed to replace measured values."""

    arrived_s: int
    reading: Reading


class HoldDecision(NamedTuple):
    """Why a reading is held, and the earlier ones that should now be undone."""

    reason: str
    to_undo: list[PassedOverwrite]


class OverwriteGuard(State):
    """One site's recent readings and overwrites. Times of arrival are by the service's clock."""

    #: A checksum of each recent reading, oldest first.
    checksums: array = msgspec.field(default_factory=lambda: array("I"))
    #: The edge agent that sent last, and the highest sequence number that has been accepted from it.
    sender: str = ""
    sequence: int = 0
    passed: list[PassedOverwrite] = []
    #: No overwrite passes before this time. It moves on with each one that is held.
    holding_until_s: int = 0

    def remember(self, reading: Reading) -> None:
        """Record a reading that was accepted."""
        checksums = self.checksums
        checksums.append(_checksum(reading))
        if len(checksums) > _REMEMBERED_READINGS:
            del checksums[0]
        # While readings are held, an older one that is sent again may be one of them.
        if reading.sender and not self.holding_until_s:
            is_same_sender = reading.sender == self.sender
            self.sequence = max(reading.sequence, self.sequence) if is_same_sender else reading.sequence
            self.sender = reading.sender

    def check(self, reading: Reading, cleaner: Cleaner, now_s: int) -> HoldDecision | None:
        """Decide whether to hold a reading. ``None`` means that it is to be cleaned as usual."""
        if now_s >= self.holding_until_s:
            self.holding_until_s = 0
        if reading.is_correction or not covers_measured_past(reading, cleaner) or self._is_repeat(reading):
            return None
        self.passed = [each for each in self.passed if each.arrived_s > now_s - DAY_S]
        clock_lag_s = 0 if reading.sent_s is None else now_s - reading.sent_s
        if clock_lag_s > _MAX_CLOCK_LAG_S:
            reason = f"it would replace measured values, and the monitor's clock is {clock_lag_s:,} s slow"
        elif self.holding_until_s or len(self.passed) >= MAX_OVERWRITES:
            reason = f"the monitor has replaced measured values more than {MAX_OVERWRITES} times in a day"
        else:
            self.passed.append(PassedOverwrite(now_s, reading))
            return None
        self.holding_until_s = now_s + DAY_S
        to_undo, self.passed = self.passed, []
        undone = {_checksum(each.reading) for each in to_undo}
        self.checksums = array("I", (checksum for checksum in self.checksums if checksum not in undone))
        self.sequence = min([self.sequence, *(max(each.reading.sequence - 1, 0) for each in to_undo)])
        return HoldDecision(reason, to_undo)

    def is_duplicate(self, reading: Reading, cleaner: Cleaner) -> bool:
        """Whether an edge agent is resending an accepted reading, which must not undo a later correction."""
        is_remembered = self._is_resent(reading) and _checksum(reading) in self.checksums
        return is_remembered and covers_measured_past(reading, cleaner)

    def _is_repeat(self, reading: Reading) -> bool:
        return self._is_resent(reading) or _checksum(reading) in self.checksums

    def _is_resent(self, reading: Reading) -> bool:
        return bool(reading.sender) and reading.sender == self.sender and reading.sequence <= self.sequence


def covers_measured_past(reading: Reading, cleaner: Cleaner) -> bool:
    """Whether a reading has a measurement for a time that is measured already, and is not recent."""
    start_s, end_s = reading.start_s, reading.start_s + reading.duration_s
    if end_s > cleaner.newest_end_s - REORDER_WAIT_S:
        return False
    qualities = reading.qualities or ("actual",) * len(reading.channels)
    buffer = cleaner.buffer
    return any(
        buffer.coverage.classify(name, start_s, reading.duration_s) == "known"
        or buffer.has_measured(name, start_s, end_s)
        for name, kwh, quality in zip(reading.channels, reading.kwh, qualities, strict=True)
        if kwh is not None and quality == "actual"
    )


def _checksum(reading: Reading) -> int:
    return crc32(_START_AND_TOTAL.pack(reading.start_s, sum(filter(None, reading.kwh))))
