"""One site's readings in; cleaned intervals, and frames in time order, out.

A measured value is passed on at once, however late it is. The models are fed behind a cursor that
waits briefly for stragglers; what arrives after that is still taken in until its day is closed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import msgspec

from wattshed_common.messages.base import Quality, Role
from wattshed_common.messages.readings import DeadLetter, Interval, Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.cleaning import validate
from wattshed_models.cleaning.gaps import LONGEST_IMPUTED_S, Gap, GapFiller
from wattshed_models.core.alerts import AlertKind
from wattshed_models.core.context import SiteContext
from wattshed_models.core.history.channels import Channel, replaced_by
from wattshed_models.core.history.interval_buffer import (
    LONGEST_INTERVAL_S,
    SHORTEST_INTERVAL_S,
    UNTRUSTED,
    IntervalBuffer,
)
from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import Floats, State, shared

#: A day with a hole stays open to late readings for this long after it ends.
LATE_WINDOW_S = 2 * DAY_S
#: How long the cursor waits for an earlier reading, or for another monitor's channels.
REORDER_WAIT_S = 15 * 60
_MOST_RETIRED = 8

SURGE = AlertKind(
    "implausible_power", "warning", "The value is stored and billed as measured, so check it before billing."
)
UNSUPPORTED_INTERVAL = AlertKind(
    "unsupported_interval",
    "info",
    "Send intervals of 1 to 60 minutes to have them analysed as well as stored.",
)
LONG_GAP = AlertKind("long_gap", "info", "If the site was not off for that long, look for a mistyped date.")
NOT_LEARNED = AlertKind(
    "stored_not_learned",
    "info",
    "They count in bills. To have history learned too, erase the site and send it oldest first.",
)
CHANNEL_GONE = AlertKind(
    "channel_gone",
    "warning",
    "If the channel was not meant to go, the site's totals are short until it is back.",
)


_Values = list[tuple[float | None, Quality]]


@dataclass(slots=True)
class CleanResult:
    """What came of one reading."""

    outputs: list[Interval | DeadLetter] = field(default_factory=list)
    #: An interval behind the cursor that changed: as it was, and as it is.
    revised: tuple[SiteInterval | None, SiteInterval | None] | None = None
    warning: tuple[AlertKind, str] | None = None
    #: Retired channels that are back.
    returned: list[str] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class _Layout:
    """What a reading must look like to go the quick way."""

    shape: tuple[tuple[str, ...], tuple[Role, ...], int, tuple[Quality, ...]]
    signs: tuple[int, ...]
    max_power_kw: float


class Cleaner(State):
    ledger: IntervalBuffer = msgspec.field(default_factory=IntervalBuffer)
    gaps: GapFiller = msgspec.field(default_factory=GapFiller)
    #: The models have been given everything before this.
    cursor_s: int = 0
    #: Days before this are learned, and late readings for them are only passed on.
    closed_until_s: int = 0
    newest_end_s: int = 0
    #: Start of the newest reading whose sender vouched that nothing earlier is on its way.
    vouched_s: int = 0
    #: Power beyond this is far outside what the site has shown, and trains nothing.
    surge_kw: float = math.inf
    #: Channels that readings stopped listing, kept so that their absence is a gap if they return.
    retired: dict[str, Channel] = {}

    #: Not saved: after a restore the first reading goes the long way, to the same result.
    _layout: ClassVar[_Layout | None] = None

    def take_next(self, reading: Reading) -> tuple[Interval, SiteInterval | None] | None:
        """The quick way for the usual reading: next in time, all channels, all plausible. Else ``None``."""
        layout, ledger, start_s, duration_s = self._layout, self.ledger, reading.start_s, reading.duration_s
        kwh: Any = reading.kwh
        if not (
            layout is not None
            and start_s == self.cursor_s == self.newest_end_s
            and layout.shape == (reading.channels, reading.roles, duration_s, reading.qualities)
            and None not in kwh
            and sum(map(abs, kwh)) * HOUR_S <= min(layout.max_power_kw, self.surge_kw) * duration_s
        ):
            return None
        if layout.signs:
            kwh = tuple(
                value if sign == 1 else 0.0 - value for value, sign in zip(kwh, layout.signs, strict=True)
            )
        stored = ledger.append(start_s, duration_s, kwh)
        self.cursor_s = self.newest_end_s = start_s + duration_s
        interval = Interval(reading.site, start_s, duration_s, ledger.names, ledger.roles, kwh)
        return interval, ledger.frame_of(start_s, duration_s, stored)

    @property
    def is_in_step(self) -> bool:
        """Whether every channel has a value for the newest interval."""
        return self._layout is not None or all(
            channel.filled_until_s == self.newest_end_s or channel.replaced_s is not None
            for channel in self.ledger.channels
        )

    def on_settings(self, old: SiteSettings, new: SiteSettings) -> None:
        """A channel whose sign has changed is learned afresh."""
        self.forget_layout()
        for column, name in enumerate(self.ledger.names):
            before, after = (validate.roles_and_signs((name,), (), settings)[1] for settings in (old, new))
            if before != after:
                self.ledger.distrust(column)
                self.gaps.habits.pop(name, None)

    def forget_layout(self) -> None:
        """Send the next reading the long way, because settings or channels have changed."""
        vars(self).pop("_layout", None)

    def take(self, reading: Reading, context: SiteContext, at_s: int) -> CleanResult:
        """Take any reading that passed ``validate.fault_in_frame``."""
        self.forget_layout()
        taken = CleanResult()
        possible, reason = validate.without_impossible_values(reading, context.settings)
        if reason:
            taken.outputs.append(validate.dead_letter(reading, "impossible", reason, at_s))
        roles, signs = validate.roles_and_signs(reading.channels, reading.roles, context.settings)
        values = _signed_values(possible, signs)
        start_s, end_s = reading.start_s, reading.start_s + reading.duration_s
        if not SHORTEST_INTERVAL_S <= reading.duration_s <= LONGEST_INTERVAL_S:
            taken.warning = UNSUPPORTED_INTERVAL, f"readings cover {reading.duration_s} s each"
        if taken.warning or start_s < self.closed_until_s:
            self._pass_on(reading, roles, values, taken, at_s)
            return taken
        if len({*reading.channels, *self.ledger.names}) > validate.MOST_CHANNELS:
            reason = f"the site would have more than {validate.MOST_CHANNELS} channels"
            return CleanResult([validate.dead_letter(reading, "channels", reason, at_s)])

        is_late = start_s < self.cursor_s
        before = self.ledger.frame_at(start_s, end_s) if is_late else None
        self._store(reading, roles, values, taken, context, at_s)
        if is_late and (after := self.ledger.frame_at(start_s, end_s)) != before:
            taken.revised = before, after
        if not self.cursor_s or (reading.follows_s is not None and start_s > self.cursor_s):
            self.vouched_s = max(self.vouched_s, start_s)
        self._remember_layout(reading, signs, context)
        return taken

    def due_frames(self, wait: bool = True) -> Iterator[tuple[int, int, SiteInterval | None]]:
        """Move the cursor over each interval that need wait no longer: its start, end and frame."""
        ledger = self.ledger
        while span := ledger.next_span(self.cursor_s):
            start_s, end_s = span
            if wait and self._is_worth_waiting(start_s, end_s):
                return
            self.cursor_s = end_s
            yield start_s, end_s, ledger.frame_at(start_s, end_s)

    def has_holes(self, day: LocalDay, hourly_kwh: Floats) -> bool:
        """Whether a late reading could still improve the day."""
        for channel, kwh in zip(self.ledger.channels, hourly_kwh, strict=True):
            first_hour = max(0, math.ceil((channel.first_s - day.start_s) / HOUR_S))
            if math.isnan(kwh[first_hour:].sum()):
                return True
        return False

    def close_day(self, day: LocalDay, hourly_kwh: Floats, had_surge: bool) -> list[Channel]:
        """Learn the day and let it go. Returns the channels retired as replaced, or as no longer listed."""
        ledger = self.ledger
        self.gaps.learn(day, ledger.channels, hourly_kwh)
        peak_kw = max((abs(kwh) for row in hourly_kwh.tolist() for kwh in row if kwh == kwh), default=None)
        if had_surge:  # If it is real it will go on, and be believed within days.
            self.surge_kw *= 3
        elif peak_kw is not None:
            self.surge_kw = max(
                100.0, 30 * peak_kw, 0.99 * self.surge_kw if self.surge_kw < math.inf else 0.0
            )
        for run in ledger.measured_runs(day.end_s):
            self.gaps.coverage.add(*run)
        ledger.drop_before(day.end_s)
        self.closed_until_s = day.end_s
        gone = [
            channel
            for channel in ledger.channels
            if channel.listed_until_s <= day.start_s or (channel.replaced_s or math.inf) <= day.end_s
        ]
        # A site that is silent as a whole has lost no channel, and one that is resuming may not have.
        if not gone or len(gone) == len(ledger.channels) or peak_kw is None:
            return []
        self.retired |= {channel.name: channel for channel in gone}
        ledger.keep_channels([place for place, name in enumerate(ledger.names) if name not in self.retired])
        for name in list(self.retired)[:-_MOST_RETIRED]:
            del self.retired[name]
            self.gaps.habits.pop(name, None)
            self.gaps.provisional_until_s.pop(name, None)
        self.forget_layout()
        return gone

    def _pass_on(
        self, reading: Reading, roles: tuple[Role, ...], values: _Values, taken: CleanResult, at_s: int
    ) -> None:
        """Publish a reading that the models will not see, unless it would be counted twice."""
        start_s, end_s = reading.start_s, reading.start_s + reading.duration_s
        kept: dict[int, tuple[float | None, Quality]] = {}
        overlapping = []
        for index, (name, (kwh, quality)) in enumerate(zip(reading.channels, values, strict=True)):
            verdict = self.gaps.coverage.judge(name, start_s, reading.duration_s)
            is_in_ledger = verdict == "new" and self.ledger.has_measured(name, start_s, end_s)
            if kwh is not None and (verdict == "overlap" or is_in_ledger):
                overlapping.append(name)
                continue
            kept[index] = kwh, quality
            if verdict == "new" and quality == "actual":
                self.gaps.coverage.add(name, start_s, end_s, reading.duration_s)
                taken.warning = taken.warning or (NOT_LEARNED, "readings came for days already closed")
        taken.outputs += _outputs(reading, roles, kept, overlapping, at_s)

    def _store(
        self,
        reading: Reading,
        roles: tuple[Role, ...],
        values: _Values,
        taken: CleanResult,
        context: SiteContext,
        at_s: int,
    ) -> None:
        start_s, duration_s = reading.start_s, reading.duration_s
        end_s = start_s + duration_s
        self.newest_end_s = max(self.newest_end_s, end_s)
        kept: dict[int, tuple[float | None, Quality]] = {}
        gaps, overlapping = [], []
        for index, (name, (kwh, quality)) in enumerate(zip(reading.channels, values, strict=True)):
            column = self._column_for(name, roles[index], reading, taken, context)
            channel = self.ledger.channels[column]
            if kwh is None and start_s >= channel.listed_until_s:
                kept[index] = kwh, quality
            channel.listed_until_s = max(channel.listed_until_s, end_s)
            if kwh is None:
                continue
            is_surge = abs(kwh) * HOUR_S / duration_s > self.surge_kw
            if is_surge:
                taken.warning = SURGE, f"{name} averaged {kwh * HOUR_S / duration_s:,.0f} kW"
            trusted_kwh = kwh if quality == "actual" and not is_surge else UNTRUSTED
            is_covered = self.gaps.coverage.judge(name, start_s, duration_s) == "overlap"
            outcome = "overlap" if is_covered else self.ledger.put(column, start_s, duration_s, trusted_kwh)
            if outcome == "overlap":
                overlapping.append(name)
            elif outcome == "stored" or is_surge:
                kept[index] = kwh, quality
            if outcome == "stored" and (gap := _extended(channel, start_s, end_s)):
                gaps.append(gap)
        self.ledger.ensure_row(start_s, duration_s)
        taken.outputs += _outputs(reading, roles, kept, overlapping, at_s)
        for gap in gaps:
            taken.outputs += self.gaps.on_resumed(gap, self.ledger, context)
            if gap.end_s - gap.start_s > LONGEST_IMPUTED_S:
                days = (gap.end_s - gap.start_s) // DAY_S
                taken.warning = LONG_GAP, f"{gap.channel} had no readings for {days:,} days"

    def _column_for(
        self, name: str, role: Role, reading: Reading, taken: CleanResult, context: SiteContext
    ) -> int:
        """The channel's column, noting whether it is new, is back, or replaces another."""
        ledger, is_new = self.ledger, name not in self.ledger.names
        column = ledger.column_of(name, role, reading.start_s, reading.duration_s)
        channel = ledger.channels[column]
        if channel.replaced_s is not None and reading.start_s + reading.duration_s > channel.replaced_s:
            channel.replaced_s = None
        if is_new and (earlier := self.retired.pop(name, None)) and earlier.replaced_s is None:
            earlier.role = role
            ledger.channels[column] = earlier
            taken.returned.append(name)
        elif is_new:
            for old in replaced_by(channel, ledger.channels, reading.channels):
                old.replaced_s = reading.start_s
                taken.outputs += self.gaps.on_replaced(old, reading.start_s, ledger, context)
        return column

    def _is_worth_waiting(self, start_s: int, end_s: int) -> bool:
        # A channel that has been silent for two hours blocks nothing.
        awaited = [
            c for c in self.ledger.channels if c.listed_until_s > start_s - 2 * HOUR_S
        ] or self.ledger.channels
        longest_step_s = max(channel.step_s for channel in awaited)
        if self.newest_end_s - end_s >= max(REORDER_WAIT_S, longest_step_s):
            return False
        follows_hole = start_s > self.cursor_s and start_s > self.vouched_s
        return follows_hole or any(channel.listed_until_s < end_s for channel in awaited)

    def _remember_layout(self, reading: Reading, signs: tuple[int, ...], context: SiteContext) -> None:
        end_s = reading.start_s + reading.duration_s
        is_newest = end_s == self.newest_end_s and not self.gaps.coverage.reaches_past(end_s)
        is_whole = is_newest and reading.channels == self.ledger.names
        is_actual = set(reading.qualities) <= {"actual"}
        if (
            is_whole
            and is_actual
            and all(channel.filled_until_s == end_s for channel in self.ledger.channels)
        ):
            shape = reading.channels, reading.roles, reading.duration_s, reading.qualities
            vars(self)["_layout"] = shared(
                _Layout(shape, signs if -1 in signs else (), context.settings.max_power_kw)
            )


