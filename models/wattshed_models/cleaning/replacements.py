"""Notice, as the readings arrive, that one channel has taken the place of another.

This serves the models, which cannot wait. Bills go by ``wattshed_models.metering``, which sees a site's whole
history.
"""

from wattshed_common.messages.readings import Reading
from wattshed_models.core.end_uses import flow_of
from wattshed_models.core.events import ChannelReplaced, IntervalRevised
from wattshed_models.core.history.channels import MAX_OVERLAP_S, Channel
from wattshed_models.core.history.interval_buffer import IntervalBuffer
from wattshed_models.core.local_time import HOUR_S

#: After an overlap, the old channel must be silent for at least this long, or it may only be lagging.
_MIN_SILENCE_S = HOUR_S


def replace_stopped(new: Channel, buffer: IntervalBuffer, reading: Reading) -> list[ChannelReplaced]:
    """Have a channel that begins with this reading replace those of its flow that have stopped."""
    replacements = []
    for old in _unlisted_rivals(new, buffer, reading):
        if old.listed_until_s <= reading.start_s:
            buffer.set_replaced(old, reading.start_s)
            replacements.append(
                ChannelReplaced(old, at_s=reading.start_s, known_until_s=buffer.listed_until_s)
            )
    return replacements


def put_back(channel: Channel, buffer: IntervalBuffer, reading: Reading) -> list[ChannelReplaced]:
    """Take a replaced channel back into use, because this reading lists it.

    If it has missed nothing, it was only lagging. Otherwise it replaces its own replacements in turn.
    """
    replaced_s = channel.replaced_s
    buffer.set_replaced(channel, None)
    if replaced_s is None or reading.start_s <= replaced_s:
        return []
    stand_ins = [
        other
        for other in _unlisted_rivals(channel, buffer, reading)
        if other.first_s >= replaced_s - MAX_OVERLAP_S and other.listed_until_s <= reading.start_s
    ]
    was_replaced = any(other.replaced_s == reading.start_s for other in buffer.channels)
    if stand_ins or was_replaced:
        channel.idle_s = replaced_s, reading.start_s
        channel.filled_until_s = reading.start_s
    for other in stand_ins:
        buffer.set_replaced(other, reading.start_s)
    return [ChannelReplaced(other, reading.start_s, buffer.listed_until_s) for other in stand_ins]


def replace_overlapped(
    buffer: IntervalBuffer, reading: Reading, cursor_s: int
) -> list[ChannelReplaced | IntervalRevised]:
    """Replace the channels that stopped soon after one in this reading began, and count the overlap once.

    The intervals before ``cursor_s`` have been given to the models, so any that change are revised.
    """
    if len(reading.channels) == len(buffer.channels):
        return []
    listed = [channel for channel in buffer.channels if channel.name in reading.channels]
    recent = [new for new in listed if new.listed_until_s - new.first_s <= 3 * MAX_OVERLAP_S]
    pairs = [
        (old, new) for new in recent for old in _unlisted_rivals(new, buffer, reading) if _outlasts(new, old)
    ]
    if not pairs:
        return []
    start_s = max(min(new.first_s for _, new in pairs), buffer.closed_until_s)
    stop_s = max(old.listed_until_s for old, _ in pairs)
    before = {interval.start_s: interval for interval in buffer.intervals_between(start_s, cursor_s)}

    events: list[ChannelReplaced | IntervalRevised] = []
    for old, _ in pairs:
        if old.replaced_s is None:
            buffer.set_replaced(old, old.listed_until_s)
            events.append(ChannelReplaced(old, old.listed_until_s, buffer.listed_until_s))
    # A net meter had also measured what its successor's export channel now does.
    was_net = any(old.role == "grid" for old, _ in pairs)
    exports = [new for new in recent if was_net and new.role == "grid_export"]
    for new in (*(new for _, new in pairs), *exports):
        buffer.zero_before(buffer.names.index(new.name), stop_s)

    for after in buffer.intervals_between(start_s, cursor_s):
        if after != before.get(after.start_s):
            events.append(IntervalRevised(after.start_s, before.get(after.start_s), after))
    return events


def _unlisted_rivals(new: Channel, buffer: IntervalBuffer, reading: Reading) -> list[Channel]:
    """The channels in use that this one could replace, and that the reading does not list."""
    return [
        old
        for old in buffer.channels
        if (flow_of(old.role) == flow_of(new.role) or (old.role, new.role) == ("grid_export", "grid"))
        and old.replaced_s is None
        and old.name not in reading.channels
    ]


def _outlasts(new: Channel, old: Channel) -> bool:
    """Whether two channels overlapped briefly, and each has measured alone for at least as long."""
    overlap_s = old.listed_until_s - new.first_s
    alone_s = min(new.first_s - old.first_s, new.listed_until_s - old.listed_until_s)
    return 0 < overlap_s <= MAX_OVERLAP_S and alone_s >= max(overlap_s, _MIN_SILENCE_S)
