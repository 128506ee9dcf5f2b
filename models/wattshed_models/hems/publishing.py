"""Turn schedules into ``Plan`` and ``Flexibility`` messages."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wattshed_common.messages.control import Plan
from wattshed_common.messages.dispatch import Delivery, Flexibility
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats
from wattshed_models.devices import ControlState, DeviceModel
from wattshed_models.planning import Problem, Schedule
from wattshed_models.planning.flexibility import ScheduleSlack
from wattshed_models.planning.schedule import DEVICE_POWERS, DEVICE_STATES

_DECIMALS = 4


class PlanPublisher:
    """Builds messages whose steps are all ``step_s`` long.

    The planner splits a step where a dispatch order or a price changes part-way through it. The parts are
    joined again here.
    """

    def __init__(self, problem: Problem, state: ControlState, step_s: int) -> None:
        self._problem = problem
        self._state = state
        self._settings = state.context.settings
        self._step_s = step_s
        self._start_s = int(problem.edges_s[-1]) - DAY_S
        #: For each published step, the first and the last of the problem's steps in it.
        self._firsts = problem.edges_s.searchsorted(self._start_s + step_s * np.arange(DAY_S // step_s))
        self._firsts[0] = 0
        self._lasts = np.append(self._firsts[1:], len(problem.hours)) - 1
        self._hours = np.add.reduceat(problem.hours, self._firsts)

    def plan(self, schedule: Schedule) -> Plan:
        """The message of the schedule that the site will follow."""
        device_series: dict[str, Any] = {name: self._means(getattr(schedule, name)) for name in DEVICE_POWERS}
        device_series |= {name: self._at_ends(getattr(schedule, name)) for name in DEVICE_STATES}
        return Plan(
            site=self._settings.site,
            issued_s=self._state.now_s,
            start_s=self._start_s,
            step_s=self._step_s,
            grid_kw=self._means(schedule.grid_kw),
            import_per_kwh=self._means(self._problem.grid.import_per_kwh),
            export_per_kwh=self._means(self._problem.grid.export_per_kwh),
            cost=round(schedule.cost, _DECIMALS),
            relaxed=tuple(schedule.relaxed),
            assumed=tuple(self._problem.assumed),
            advisory=not self._settings.control,
            **device_series,
        )

    def flexibility(
        self,
        baseline: Schedule,
        devices: Sequence[DeviceModel],
        ordered: Schedule | None = None,
        deliveries: Sequence[Delivery] = (),
    ) -> Flexibility:
        """What these devices offer around ``baseline``, the problem's schedule with no order."""
        slack = ScheduleSlack(self._problem, baseline, self._settings)
        offers = [device.flexibility(slack, self._state) for device in devices]
        lower_import, raise_import = slack.site_offers([pair for pair in offers if pair is not None])
        return Flexibility(
            site=self._settings.site,
            issued_s=self._state.now_s,
            start_s=self._start_s,
            step_s=self._step_s,
            baseline_kw=self._means(baseline.grid_kw),
            lower_kw=self._means(lower_import.kw),
            lower_kwh=self._at_starts(lower_import.kwh),
            lower_cost_per_kwh=self._at_starts(lower_import.cost_per_kwh),
            raise_kw=self._means(raise_import.kw),
            raise_kwh=self._at_starts(raise_import.kwh),
            raise_cost_per_kwh=self._at_starts(raise_import.cost_per_kwh),
            group=self._settings.group,
            feeder=self._settings.feeder,
            planned_kw=self._means(ordered.grid_kw) if ordered else (),
            deliveries=tuple(deliveries),
        )

    def _means(self, values: Floats) -> tuple[float, ...]:
        if len(values) > len(self._firsts):
            values = np.add.reduceat(values * self._problem.hours, self._firsts) / self._hours
        return _rounded(values)

    def _at_starts(self, values: Floats) -> tuple[float, ...]:
        return _rounded(values[self._firsts])

    def _at_ends(self, values: Floats) -> tuple[float, ...]:
        return _rounded(values[self._lasts]) if len(values) else ()


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple((values.round(_DECIMALS) + 0.0).tolist())  # Adding zero clears -0.0.
