"""Put a sender's readings back in the order in which it queued them for sending.

Each reading from an edge agent names its predecessor in ``follows_s``. If that predecessor has not
arrived, it has been overtaken, or it was lost and will be resent. The reading is held until then,
so that loss and reordering in transit change no result.
"""

from wattshed_common.messages.readings import Reading
from wattshed_models.core.state import State

#: About two days of five-minute readings. With more held than this, the predecessor is assumed never to come.
MAX_HELD = 600
#: Only this many of a site's most recent senders are remembered, which bounds the saved state.
_MAX_SENDERS = 8


class Sequencer(State):
    """Holds one site's readings that arrived before their predecessors."""

    #: Start of the newest reading released, by sender. The sender that sent longest ago comes first.
    newest_s: dict[str, int] = {}
    held: list[Reading] = []

    def update(self, reading: Reading) -> list[Reading]:
        """Take a reading, and return the readings that can now be used, in order."""
        if reading.follows_s is None:
            return [reading]
        if not self.held and self._has_predecessor(reading):
            self._mark_released(reading)
            return [reading]
        if not any(_is_same_message(reading, other) for other in self.held):
            self.held.append(reading)
        if len(self.held) > MAX_HELD:
            return self.release_all()
        if not self._has_predecessor(reading):
            return []
        ready, waiting = [], []
        for candidate in sorted(self.held, key=_spool_order):
            # This reading's predecessor has been released, so its sender has nothing earlier still to send.
            # That sender's older held readings can therefore be released too.
            is_older = candidate.sender == reading.sender and candidate.start_s <= reading.start_s
            if is_older or self._has_predecessor(candidate):
                self._mark_released(candidate)
                ready.append(candidate)
            else:
                waiting.append(candidate)
        self.held = waiting
        return ready

    def release_all(self) -> list[Reading]:
        """Stop waiting, and return the held readings in order. A predecessor may still come, as late data."""
        ready = sorted(self.held, key=_spool_order)
        self.held = []
        for reading in ready:
            self._mark_released(reading)
        return ready

    def _has_predecessor(self, reading: Reading) -> bool:
        """Whether the reading's predecessor has been released, or it names none."""
        return not reading.follows_s or reading.follows_s <= self.newest_s.get(reading.sender, -1)

    def _mark_released(self, reading: Reading) -> None:
        # Removing the sender and adding it again moves it to the end of the dictionary.
        previous_s = self.newest_s.pop(reading.sender, 0)
        self.newest_s[reading.sender] = max(reading.start_s, previous_s)
        if len(self.newest_s) > _MAX_SENDERS:
            least_recent_sender = next(iter(self.newest_s))
            del self.newest_s[least_recent_sender]


def _spool_order(reading: Reading) -> tuple[int, int]:
    return reading.start_s, reading.sequence


def _is_same_message(one: Reading, other: Reading) -> bool:
    return (
        one.start_s == other.start_s
        and (one.sender, one.sequence, one.follows_s) == (other.sender, other.sequence, other.follows_s)
        and (one.channels, one.kwh) == (other.channels, other.kwh)
    )
