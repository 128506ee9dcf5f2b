"""What a tick does for a partition's sites, at a cost that follows how many of them have changed.

A roll is never saved. A new one visits every site, and a visit that was not needed changes nothing.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from wattshed_common.messages.status import GroupStatus
from wattshed_common.messages.wire import Output
from wattshed_stream.engine.pipeline import SitePipeline
from wattshed_stream.engine.site import Site

GroupAndFeeder = tuple[str, str]
_FIGURES = 9
_NO_POWER = (0.0,) * 5


class TickScheduler:
    """Holds for as long as no site comes, goes or changes its group or feeder, and time moves forward."""

    def __init__(self, pipelines: Iterable[SitePipeline]) -> None:
        self.members: dict[GroupAndFeeder, list[SitePipeline]] = defaultdict(list)
        for pipeline in pipelines:
            self.members[_key_of(pipeline.site)].append(pipeline)
        self._pipelines = [pipeline for members in self.members.values() for pipeline in members]
        self._places = {pipeline.context.site: place for place, pipeline in enumerate(self._pipelines)}
        self._first_places = np.cumsum([0, *map(len, self.members.values())])[:-1]
        count = len(self._pipelines)
        self._due_s = np.zeros(count, np.int64)
        self._figures = np.zeros((count, _FIGURES))
        self._sums: list[list[float]] = []
        self._alert_kinds: list[tuple[str, ...]] = [()] * count
        self._open_alerts: dict[GroupAndFeeder, Counter[str]] = defaultdict(Counter)

    def visit(self, now_s: int, heard_of: Collection[str], out: list[Output]) -> None:
        """Tick the sites that have had a message, and those that time alone may have changed."""
        self._due_s[[self._places[site] for site in heard_of if site in self._places]] = 0
        places = np.flatnonzero(self._due_s <= now_s).tolist()
        if not places:
            return
        due_s, figures = [], []
        for place in places:
            pipeline = self._pipelines[place]
            due_s.append(pipeline.on_tick(now_s, out))
            figures.append(_figures_of(pipeline.site, now_s))
            if (kinds := pipeline.site.open_alert_kinds()) != self._alert_kinds[place]:
                counts = self._open_alerts[_key_of(pipeline.site)]
                counts += Counter(kinds)
                counts -= Counter(self._alert_kinds[place])
                self._alert_kinds[place] = kinds
        self._due_s[places], self._figures[places] = due_s, figures
        # Summed afresh, because running totals would round differently after a restore.
        self._sums = np.add.reduceat(self._figures, self._first_places).tolist()

    def statuses(self, partition: int, now_s: int) -> list[GroupStatus]:
        statuses = []
        for (key, members), sums in zip(self.members.items(), self._sums, strict=True):
            online, grid_kw, solar_kw, battery_kw, ev_kw, cars, hours, pinball_kwh, covered_hours = sums
            alerts = self._open_alerts[key]
            status = GroupStatus(
                partition, *key, now_s, len(members), int(online),
                grid_kw, grid_kw + solar_kw + battery_kw, solar_kw, battery_kw, ev_kw, int(cars),
                dict(sorted(alerts.items())) if alerts else {}, hours, pinball_kwh, covered_hours,
            )  # fmt: skip
            statuses.append(status)
        return statuses


def _key_of(site: Site) -> GroupAndFeeder:
    return site.settings.group, site.settings.feeder


def _figures_of(site: Site, now_s: int) -> tuple[float, ...]:
    """What the site adds to its group's status."""
    presence, score = site.presence, site.learning.forecaster.score
    power_kw = presence.power_kw(now_s) if presence.is_online else None
    if power_kw is None:
        return presence.is_online, *_NO_POWER, *score
    charging_kw = site.charging.detector.charging_kw
    return True, *power_kw, charging_kw, charging_kw > 0, *score
