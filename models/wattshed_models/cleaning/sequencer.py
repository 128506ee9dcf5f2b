"""Put a sender's readings back in the order it spooled them.

A reading that names a predecessor we have not seen has overtaken it, or the predecessor was lost
and will be resent. Holding it means that trouble on the way changes no result.
"""

from wattshed_common.messages.readings import Reading
from wattshed_models.core.state import State

MOST_HELD = 600
_MOST_SENDERS = 8


class Sequencer(State):
    #: Start of the newest reading passed on, by sender; the least recently heard comes first.
    newest_s: dict[str, int] = {}
    held: list[Reading] = []

    def admit(self, reading: Reading) -> list[Reading]:
        """The readings that can now be used, in order."""
        if reading.follows_s is None:
            return [reading]
        if not self.held and self._is_next(reading):
            self._passed(reading)
            return [reading]
        if not any(_same_message(reading, other) for other in self.held):
            self.held.append(reading)
        if len(self.held) > MOST_HELD:
            return self.release_all()
        if not self._is_next(reading):
            return []
        ready, waiting = [], []
        for candidate in sorted(self.held, key=_spool_order):
            # Nothing before a usable reading is still on its way, so older ones wait no longer.
            is_older = candidate.sender == reading.sender and candidate.start_s <= reading.start_s
            if is_older or self._is_next(candidate):
                self._passed(candidate)
                ready.append(candidate)
            else:
                waiting.append(candidate)
        self.held = waiting
        return ready

    def release_all(self) -> list[Reading]:
        """Stop waiting. A predecessor that still comes is treated as any late reading."""
        ready, self.held = sorted(self.held, key=_spool_order), []
        for reading in ready:
            self._passed(reading)
        return ready

    def _is_next(self, reading: Reading) -> bool:
        return not reading.follows_s or reading.follows_s <= self.newest_s.get(reading.sender, -1)

    def _passed(self, reading: Reading) -> None:
        self.newest_s[reading.sender] = max(reading.start_s, self.newest_s.pop(reading.sender, 0))
        if len(self.newest_s) > _MOST_SENDERS:
            del self.newest_s[next(iter(self.newest_s))]


def _spool_order(reading: Reading) -> tuple[int, int]:
    return reading.start_s, reading.sequence


def _same_message(one: Reading, other: Reading) -> bool:
    return (
        one.start_s == other.start_s
        and (one.sender, one.sequence, one.follows_s) == (other.sender, other.sequence, other.follows_s)
        and (one.channels, one.kwh) == (other.channels, other.kwh)
    )
