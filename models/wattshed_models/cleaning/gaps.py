"""Decide when to impute (estimate) each gap in a channel's readings, and make the intervals to publish.

A gap gets values up to three times, each time from more data: provisionally while the channel is
silent, again when its readings resume, and finally a day after the gap's end.
"""

import math

import numpy as np

from wattshed_common.messages.readings import Interval
from wattshed_models.cleaning.channel_profile import ChannelProfile
from wattshed_models.cleaning.gap_estimate import estimate_gap_kwh
from wattshed_models.core.context import SiteContext
from wattshed_models.core.events import ChannelReplaced
from wattshed_models.core.history.channels import Channel, Gap
from wattshed_models.core.history.interval_buffer import (
    LONGEST_INTERVAL_S,
    SHORTEST_INTERVAL_S,
    IntervalBuffer,
)
from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay
from wattshed_models.core.state import Floats, State

# The limits below are our choices. Beyond them there is too little data for an estimate.
#: Further into a gap than this, intervals are marked ``missing`` and not imputed.
MAX_IMPUTED_S = 14 * DAY_S
#: A gap is also imputed for at most this many times the length of the channel's record before it.
_MAX_IMPUTED_PER_MEASURED = 4
#: However short the record is, this much of a gap is imputed.
_MIN_IMPUTED_S = 6 * HOUR_S
#: Further into a gap than this, not even a ``missing`` interval is published.
_MAX_MARKED_S = 366 * DAY_S
#: A site's gaps may take this many values, shared equally among its channels, before more has been measured.
#: This bounds the work of a record of the log, whatever its stamps. It is enough to impute 14 days of half
#: hours on 36 channels.
_MAX_VALUES = 25_000
#: Each measured value of a closed day allows this many more, so that a channel with many gaps keeps up.
_VALUES_PER_MEASURED = 8
#: A day with less than this of readings counts as empty, and allows none.
MIN_READ_S = 3 * HOUR_S
#: A gap that would take too many values at its own step is imputed at this one.
_COARSE_STEP_S = HOUR_S // 2
#: A silent channel gets provisional values for this long.
_MAX_PROVISIONAL_S = 2 * DAY_S
#: Provisional values are made only once at least this much time is unfilled. Otherwise a fleet-wide outage
#: would cost one estimate for every channel each time the engine's clock advances.
_PROVISIONAL_STRIDE_S = HOUR_S // 2
#: Imputed values are rounded to this many decimals.
_KWH_DECIMALS = 5