def _signed_values(reading: Reading, signs: tuple[int, ...]) -> _Values:
    all_actual: tuple[Quality, ...] = ("actual",)
    qualities = reading.qualities or all_actual * len(signs)
    return [
        (None, "missing")
        if kwh is None or quality == "missing"
        else (kwh if sign == 1 else 0.0 - kwh, quality)
        for kwh, quality, sign in zip(reading.kwh, qualities, signs, strict=True)
    ]


def _extended(channel: Channel, start_s: int, end_s: int) -> Gap | None:
    """Widen the channel's record to a new value, and return the gap that this leaves inside it."""
    had_value, channel.has_value = channel.has_value, True
    if end_s > channel.filled_until_s:
        gap = Gap(channel.name, channel.filled_until_s, start_s, channel.step_s)
        channel.filled_until_s, channel.step_s = end_s, end_s - start_s
    else:
        gap = Gap(channel.name, end_s, channel.first_s, end_s - start_s)
    channel.first_s = min(channel.first_s, start_s)
    return gap if had_value and gap.start_s < gap.end_s else None


def _outputs(
    reading: Reading,
    roles: tuple[Role, ...],
    kept: dict[int, tuple[float | None, Quality]],
    overlapping: list[str],
    at_s: int,
) -> Iterator[Interval | DeadLetter]:
    if kept:
        qualities = tuple(quality for _, quality in kept.values())
        yield Interval(
            reading.site,
            reading.start_s,
            reading.duration_s,
            tuple(reading.channels[index] for index in kept),
            tuple(roles[index] for index in kept),
            tuple(kwh for kwh, _ in kept.values()),
            () if set(qualities) == {"actual"} else qualities,
        )
    if overlapping:
        reason = f"{', '.join(overlapping)}: overlaps a measured interval of another start or length"
        yield validate.dead_letter(reading, "overlap", reason, at_s)
