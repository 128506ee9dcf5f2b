"""Fill each gap provisionally, again when readings resume, and finally a day after its end."""

import math

import msgspec
import numpy as np

from wattshed_common.messages.readings import Interval
from wattshed_models.cleaning.channel_profile import ChannelProfile
from wattshed_models.cleaning.imputers import GapContext, default_kwh, heyfield_kwh
from wattshed_models.core.context import SiteContext
from wattshed_models.core.history.channels import ONE_WAY_ROLES, Channel
from wattshed_models.core.history.coverage import Coverage
from wattshed_models.core.history.interval_buffer import (
    LONGEST_INTERVAL_S,
    SHORTEST_INTERVAL_S,
    IntervalBuffer,
)
from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay
from wattshed_models.core.state import Floats, State

#: Further into a gap than this, a value would be invention, so it is marked ``missing``.
LONGEST_IMPUTED_S = 14 * DAY_S
#: Nor is a gap imputed for more than this many times as long as the channel had run before it.
_IMPUTED_PER_MEASURED = 4
#: Further in than this, not even a ``missing`` row is written.
LONGEST_MARKED_S = 366 * DAY_S
#: A site that has gone quiet gets provisional values for this long.
LONGEST_PROVISIONAL_S = 2 * DAY_S
#: How quickly the interval beside a gap stops saying anything that its hour does not.
_EDGE_MEMORY_S = 1500.0


class Gap(msgspec.Struct):
    channel: str
    start_s: int
    end_s: int
    step_s: int


