"""One partition's sums by group and feeder, which add up across partitions."""

from collections.abc import Iterator

from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import GroupLoad
from wattshed_models.cleaning.cleaner import LATE_WINDOW_S
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State

SLOT_S = 1800
#: Sums are whole numbers of these, so that the order in which sites arrive cannot change them.
_UNITS_PER_KWH = 1_000_000
_MOST_SLOTS_WITHOUT_TICKS = 60 * DAY_S // SLOT_S


class _Slots(State):
    #: Seconds, grid, load, solar, battery and car, by the slot's start.
    sums: dict[int, list[int]] = {}
    changed: set[int] = set()


class GroupLoads(State):
    by_group: dict[str, dict[str, _Slots]] = {}
    #: Slots before this have been let go, and a part sum must not replace what was published.
    earliest_s: int = 0

    def add(self, settings: SiteSettings, frame: SiteInterval, ev_kwh: float, sign: int = 1) -> None:
        try:
            slots = self.by_group[settings.group][settings.feeder]
        except KeyError:
            slots = self.by_group.setdefault(settings.group, {})[settings.feeder] = _Slots()
        start_s, left_s = frame.start_s, frame.duration_s
        grid_kwh, solar_kwh, battery_kwh = frame.grid_kwh, frame.solar_kwh or 0.0, frame.battery_kwh or 0.0
        while left_s > 0:
            slot_s = start_s - start_s % SLOT_S
            seconds = left_s if start_s + left_s <= slot_s + SLOT_S else slot_s + SLOT_S - start_s
            start_s, left_s = start_s + seconds, left_s - seconds
            if slot_s < self.earliest_s:
                continue
            sums = slots.sums.get(slot_s) or self._new_slot(slots, slot_s)
            scale = sign * _UNITS_PER_KWH * seconds / frame.duration_s
            sums[0] += sign * seconds
            sums[1] += round(grid_kwh * scale)
            sums[2] += round((grid_kwh + solar_kwh + battery_kwh) * scale)
            # These are mostly zero, and rounding is much of what a reading costs here.
            if solar_kwh:
                sums[3] += round(solar_kwh * scale)
            if battery_kwh:
                sums[4] += round(battery_kwh * scale)
            if ev_kwh:
                sums[5] += round(ev_kwh * scale)
            slots.changed.add(slot_s)

    def changes(self, partition: int, now_s: int) -> list[GroupLoad]:
        """Every slot that changed since the last call."""
        loads = []
        for group, feeder, slots in self._all():
            if not slots.changed:
                continue
            for slot_s in sorted(slots.changed):
                seconds, *units = slots.sums[slot_s]
                kwh = (value / _UNITS_PER_KWH for value in units)
                loads.append(GroupLoad(partition, group, feeder, slot_s, SLOT_S, seconds, *kwh))
            slots.changed.clear()
        # After a tick from a clock that was far ahead.
        self.earliest_s = min(self.earliest_s, now_s - now_s % SLOT_S + SLOT_S)
        self._let_go_before(now_s - now_s % HOUR_S - LATE_WINDOW_S - DAY_S)
        return loads

    def _new_slot(self, slots: _Slots, slot_s: int) -> list[int]:
        if len(slots.sums) > _MOST_SLOTS_WITHOUT_TICKS:
            self._let_go_before(min(slot_s, min(slots.sums) + DAY_S))
        return slots.sums.setdefault(slot_s, [0] * 6)

    def _let_go_before(self, time_s: int) -> None:
        if time_s > self.earliest_s:
            self.earliest_s = time_s
            for _, _, slots in self._all():
                slots.sums = {slot_s: sums for slot_s, sums in slots.sums.items() if slot_s >= time_s}
                slots.changed &= slots.sums.keys()

    def _all(self) -> Iterator[tuple[str, str, _Slots]]:
        for group, feeders in self.by_group.items():
            for feeder, slots in feeders.items():
                yield group, feeder, slots
