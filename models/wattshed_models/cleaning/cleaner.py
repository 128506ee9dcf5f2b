"""Turn one site's readings into cleaned values to publish, and into intervals in time order for the models.

A measured value is published at once, however late it is. The models need time order, so they are
fed from a cursor: the time up to which they have been given intervals. The cursor waits briefly for readings
that are out of order. A reading that arrives behind the cursor still reaches the models as a revision, until
its day is closed, that is, learned by the models and removed from the buffer.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, cast

import msgspec

from wattshed_common.messages.base import Quality, Role
from wattshed_common.messages.readings import Interval, Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.cleaning import replacements, validate
from wattshed_models.cleaning.channel_limit import ChannelLimit
from wattshed_models.cleaning.gaps import MAX_IMPUTED_S
from wattshed_models.cleaning.reading_alerts import (
    IMPLAUSIBLE_POWER,
    LONG_GAP,
    NOT_LEARNED,
    UNSUPPORTED_INTERVAL,
)
from wattshed_models.cleaning.results import ChannelRetirements, ChannelValue, CleanResult, ReadyInterval
from wattshed_models.core.events import GapEnded, IntervalRevised
from wattshed_models.core.history.channels import STRAY_BEFORE_S, Channel, Gap
from wattshed_models.core.history.coverage import MeasuredRun
from wattshed_models.core.history.interval_buffer import (
    LONGEST_INTERVAL_S,
    SHORTEST_INTERVAL_S,
    UNTRUSTED,
    IntervalBuffer,
)
from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import Floats, State, interned

#: A day with a gap stays open to late readings for this long after it ends.
LATE_WINDOW_S = 2 * DAY_S
#: How long the cursor waits for an earlier reading, or for another monitor's channels.
REORDER_WAIT_S = 15 * 60
#: The cursor does not wait for a channel that has been silent for this long.
_SILENT_CHANNEL_S = 2 * HOUR_S
#: A channel is retired once it is replaced or readings stop listing it. Only this many are remembered.
_MAX_RETIRED_CHANNELS = 8

# Power is implausible if it is over both 100 kW and 30 times the site's own peak hour. These are our
# choices: loose enough for any real load, and tight enough to catch Wh sent as kWh.
_MIN_IMPLAUSIBLE_KW = 100.0
_IMPLAUSIBLE_PEAK_MULTIPLE = 30
#: After a day with a lower peak, the limit falls to no less than this share of its previous value.
_IMPLAUSIBLE_DAILY_DECAY = 0.99
#: After a day with implausible power the limit rises by this factor, so a real new load is soon accepted.
_IMPLAUSIBLE_DAILY_GROWTH = 3


class _FastPathLayout(NamedTuple):
    """The layout that the next reading must have to take the fast path, ``Cleaner.clean_fast``."""

    #: The reading's channels, roles, duration and qualities.
    shape: tuple[tuple[str, ...], tuple[Role, ...], int, tuple[Quality, ...]]
    #: Each channel's sign, or empty if none is reversed.
    signs: tuple[int, ...]
    max_power_kw: float


class Cleaner(State):
    """The cleaner of one site's readings.

    Try ``clean_fast`` on each reading, and call ``clean`` if it returns ``None``.
    """

    buffer: IntervalBuffer = msgspec.field(default_factory=IntervalBuffer)
    #: The models have been given everything before this time.
    cursor_s: int = 0
    newest_end_s: int = 0
    #: No reading from before this time is still in transit, so the cursor need not wait at an earlier gap.
    in_order_until_s: int = 0
    #: A value above this power is published, but trains no model.
    implausible_kw: float = math.inf
    #: Channels that readings stopped listing. They are kept so that the gap is imputed if they return.
    retired: dict[str, Channel] = {}
    channel_limit: ChannelLimit = msgspec.field(default_factory=ChannelLimit)

    @cached_property
    def _fast_path(self) -> _FastPathLayout | None:
        """The layout that ``clean_fast`` accepts, or ``None`` until ``clean`` has set one.

        It is a cached property so that it stays out of snapshots. After a restore the first reading goes
        through ``clean``, with the same result.
        """
        return None

    def clean_fast(self, reading: Reading) -> tuple[Interval, SiteInterval | None] | None:
        """Clean the usual reading: next in time, laid out as the last one was, complete and plausible.

        Returns the message to publish and the interval for the models, and moves the cursor past it.
        Any other reading changes nothing and gives ``None``.
        """
        layout, start_s, duration_s = self._fast_path, reading.start_s, reading.duration_s
        if (
            layout is None
            or not start_s == self.cursor_s == self.newest_end_s
            or layout.shape != (reading.channels, reading.roles, duration_s, reading.qualities)
            or None in reading.kwh
        ):
            return None
        kwh = cast("tuple[float, ...]", reading.kwh)
        limit_kw = min(layout.max_power_kw, self.implausible_kw)
        # Testing the sum is quicker than testing each channel. NaN fails the test too.
        is_plausible = sum(map(abs, kwh)) * HOUR_S <= limit_kw * duration_s
        if not is_plausible:
            return None
        if layout.signs:
            kwh = tuple(map(_signed_kwh, kwh, layout.signs))
        buffer = self.buffer
        stored_kwh = buffer.append(start_s, duration_s, kwh)
        self.cursor_s = self.newest_end_s = start_s + duration_s
        message = Interval(
            reading.site, start_s, duration_s, buffer.names, buffer.roles, kwh, (), layout.signs
        )
        return message, buffer.interval_from(start_s, duration_s, stored_kwh)

    def clean(self, reading: Reading, settings: SiteSettings, at_s: int) -> CleanResult:
        """Clean any reading whose time and channel names are valid. Call ``ready_intervals`` next.

        ``at_s`` is the time to put on a dead letter, which is the record of a rejected reading.
        """
        self._fast_path = None
        if not self.channel_limit.admit(reading, self.buffer.channels, self.buffer.coverage):
            reason = f"the site would have more than {validate.MAX_CHANNELS} channels"
            return CleanResult([validate.dead_letter(reading, validate.Rejection("channels", reason), at_s)])
        result = CleanResult()
        possible, rejection = validate.without_impossible_values(reading, settings)
        if rejection:
            result.outputs.append(validate.dead_letter(reading, rejection, at_s))
        roles, signs = validate.roles_and_signs(reading.channels, reading.roles, settings)
        values = _channel_values(possible, roles, signs)

        start_s, end_s = reading.start_s, reading.start_s + reading.duration_s
        is_analysed_length = SHORTEST_INTERVAL_S <= reading.duration_s <= LONGEST_INTERVAL_S
        if not is_analysed_length:
            result.warning = UNSUPPORTED_INTERVAL, f"readings cover {reading.duration_s} s each"
        if not is_analysed_length or start_s < self.buffer.closed_until_s:
            self._publish_only(reading, values, result, at_s)
            return result
        if self._follows_stray_readings(start_s):
            self._start_again(start_s, result)

        is_late = start_s < self.cursor_s
        before = self.buffer.interval_at(start_s, end_s) if is_late else None
        self._buffer_and_publish(reading, values, result, at_s)
        after = self.buffer.interval_at(start_s, end_s) if is_late else None
        if after != before:
            result.events.append(IntervalRevised(start_s, before, after))
        result.events += replacements.replace_overlapped(self.buffer, reading, self.cursor_s)

        is_first = not self.cursor_s
        was_sequenced = reading.follows_s is not None
        if is_first or (was_sequenced and start_s > self.cursor_s):
            self.in_order_until_s = max(self.in_order_until_s, start_s)
        self._open_fast_path(reading, signs, settings)
        return result

    def ready_intervals(self, wait: bool = True) -> Iterator[ReadyInterval]:
        """Move the cursor over each interval that is ready, or over all of them if ``wait`` is false."""
        while span := self.buffer.next_span(self.cursor_s):
            start_s, end_s = span
            if wait and self._should_wait(start_s, end_s):
                return
            self.cursor_s = end_s
            yield ReadyInterval(start_s, end_s, self.buffer.interval_at(start_s, end_s))

    @property
    def is_cursor_waiting(self) -> bool:
        """Whether there are readings that the cursor has not yet passed."""
        return self.cursor_s < self.newest_end_s

    @property
    def is_every_channel_current(self) -> bool:
        """Whether every channel in use has a value for the newest interval."""
        return self._fast_path is not None or all(
            channel.filled_until_s == self.newest_end_s or channel.replaced_s is not None
            for channel in self.buffer.channels
        )

    @property
    def earliest_s(self) -> int | None:
        """The start of the earliest reading that is remembered, if there has been any."""
        channels = (*self.buffer.channels, *self.retired.values())
        runs = (runs[0] for runs in self.buffer.coverage.runs.values())
        return min((*(channel.first_s for channel in channels), *(run.start_s for run in runs)), default=None)

    def forget(self, channel: str, start_s: int, end_s: int) -> None:
        """Treat a span of one channel as never measured, so that readings of any length may fill it."""
        self._fast_path = None
        self.buffer.erase(channel, start_s, end_s)

    def apply_settings(self, previous: SiteSettings, settings: SiteSettings) -> None:
        """If a channel's sign has changed, mark its buffered values so that they train no model."""
        self._fast_path = None
        for column, name in enumerate(self.buffer.names):
            if validate.sign_of(name, previous) != validate.sign_of(name, settings):
                self.buffer.mark_untrusted(column)

    def has_gaps(self, day: LocalDay, channel_kwh: Floats) -> bool:
        """Whether any channel lacks an hour of this day, not counting hours before it was installed."""
        for channel, kwh in zip(self.buffer.channels, channel_kwh, strict=True):
            first_hour = max(0, math.ceil((channel.first_s - day.start_s) / HOUR_S))
            if math.isnan(kwh[first_hour:].sum()):
                return True
        return False

    def close_day(
        self, day: LocalDay, channel_kwh: Floats, had_implausible_power: bool
    ) -> ChannelRetirements:
        """Drop a day from the buffer once the models have learned it, and retire channels that have ended."""
        hourly_kwh = channel_kwh.ravel().tolist()
        peak_kw = max((abs(kwh) for kwh in hourly_kwh if not math.isnan(kwh)), default=None)
        if had_implausible_power:
            self.implausible_kw *= _IMPLAUSIBLE_DAILY_GROWTH
        elif peak_kw is not None:
            is_first_limit = math.isinf(self.implausible_kw)
            decayed_kw = 0.0 if is_first_limit else _IMPLAUSIBLE_DAILY_DECAY * self.implausible_kw
            self.implausible_kw = max(_MIN_IMPLAUSIBLE_KW, _IMPLAUSIBLE_PEAK_MULTIPLE * peak_kw, decayed_kw)
        self.buffer.close_until(day.end_s)
        # A day with no measurements at all is an outage of the site, so no channel is retired for it.
        return ChannelRetirements() if peak_kw is None else self._retire_channels(day)

    def _follows_stray_readings(self, start_s: int) -> bool:
        """Whether all the site has so far is under a day of readings, stamped months before this time."""
        if not self.buffer.channels or start_s - self.newest_end_s <= STRAY_BEFORE_S:
            return False
        return self.newest_end_s - min(channel.first_s for channel in self.buffer.channels) < DAY_S

    def _start_again(self, start_s: int, result: CleanResult) -> None:
        """Forget readings from a clock that had not been set, so that the time since is not a gap."""
        days = (start_s - self.newest_end_s) // DAY_S
        result.warning = LONG_GAP, f"the site's first readings are stamped {days:,} days before the next"
        result.has_started_again = True
        self.buffer.close_until(self.newest_end_s)
        self.buffer.keep_columns([])
        self.cursor_s = 0

    def _retire_channels(self, day: LocalDay) -> ChannelRetirements:
        buffer = self.buffer
        ended = [
            channel
            for channel in buffer.channels
            if channel.listed_until_s <= day.start_s or (channel.replaced_s or math.inf) <= day.end_s
        ]
        if not ended or len(ended) == len(buffer.channels):
            return ChannelRetirements()
        self.channel_limit.record(ended)
        self.retired |= {channel.name: channel for channel in ended}
        buffer.keep_columns([column for column, name in enumerate(buffer.names) if name not in self.retired])
        dropped = list(self.retired)[:-_MAX_RETIRED_CHANNELS]
        for name in dropped:
            del self.retired[name]
        self._fast_path = None
        return ChannelRetirements(retired=ended, dropped=dropped)

    def _publish_only(
        self, reading: Reading, values: list[ChannelValue], result: CleanResult, at_s: int
    ) -> None:
        """Publish a reading that the models will not see, except values that would be counted twice."""
        start_s, end_s = reading.start_s, reading.start_s + reading.duration_s
        coverage = self.buffer.coverage
        accepted, overlapping = [], []
        for value in values:
            status = coverage.classify(value.name, start_s, reading.duration_s)
            is_in_buffer = status == "new" and self.buffer.has_measured(value.name, start_s, end_s)
            if value.kwh is not None and (status == "overlap" or is_in_buffer):
                overlapping.append(value.name)
                continue
            accepted.append(value)
            if status == "new" and value.quality == "actual":
                coverage.add(value.name, MeasuredRun(start_s, end_s, reading.duration_s))
                result.warning = result.warning or (NOT_LEARNED, "readings came for days already closed")
        result.publish(reading, accepted)
        result.reject_overlaps(reading, overlapping, at_s)

    def _buffer_and_publish(
        self, reading: Reading, values: list[ChannelValue], result: CleanResult, at_s: int
    ) -> None:
        """Put a reading's values in the buffer, and publish those that are not repeats or overlaps."""
        buffer, start_s, duration_s = self.buffer, reading.start_s, reading.duration_s
        end_s = start_s + duration_s
        self.newest_end_s = max(self.newest_end_s, end_s)
        accepted, overlapping, ended_gaps = [], [], []
        for value in values:
            column = self._column_for(value, reading, result)
            channel = buffer.channels[column]
            is_newest = start_s >= channel.listed_until_s
            channel.listed_until_s = max(channel.listed_until_s, end_s)
            if value.kwh is None:
                if is_newest:
                    accepted.append(value)
                continue

            power_kw = value.kwh * HOUR_S / duration_s
            is_implausible = abs(power_kw) > self.implausible_kw
            if is_implausible:
                result.warning = IMPLAUSIBLE_POWER, f"{value.name} averaged {power_kw:,.0f} kW"
            is_trusted = value.quality == "actual" and not is_implausible
            if buffer.coverage.classify(value.name, start_s, duration_s) == "overlap":
                outcome = "overlap"
            else:
                outcome = buffer.put(column, start_s, duration_s, value.kwh if is_trusted else UNTRUSTED)

            if outcome == "overlap":
                overlapping.append(value.name)
            elif outcome == "stored" or is_implausible:
                accepted.append(value)
            if outcome == "stored" and (gap := _extend_channel(channel, start_s, end_s)):
                ended_gaps.append(gap)
        buffer.ensure_row(start_s, duration_s)
        result.publish(reading, accepted)
        result.reject_overlaps(reading, overlapping, at_s)
        for gap in ended_gaps:
            result.events.append(GapEnded(gap))
            if gap.end_s - gap.start_s > MAX_IMPUTED_S:
                days = (gap.end_s - gap.start_s) // DAY_S
                result.warning = LONG_GAP, f"{gap.channel} had no readings for {days:,} days"

    def _column_for(self, value: ChannelValue, reading: Reading, result: CleanResult) -> int:
        """The value's column in the buffer. Records a channel that has returned, or that replaces another."""
        buffer = self.buffer
        is_new = value.name not in buffer.names
        column = buffer.ensure_column(value.name, value.role, reading.start_s, reading.duration_s)
        channel = buffer.channels[column]
        if channel.replaced_s is not None and reading.start_s + reading.duration_s > channel.replaced_s:
            result.events += replacements.put_back(channel, buffer, reading)
        if channel.idle_s and channel.idle_s[0] <= reading.start_s < channel.idle_s[1]:
            channel.idle_s = None
        if not is_new:
            return column
        retired = self.retired.pop(value.name, None)
        if retired is not None and retired.replaced_s is None:
            retired.role = value.role
            buffer.channels[column] = retired
            result.returned_channels.append(value.name)
            return column
        result.events += replacements.replace_stopped(channel, buffer, reading)
        return column

    def _should_wait(self, start_s: int, end_s: int) -> bool:
        """Whether an earlier interval, or another channel of this one, may still arrive soon."""
        channels = self.buffer.channels
        active = [channel for channel in channels if channel.listed_until_s > start_s - _SILENT_CHANNEL_S]
        awaited = active or channels
        longest_step_s = max(channel.step_s for channel in awaited)
        if self.newest_end_s - end_s >= max(REORDER_WAIT_S, longest_step_s):
            return False
        follows_gap = start_s > self.cursor_s and start_s > self.in_order_until_s
        return follows_gap or any(channel.listed_until_s < end_s for channel in awaited)

    def _open_fast_path(self, reading: Reading, signs: tuple[int, ...], settings: SiteSettings) -> None:
        """Let later readings of the same layout take the fast path, if this one was newest and complete."""
        buffer, end_s = self.buffer, reading.start_s + reading.duration_s
        if (
            end_s == self.newest_end_s
            and not buffer.coverage.reaches_past(end_s)
            and reading.channels == buffer.names
            and set(reading.qualities) <= {"actual"}
            and all(channel.filled_until_s == end_s for channel in buffer.channels)
        ):
            layout = _FastPathLayout(
                shape=(reading.channels, reading.roles, reading.duration_s, reading.qualities),
                signs=signs if -1 in signs else (),
                max_power_kw=settings.max_power_kw,
            )
            self._fast_path = interned(layout)


