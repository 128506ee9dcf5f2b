"""One partition's sums by group and feeder, which add up across partitions."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from models.cleaning.cleaner import LATE_WINDOW_S
from models.forecast import sum_forecasts
from models.local_time import DAY_S, HOUR_S
from models.messages.sites import SiteSettings
from models.messages.status import GroupForecast, GroupLoad, GroupStatus
from models.series import Frame
from models.state import State

if TYPE_CHECKING:
    from stream.engine.site import Site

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

    def add(self, settings: SiteSettings, frame: Frame, ev_kwh: float, sign: int = 1) -> None:
        try:
            slots = self.by_group[settings.group][settings.feeder]
        except KeyError:
            slots = self.by_group.setdefault(settings.group, {})[settings.feeder] = _Slots()
        start_s, duration_s = frame.start_s, frame.duration_s
        end_s = start_s + duration_s
        solar_kwh, battery_kwh = frame.solar_kwh or 0.0, frame.battery_kwh or 0.0
        while start_s < end_s:
            slot_s = start_s - start_s % SLOT_S
            seconds = min(end_s, slot_s + SLOT_S) - start_s
            start_s += seconds
            if slot_s < self.earliest_s:
                continue
            sums = slots.sums.get(slot_s) or self._new_slot(slots, slot_s)
            scale = sign * _UNITS_PER_KWH * seconds / duration_s
            sums[0] += sign * seconds
            sums[1] += round(frame.grid_kwh * scale)
            sums[2] += round((frame.grid_kwh + solar_kwh + battery_kwh) * scale)
            sums[3] += round(solar_kwh * scale)
            sums[4] += round(battery_kwh * scale)
            sums[5] += round(ev_kwh * scale)
            slots.changed.add(slot_s)

    def changes(self, partition: int, now_s: int) -> list[GroupLoad]:
        """Every slot that changed since the last call."""
        loads = []
        for group, feeder, slots in self._all():
            for slot_s in sorted(slots.changed):
                seconds, *units = slots.sums[slot_s]
                kwh = (value / _UNITS_PER_KWH for value in units)
                loads.append(GroupLoad(partition, group, feeder, slot_s, SLOT_S, seconds, *kwh))
            slots.changed.clear()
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


def group_status(partition: int, group: str, feeder: str, now_s: int, sites: Sequence["Site"]) -> GroupStatus:
    online = [site for site in sites if site.presence.is_online]
    powers = [site.presence.power_kw(now_s) for site in online]
    grid_kw, solar_kw, battery_kw = (sum(power[part] for power in powers if power) + 0.0 for part in range(3))
    charging_kw = [
        site.charging.detector.charging_kw for site, power in zip(online, powers, strict=True) if power
    ]
    scores = [site.learning.forecaster.score for site in sites]
    hours, pinball_kwh, covered_hours = (float(sum(score[part] for score in scores)) for part in range(3))
    return GroupStatus(
        partition, group, feeder, now_s,
        sites=len(sites),
        sites_online=len(online),
        grid_kw=grid_kw,
        load_kw=grid_kw + solar_kw + battery_kw,
        solar_kw=solar_kw,
        battery_kw=battery_kw,
        ev_kw=float(sum(charging_kw)),
        cars_charging=sum(1 for power_kw in charging_kw if power_kw > 0),
        open_alerts=dict(Counter(alert.kind for site in sites for alert in site.open_alerts())),
        forecast_hours=hours,
        forecast_pinball_kwh=pinball_kwh,
        forecast_covered_hours=covered_hours,
    )  # fmt: skip


def group_forecast(
    partition: int, group: str, feeder: str, now_s: int, sites: Sequence["Site"]
) -> GroupForecast | None:
    forecasts = (site.learning.latest_forecast() for site in sites)
    return sum_forecasts(filter(None, forecasts), partition, group, feeder, now_s)
