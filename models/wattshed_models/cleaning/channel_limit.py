"""Limit how many channels a site has at once, however its readings are stamped.

A site may replace its meters for ever, so a channel stops counting once it has gone out of use. A name that
was used only briefly counts for longer, because a monitor that invents a name for each reading is at fault.
The limits are our choices.
"""

from collections.abc import Sequence

from wattshed_common.messages.readings import Reading
from wattshed_models.cleaning.validate import MAX_CHANNELS
from wattshed_models.core.history.channels import Channel
from wattshed_models.core.history.coverage import MAX_KNOWN_CHANNELS, Coverage
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import State

#: A channel that was listed for at least a day stops counting this long after its last reading.
_OUT_OF_USE_S = HOUR_S
#: Any other channel counts for this long before and after its readings.
_BRIEF_USE_COUNTS_S = 92 * DAY_S
#: A name may be forgotten, to make room for a new one, this long after it stopped counting.
_FORGOTTEN_AFTER_S = 366 * DAY_S


class ChannelLimit(State):
    """The names that a site has used."""

    #: By name, the start of the first reading that listed the channel and the end of the last.
    listed_s: dict[str, tuple[int, int]] = {}

    def admit(self, reading: Reading, buffered: Sequence[Channel], coverage: Coverage) -> bool:
        """Record the reading's channels, unless its new ones would take the site over the limit."""
        self.record(buffered)
        start_s, end_s = reading.start_s, reading.start_s + reading.duration_s
        if not all(name in self.listed_s for name in reading.channels):
            counted = {name for name, span_s in self.listed_s.items() if _counts_at(start_s, *span_s)}
            if len(counted.union(reading.channels)) > MAX_CHANNELS or not self._make_room(reading, coverage):
                return False
        for name in reading.channels:
            self._extend(name, start_s, end_s)
        return True

    def record(self, buffered: Sequence[Channel]) -> None:
        """Catch up with the channels in the buffer, whose usual readings do not come through ``admit``."""
        for channel in buffered:
            self._extend(channel.name, channel.first_s, channel.listed_until_s)

    def _extend(self, name: str, start_s: int, end_s: int) -> None:
        first_s, last_s = self.listed_s.get(name, (start_s, end_s))
        self.listed_s[name] = min(first_s, start_s), max(last_s, end_s)

    def _make_room(self, reading: Reading, coverage: Coverage) -> bool:
        """Forget the names that have been out of use longest, as far as the reading's new names need."""
        excess_count = len({*self.listed_s, *reading.channels}) - MAX_KNOWN_CHANNELS
        if excess_count <= 0:
            return True
        unused = sorted(
            (last_s, name)
            for name, (_, last_s) in self.listed_s.items()
            if last_s < reading.start_s - _FORGOTTEN_AFTER_S and name not in reading.channels
        )
        if len(unused) < excess_count:
            return False
        for _, name in unused[:excess_count]:
            del self.listed_s[name]
            coverage.runs.pop(name, None)
        return True


def _counts_at(time_s: int, first_s: int, last_s: int) -> bool:
    margin_s = _OUT_OF_USE_S if last_s - first_s >= DAY_S else _BRIEF_USE_COUNTS_S
    return first_s - margin_s < time_s < last_s + margin_s
