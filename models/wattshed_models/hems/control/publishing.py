"""Plans and flexibility as messages, on whole steps even where an order has cut one in two."""

from collections.abc import Sequence

import numpy as np

from wattshed_common.messages.control import Plan
from wattshed_common.messages.dispatch import Delivery, Flexibility
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats
from wattshed_models.hems.control.flexibility import Offer
from wattshed_models.planning import Schedule
from wattshed_models.planning.horizon import PlanningHorizon


class Publisher:
    def __init__(self, outlook: PlanningHorizon) -> None:
        step_s = outlook.step_s
        self._outlook, self._step_s = outlook, step_s
        self._settings = outlook.context.settings
        self._start_s = int(outlook.edges_s[-1]) - DAY_S
        self._firsts = outlook.edges_s.searchsorted(self._start_s + step_s * np.arange(DAY_S // step_s))
        self._firsts[0] = 0
        self._lasts = np.append(self._firsts[1:], len(outlook.hours)) - 1
        self._hours = np.add.reduceat(outlook.hours, self._firsts)

    def _means(self, values: Floats) -> tuple[float, ...]:
        if len(values) > len(self._firsts):
            values = np.add.reduceat(values * self._outlook.hours, self._firsts) / self._hours
        return _rounded(values)

    def _ends(self, values: Floats) -> tuple[float, ...]:
        return _rounded(values[self._lasts]) if len(values) else ()

    def plan(self, schedule: Schedule, assumed: Sequence[str]) -> Plan:
        grid = self._outlook.grid
        return Plan(
            self._settings.site, self._outlook.now_s, self._start_s, self._step_s,
            grid_kw=self._means(schedule.grid_kw),
            battery_kw=self._means(schedule.battery_kw),
            battery_kwh=self._ends(schedule.battery_kwh),
            hot_water_kw=self._means(schedule.hot_water_kw),
            tank_temp_c=self._ends(schedule.tank_temp_c),
            car_kw=self._means(schedule.car_kw),
            curtailed_kw=self._means(schedule.curtailed_kw),
            import_per_kwh=self._means(grid.import_per_kwh),
            export_per_kwh=self._means(grid.export_per_kwh),
            cost=round(schedule.cost, 4),
            relaxed=tuple(schedule.relaxed),
            assumed=tuple(assumed),
            advisory=not self._settings.control,
        )  # fmt: skip

    def flexibility(
        self,
        baseline: Schedule,
        ordered: Schedule | None,
        lower: Offer,
        higher: Offer,
        deliveries: Sequence[Delivery],
    ) -> Flexibility:
        settings, firsts = self._settings, self._firsts
        return Flexibility(
            settings.site, self._outlook.now_s, self._start_s, self._step_s, self._means(baseline.grid_kw),
            self._means(lower.kw), _rounded(lower.kwh[firsts]), _rounded(lower.cost_per_kwh[firsts]),
            self._means(higher.kw), _rounded(higher.kwh[firsts]), _rounded(higher.cost_per_kwh[firsts]),
            settings.group, settings.feeder, self._means(ordered.grid_kw) if ordered else (),
            tuple(deliveries),
        )  # fmt: skip


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple((values.round(4) + 0.0).tolist())