def _signed_kwh(kwh: float, sign: int) -> float:
    return kwh if sign == 1 else 0.0 - kwh  # Negating zero would publish -0.0.


def _channel_values(reading: Reading, roles: tuple[Role, ...], signs: tuple[int, ...]) -> list[ChannelValue]:
    values = []
    for index, (name, kwh) in enumerate(zip(reading.channels, reading.kwh, strict=True)):
        quality = reading.qualities[index] if reading.qualities else "actual"
        if kwh is None or quality == "missing":
            values.append(ChannelValue(name, roles[index], kwh=None, quality="missing"))
        else:
            values.append(
                ChannelValue(name, roles[index], _signed_kwh(kwh, signs[index]), quality, signs[index])
            )
    return values


def _extend_channel(channel: Channel, start_s: int, end_s: int) -> Gap | None:
    """Extend the channel's time span to a new value, and return any gap between it and the old span."""
    had_value = channel.has_value
    channel.has_value = True
    if end_s > channel.filled_until_s:
        gap = Gap(channel.name, start_s=channel.filled_until_s, end_s=start_s, step_s=channel.step_s)
        channel.filled_until_s = end_s
        channel.step_s = end_s - start_s
    else:
        gap = Gap(channel.name, start_s=end_s, end_s=channel.first_s, step_s=end_s - start_s)
    channel.first_s = min(channel.first_s, start_s)
    return gap if had_value and gap.start_s < gap.end_s else None