class GapFiller(State):
    """Imputes one site's gaps."""

    #: By channel name.
    profiles: dict[str, ChannelProfile] = {}
    #: Gaps that have ended and await their final values.
    pending: list[Gap] = []
    #: How far each silent channel has been filled provisionally.
    provisional_until_s: dict[str, int] = {}
    #: How much of each channel's share of ``_MAX_VALUES`` has been used.
    values_used: dict[str, int] = {}

    def learn(self, day: LocalDay, channels: list[Channel], channel_kwh: Floats) -> None:
        """Add a day's hourly kWh, with a row for each channel, to the channels' profiles."""
        for channel, kwh in zip(channels, channel_kwh, strict=True):
            if channel.first_s > day.start_s:  # The zeros from before it was installed are not typical.
                kwh = np.where(day.hour_edges_s[:-1] >= channel.first_s, kwh, np.nan)
            if channel.name not in self.profiles:
                self.profiles[channel.name] = ChannelProfile()
            self.profiles[channel.name].learn(day, kwh)

    def allow_more_values(self, day: LocalDay, buffer: IntervalBuffer) -> None:
        """Give back some of each channel's share of values, for what it measured on a day that is closing."""
        if not self.values_used:
            return
        covered_s = buffer.binned(np.array([day.start_s, day.end_s]), trusted_only=False).covered_s[:, 0]
        earned = {
            channel.name: _VALUES_PER_MEASURED * int(seconds // channel.step_s)
            if seconds >= MIN_READ_S
            else 0
            for channel, seconds in zip(buffer.channels, covered_s, strict=True)
        }
        remaining = ((name, used - earned.get(name, used)) for name, used in self.values_used.items())
        self.values_used = {name: used for name, used in remaining if used > 0}

    def fill_provisionally(
        self, until_s: int, buffer: IntervalBuffer, context: SiteContext
    ) -> list[Interval]:
        """Provisional values for every channel whose readings stop short of ``until_s``."""
        intervals = []
        for channel in buffer.channels:
            if not channel.has_value or channel.replaced_s is not None:
                continue
            start_s = channel.filled_until_s
            end_s = until_s - (until_s - start_s) % channel.step_s
            unfilled_from_s = max(self.provisional_until_s.get(channel.name, 0), start_s)
            if end_s - unfilled_from_s >= _PROVISIONAL_STRIDE_S and end_s - start_s <= _MAX_PROVISIONAL_S:
                self.provisional_until_s[channel.name] = end_s
                gap = Gap(channel.name, start_s, end_s, channel.step_s)
                filled = self._values_for(gap, buffer, context, max_values=_MAX_VALUES)
                # A ``missing`` interval after a channel's last value would say that a reading had listed it.
                intervals += [
                    interval
                    for interval in filled
                    if interval.start_s >= unfilled_from_s and interval.kwh != (None,)
                ]
        return intervals

    def fill_ended(
        self, gap: Gap, buffer: IntervalBuffer, context: SiteContext, known_until_s: int | None = None
    ) -> list[Interval]:
        """Values for a gap whose readings have resumed. A gap of under two days is revised once more."""
        self.provisional_until_s.pop(gap.channel, None)
        intervals = self._fill(gap, buffer, context, known_until_s)
        if intervals and gap.end_s - gap.start_s < _MAX_PROVISIONAL_S:
            self.pending.append(gap)
        return intervals

    def fill_replaced(
        self, replacement: ChannelReplaced, buffer: IntervalBuffer, context: SiteContext
    ) -> list[Interval]:
        """Fill a replaced channel up to its replacement, and zero its provisional values after that."""
        old, replaced_s = replacement.channel, replacement.at_s
        provisional_until_s = self.provisional_until_s.pop(old.name, 0)
        intervals = [
            _interval(context.site, old, start_s, old.step_s, kwh=0.0)
            for start_s in range(old.filled_until_s, provisional_until_s, old.step_s)
            if start_s >= replaced_s
        ]
        if old.has_value and old.filled_until_s < replaced_s:
            gap = Gap(old.name, start_s=old.filled_until_s, end_s=replaced_s, step_s=old.step_s)
            intervals += self.fill_ended(gap, buffer, context, replacement.known_until_s)
        return intervals

    def fill_finally(
        self, buffer: IntervalBuffer, context: SiteContext, now_s: float, closing_s: float = 0
    ) -> list[Interval]:
        """Final values for the gaps that ended a day before ``now_s``.

        Gaps that start before ``closing_s`` are final too, because the buffer is about to lose their day.
        """
        due: list[Gap] = []
        waiting: list[Gap] = []
        for gap in self.pending:
            is_due = gap.end_s + DAY_S <= now_s or gap.start_s < closing_s
            (due if is_due else waiting).append(gap)
        self.pending = waiting
        return [interval for gap in due for interval in self._fill(gap, buffer, context)]

    def _fill(
        self, gap: Gap, buffer: IntervalBuffer, context: SiteContext, known_until_s: int | None = None
    ) -> list[Interval]:
        """Values for a gap that has ended, as far as its channel's share of values allows."""
        if gap.channel not in buffer.names:
            return []
        used = self.values_used.get(gap.channel, 0)
        max_values = _MAX_VALUES // len(buffer.channels) - used
        if max_values <= 0:
            return []
        intervals = self._values_for(gap, buffer, context, max_values, known_until_s)
        if intervals:
            self.values_used[gap.channel] = used + len(intervals)
        return intervals

    def _values_for(
        self,
        gap: Gap,
        buffer: IntervalBuffer,
        context: SiteContext,
        max_values: int,
        known_until_s: int | None = None,
    ) -> list[Interval]:
        """An imputed or missing interval for each step of the gap that late readings have not filled."""
        column = buffer.names.index(gap.channel)
        channel = buffer.channels[column]
        record_s = gap.start_s - channel.first_s
        imputed_s = min(MAX_IMPUTED_S, max(_MAX_IMPUTED_PER_MEASURED * record_s, _MIN_IMPUTED_S))
        edges_s = _edges_s(gap, imputed_s, max_values)
        imputed_edges_s = edges_s[edges_s <= gap.start_s + imputed_s]

        is_empty = np.ones(len(edges_s) - 1, dtype=bool)
        covered_s = buffer.binned(imputed_edges_s, trusted_only=False).covered_s[column]
        is_empty[: len(covered_s)] = covered_s == 0
        for run in buffer.coverage.runs.get(gap.channel, ()):
            # The buffer does not hold intervals that are too short or too long to analyse. They were measured
            # all the same, so their time is not imputed.
            if not SHORTEST_INTERVAL_S <= run.step_s <= LONGEST_INTERVAL_S:
                is_empty &= (edges_s[1:] <= run.start_s) | (edges_s[:-1] >= run.end_s)
        if not is_empty.any():
            return []

        estimate_kwh = estimate_gap_kwh(
            gap,
            edges_s=imputed_edges_s,
            profile=self.profiles.get(gap.channel) or ChannelProfile(),
            buffer=buffer,
            context=context,
            known_until_s=known_until_s or buffer.listed_until_s,
        )
        kwh: list[float | None] = [None] * len(is_empty)
        if estimate_kwh is not None:
            rounded_kwh = estimate_kwh.round(_KWH_DECIMALS) + 0.0  # Adding zero turns -0.0 into 0.0.
            kwh[: len(rounded_kwh)] = rounded_kwh.tolist()
        starts_s = edges_s.tolist()
        durations_s = np.diff(edges_s).tolist()
        return [
            _interval(context.site, channel, starts_s[step], durations_s[step], kwh[step])
            for step in np.flatnonzero(is_empty).tolist()
        ]


def _edges_s(gap: Gap, imputed_s: int, max_values: int) -> np.ndarray:
    """The edges of at most ``max_values`` intervals from a gap's start, the first of which are imputed."""
    end_s = min(gap.end_s, gap.start_s + _MAX_MARKED_S)
    imputed_s = min(imputed_s, end_s - gap.start_s)
    step_s, second_edge_s = gap.step_s, gap.start_s + gap.step_s
    if imputed_s > max_values * step_s and step_s < _COARSE_STEP_S:
        step_s = _COARSE_STEP_S
        second_edge_s = gap.start_s - gap.start_s % step_s + step_s
    # The intervals that are only marked as missing leave half of what remains for later gaps.
    imputed_count = math.ceil(imputed_s / step_s) + 1
    count = min(max_values, (max_values + imputed_count) // 2)
    end_s = min(end_s, second_edge_s + (count - 1) * step_s)
    return np.concatenate([[gap.start_s], np.arange(second_edge_s, end_s, step_s), [end_s]])


def _interval(site: str, channel: Channel, start_s: int, duration_s: int, kwh: float | None) -> Interval:
    return Interval(
        site=site,
        start_s=start_s,
        duration_s=duration_s,
        channels=(channel.name,),
        roles=(channel.role,),
        kwh=(kwh,),
        qualities=("missing" if kwh is None else "imputed",),
    )