class GapFiller(State):
    habits: dict[str, ChannelProfile] = {}
    #: Gaps that have ended and await their final values.
    pending: list[Gap] = []
    #: How far each silent channel has been filled provisionally.
    provisional_until_s: dict[str, int] = {}
    coverage: Coverage = msgspec.field(default_factory=Coverage)

    def learn(self, day: LocalDay, channels: list[Channel], hourly_kwh: Floats) -> None:
        for channel, kwh in zip(channels, hourly_kwh, strict=True):
            if channel.first_s > day.start_s:  # Its zeros from before it was fitted are no habit.
                kwh = np.where(day.hour_edges_s[:-1] >= channel.first_s, kwh, np.nan)
            if channel.name not in self.habits:
                self.habits[channel.name] = ChannelProfile()
            self.habits[channel.name].learn(day, kwh)

    def on_replaced(
        self, old: Channel, at_s: int, ledger: IntervalBuffer, context: SiteContext
    ) -> list[Interval]:
        """Fill up to the change of meter, and take back as zeros what was filled in beyond it."""
        starts_s = range(old.filled_until_s, self.provisional_until_s.pop(old.name, 0), old.step_s)
        intervals = [
            Interval(context.site, start_s, old.step_s, (old.name,), (old.role,), (0.0,), ("imputed",))
            for start_s in starts_s
            if start_s >= at_s
        ]
        if old.has_value and old.filled_until_s < at_s:
            intervals += self.on_resumed(Gap(old.name, old.filled_until_s, at_s, old.step_s), ledger, context)
        return intervals

    def on_resumed(self, gap: Gap, ledger: IntervalBuffer, context: SiteContext) -> list[Interval]:
        self.provisional_until_s.pop(gap.channel, None)
        if gap.end_s - gap.start_s < LONGEST_PROVISIONAL_S:
            self.pending.append(gap)
        return self._fill(gap, ledger, context)

    def finalise(
        self, ledger: IntervalBuffer, context: SiteContext, now_s: float, closing_s: float
    ) -> list[Interval]:
        """Final values for gaps that ended a day before ``now_s`` or began before ``closing_s``."""
        due = [gap for gap in self.pending if gap.end_s + DAY_S <= now_s or gap.start_s < closing_s]
        if not due:
            return []
        self.pending = [gap for gap in self.pending if gap not in due]
        return [interval for gap in due for interval in self._fill(gap, ledger, context)]

    def on_silence(self, ledger: IntervalBuffer, context: SiteContext, until_s: int) -> list[Interval]:
        """Provisional values for every channel whose readings stop short of ``until_s``."""
        intervals = []
        for channel in ledger.channels:
            if not channel.has_value or channel.replaced_s is not None:
                continue
            start_s = channel.filled_until_s
            end_s = until_s - (until_s - start_s) % channel.step_s
            from_s = max(self.provisional_until_s.get(channel.name, 0), start_s)
            # Half an hour at a time, or a large outage would cost a solve per channel and tick.
            if end_s - from_s >= HOUR_S // 2 and end_s - start_s <= LONGEST_PROVISIONAL_S:
                self.provisional_until_s[channel.name] = end_s
                filled = self._fill(Gap(channel.name, start_s, end_s, channel.step_s), ledger, context)
                intervals += [interval for interval in filled if interval.start_s >= from_s]
        return intervals

    def _fill(self, gap: Gap, ledger: IntervalBuffer, context: SiteContext) -> list[Interval]:
        if gap.channel not in ledger.names:
            return []
        column = ledger.names.index(gap.channel)
        end_s = min(gap.end_s, gap.start_s + LONGEST_MARKED_S)
        edges_s = np.append(np.arange(gap.start_s, end_s, gap.step_s), end_s)
        known_s = gap.start_s - ledger.channels[column].first_s
        reach_s = min(LONGEST_IMPUTED_S, max(_IMPUTED_PER_MEASURED * known_s, 6 * HOUR_S))
        near_edges_s = edges_s[edges_s <= gap.start_s + reach_s]
        values: list[float | None] = [None] * (len(edges_s) - 1)
        is_hole = np.ones(len(values), dtype=bool)
        is_hole[: len(near_edges_s) - 1] = ledger.binned(near_edges_s, trusted_only=False)[1][column] == 0
        for from_s, until_s, step_s in self.coverage.runs.get(gap.channel, ()):
            if not SHORTEST_INTERVAL_S <= step_s <= LONGEST_INTERVAL_S:  # Measured, though not in the ledger.
                is_hole &= (edges_s[1:] <= from_s) | (edges_s[:-1] >= until_s)
        if not is_hole.any():
            return []
        estimate_kwh = self._estimate(gap, near_edges_s, column, ledger, context)
        if estimate_kwh is not None:
            values[: len(estimate_kwh)] = (estimate_kwh.round(5) + 0.0).tolist()
        channels, roles, edges = (gap.channel,), (ledger.roles[column],), edges_s.tolist()
        return [
            Interval(
                context.site, edges[slot], edges[slot + 1] - edges[slot], channels, roles,
                (values[slot],), ("missing" if values[slot] is None else "imputed",),
            )
            for slot in np.flatnonzero(is_hole).tolist()
        ]  # fmt: skip

    def _estimate(
        self, gap: Gap, edges_s: np.ndarray, column: int, ledger: IntervalBuffer, context: SiteContext
    ) -> Floats | None:
        around, first_s = self._surroundings(gap, int(edges_s[-1]), column, ledger, context)
        if not around.moments[:, 0].any():
            return None
        is_default = context.settings.imputer == "default"
        hourly_kw = default_kwh(around) if is_default else heyfield_kwh(around)
        middles_s = (edges_s[1:] + edges_s[:-1]) / 2
        power_kw = hourly_kw[((middles_s - first_s) // HOUR_S).astype(np.intp) - around.gap.start]
        if is_default and gap.step_s < HOUR_S:
            power_kw = _joined_to_neighbours(power_kw, middles_s, gap, column, ledger)
        if ledger.roles[column] in ONE_WAY_ROLES:
            power_kw = np.maximum(power_kw, 0.0)
        return power_kw * np.diff(edges_s) / HOUR_S

    def _surroundings(
        self, gap: Gap, end_s: int, column: int, ledger: IntervalBuffer, context: SiteContext
    ) -> tuple[GapContext, int]:
        days = context.calendar.days_between(gap.start_s - 7 * DAY_S, end_s + DAY_S)
        first_s = days[0].start_s
        clock_hours = np.concatenate([day.clock_hours for day in days])
        is_workday = np.repeat([day.is_workday for day in days], [day.hours for day in days])
        edges_s = first_s + HOUR_S * np.arange(len(clock_hours) + 1)
        habits = self.habits.get(gap.channel) or ChannelProfile()
        kwh, covered_s = (values[column] for values in ledger.binned(edges_s))
        open_kwh = np.where(covered_s >= HOUR_S / 2, kwh * HOUR_S / np.maximum(covered_s, 1), np.nan)
        unlearned = ~np.isnan(open_kwh) & (edges_s[:-1] >= habits.recent_end_s)
        moments = habits.moments.astype(np.float64)
        for power in range(3):
            cells = is_workday[unlearned].astype(np.intp), clock_hours[unlearned]
            np.add.at(moments[:, power], cells, open_kwh[unlearned] ** power)
        known_at_s = max(end_s, *(channel.listed_until_s for channel in ledger.channels))
        around = GapContext(
            kwh=np.where(unlearned, open_kwh, habits.recent_at(edges_s[:-1])),
            clock_hours=clock_hours,
            is_workday=is_workday,
            temp_c=context.hourly_temp_c(first_s, len(clock_hours), known_at_s),
            gap=slice((gap.start_s - first_s) // HOUR_S, math.ceil((end_s - first_s) / HOUR_S)),
            gap_hours=(gap.end_s - gap.start_s) / HOUR_S,
            moments=moments,
        )
        return around, first_s


def _joined_to_neighbours(
    power_kw: Floats, middles_s: Floats, gap: Gap, column: int, ledger: IntervalBuffer
) -> Floats:
    """Lean the ends of the gap towards the measured intervals on either side."""
    weighted_kw, weights = power_kw.copy(), np.ones(len(power_kw))
    for start_s in (gap.start_s - gap.step_s, gap.end_s):
        neighbour_kw = ledger.span_kwh(start_s, start_s + gap.step_s)[column] * HOUR_S / gap.step_s
        if math.isfinite(neighbour_kw):
            likeness = np.exp(-np.abs(middles_s - start_s - gap.step_s / 2) / _EDGE_MEMORY_S)
            weight = likeness / np.maximum(1 - likeness, 0.01)
            weighted_kw += weight * neighbour_kw
            weights += weight
    return weighted_kw / weights
