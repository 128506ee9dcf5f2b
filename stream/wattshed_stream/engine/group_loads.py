"""One partition's half-hourly energy by group and feeder. The store adds the partitions together.

A slot is one half hour, named by its start. A tick is the periodic message that gives the engine the time.
"""

from collections.abc import Iterator

from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import GroupLoad
from wattshed_models.cleaning.cleaner import LATE_WINDOW_S
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State

SLOT_S = 1800
#: A slot is kept for this long, to the hour, because a day that is still open to late readings may hold it.
OPEN_SLOTS_S = LATE_WINDOW_S + DAY_S
#: Energy is summed in whole milliwatt-hours, so that the order in which sites arrive cannot change a sum.
_UNITS_PER_KWH = 1_000_000
#: Ticks discard old slots. This limit bounds the state in a replay, which has no ticks.
_MAX_SLOTS = 60 * DAY_S // SLOT_S
#: The positions in a slot's list of sums: the seconds measured, summed over sites, and five energies. A plain
#: list is quick to update, which happens at every reading.
_SECONDS, _GRID, _LOAD, _SOLAR, _BATTERY, _EV = _SUM_POSITIONS = range(6)


class _FeederSlots(State):
    """The half hours of one group's sites on one feeder."""

    #: By the slot's start.
    sums: dict[int, list[int]] = {}
    #: Starts of the slots that have changed since they were last published.
    changed: set[int] = set()


class GroupLoads(State):
    """Running sums for the half hours that late readings may still change."""

    #: By group, and then by feeder.
    by_group: dict[str, dict[str, _FeederSlots]] = {}
    #: Slots before this are discarded. No more energy is added to them, because a partial sum would replace
    #: the complete one that was published.
    earliest_s: int = 0

    def add(self, settings: SiteSettings, interval: SiteInterval, ev_kwh: float, sign: int = 1) -> None:
        """Add an interval's energy to the slots that it covers, pro rata. ``sign=-1`` takes it out again."""
        try:
            slots = self.by_group[settings.group][settings.feeder]
        except KeyError:
            slots = _FeederSlots()
            self.by_group.setdefault(settings.group, {})[settings.feeder] = slots
        grid_kwh = interval.grid_kwh
        solar_kwh = interval.solar_kwh or 0.0
        battery_kwh = interval.battery_kwh or 0.0
        start_s = interval.start_s
        end_s = start_s + interval.duration_s
        while start_s < end_s:
            slot_s = start_s - start_s % SLOT_S
            slot_end_s = slot_s + SLOT_S
            overlap_s = (end_s if end_s < slot_end_s else slot_end_s) - start_s  # Quicker than min().
            start_s = slot_end_s
            if slot_s < self.earliest_s:
                continue
            scale = sign * _UNITS_PER_KWH * overlap_s / interval.duration_s
            sums = slots.sums.get(slot_s) or self._new_slot(slots, slot_s)
            sums[_SECONDS] += sign * overlap_s
            sums[_GRID] += round(grid_kwh * scale)
            sums[_LOAD] += round((grid_kwh + solar_kwh + battery_kwh) * scale)
            # These are mostly zero, and rounding is much of this method's cost.
            if solar_kwh:
                sums[_SOLAR] += round(solar_kwh * scale)
            if battery_kwh:
                sums[_BATTERY] += round(battery_kwh * scale)
            if ev_kwh:
                sums[_EV] += round(ev_kwh * scale)
            slots.changed.add(slot_s)

    def publish_changes(self, partition: int, now_s: int) -> list[GroupLoad]:
        """Every slot that has changed since the last call. Slots too old to change are then discarded."""
        loads = []
        for group, feeder, slots in self._all_slots():
            for slot_s in sorted(slots.changed):
                sums = slots.sums[slot_s]
                load = GroupLoad(
                    partition=partition,
                    group=group,
                    feeder=feeder,
                    start_s=slot_s,
                    duration_s=SLOT_S,
                    site_seconds=sums[_SECONDS],
                    grid_kwh=sums[_GRID] / _UNITS_PER_KWH,
                    load_kwh=sums[_LOAD] / _UNITS_PER_KWH,
                    solar_kwh=sums[_SOLAR] / _UNITS_PER_KWH,
                    battery_kwh=sums[_BATTERY] / _UNITS_PER_KWH,
                    ev_kwh=sums[_EV] / _UNITS_PER_KWH,
                )
                loads.append(load)
            slots.changed.clear()
        # A tick from a clock that was far ahead may have moved ``earliest_s`` into the future. Move it back,
        # so that the coming slots are accepted.
        next_slot_s = now_s - now_s % SLOT_S + SLOT_S
        self.earliest_s = min(self.earliest_s, next_slot_s)
        hour_start_s = now_s - now_s % HOUR_S
        self._discard_before(hour_start_s - OPEN_SLOTS_S)
        return loads

    def _new_slot(self, slots: _FeederSlots, slot_s: int) -> list[int]:
        if len(slots.sums) > _MAX_SLOTS:
            oldest_day_end_s = min(slots.sums) + DAY_S
            self._discard_before(min(slot_s, oldest_day_end_s))
        return slots.sums.setdefault(slot_s, [0] * len(_SUM_POSITIONS))

    def _discard_before(self, time_s: int) -> None:
        if time_s > self.earliest_s:
            self.earliest_s = time_s
            for _, _, slots in self._all_slots():
                slots.sums = {slot_s: sums for slot_s, sums in slots.sums.items() if slot_s >= time_s}
                slots.changed &= slots.sums.keys()

    def _all_slots(self) -> Iterator[tuple[str, str, _FeederSlots]]:
        for group, feeders in self.by_group.items():
            for feeder, slots in feeders.items():
                yield group, feeder, slots
