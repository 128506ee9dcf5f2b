"""The controller's model of a hot-water tank. The constants here are our own choices.

The margin is a temperature above the tank's minimum, high enough that a large draw of hot water would not
take the tank below that minimum. An order is this site's share of a demand-response event. The control law is
the rule by which the controller at the site turns a setpoint into switching the element.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec.structs import replace

from wattshed_common.control import TankDevice, TankPhysics
from wattshed_common.control.disinfection import HOLD_S
from wattshed_common.messages.control import DeviceState, Setpoint
from wattshed_common.messages.devices import HotWater
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import Floats
from wattshed_models.devices.demand_series import DemandSeries
from wattshed_models.devices.estimates import DeviceEstimates, DeviceInterval, StorageState
from wattshed_models.devices.interface import CYCLING_PER_KWH, ControlState, DeviceModel
from wattshed_models.devices.tank.estimation import (
    correct_temperature,
    estimated_temp_c,
    has_sensor,
    relay_draw_kw,
    update_temperature,
)
from wattshed_models.devices.tank.terms import TankTerms
from wattshed_models.devices.wording import energy_source
from wattshed_models.planning import PlanStep, Problem, Schedule
from wattshed_models.planning.flexibility import EVENT_HOURS, OfferPair, ScheduleSlack
from wattshed_models.planning.formulation import ORDER_PENALTY
from wattshed_models.planning.schedule import last_known
from wattshed_models.planning.stagger import site_phase

#: A saved schedule is followed while the actual temperature stays this near the planned one.
_MAX_DRIFT_K = 1.5
#: A reported fall in temperature of this much calls for a new plan at once.
_REPLAN_K = 4.0
#: The control law heats a tank at its minimum temperature whatever the setpoint says. So unplanned heating
#: within this many degrees of the minimum is not counted as a fault.
_NEAR_MINIMUM_K = 2.0
#: A real thermostat is allowed to stay open until the water is this far under the assumed cut-in.
_THERMOSTAT_ERROR_K = 10.0
#: A tank with no sensor that has not heated for this long cannot still be hot.
_MAX_UNHEATED_S = 2 * DAY_S
#: The share of heat put in early that is still useful later. The rest leaves with draws and losses.
_RETAINED_HEAT_SHARE = 0.7
#: Dollars an hour for each kWh by which the tank is short of its margin. While a dispatch order is held the
#: second value applies, so that the margin outranks the order.
_MARGIN_PENALTY = 2.0
_MARGIN_PENALTY_UNDER_ORDER = 3 * ORDER_PENALTY
#: A tank with no sensor is calibrated about daily, by heating it until its thermostat cuts out. That is
#: done in the cheapest step within ``_CALIBRATION_WINDOW_S`` of the due time. An overdue calibration takes
#: the cheapest of the plan's first ``_OVERDUE_CALIBRATION_STEPS`` steps.
_CALIBRATION_PERIOD_S = DAY_S
_CALIBRATION_WINDOW_S = 6 * HOUR_S
_OVERDUE_CALIBRATION_STEPS = 12
#: A planned temperature this near the maximum marks a calibration.
_CALIBRATION_K = 1


class TankModel(DeviceModel):
    """Heats the tank in the cheapest steps, and keeps a margin of heat against a large draw."""

    kind = TankDevice.kind
    drawing_word = "heating"
    is_load = True

    def __init__(self, site: str, tank: HotWater) -> None:
        super().__init__(site)
        # A relay in series with the thermostat cannot heat the water past its cut-out.
        self.tank = replace(tank, max_temp_c=tank.cut_out_c)
        self.physics = TankPhysics.of(self.tank)
        self._max_temp_c = tank.max_temp_c

    @classmethod
    def of(cls, settings: SiteSettings) -> Self | None:
        return cls(settings.site, settings.hot_water) if settings.hot_water else None

    # Estimate

    def estimated_state(self, storage: StorageState) -> DeviceState:
        return DeviceState(self.site, self.kind, at_s=0, temp_c=estimated_temp_c(storage, self.tank))

    def channel_kwh(self, interval: SiteInterval) -> float | None:
        return interval.water_heater_kwh

    def update(
        self,
        estimates: DeviceEstimates,
        observed: DeviceInterval,
        baseline: StorageState | None,
        context: SiteContext,
    ) -> None:
        update_temperature(self.physics, estimates, observed, baseline=baseline, context=context)

    @classmethod
    def apply_report(
        cls, report: DeviceState, storage: StorageState, estimates: DeviceEstimates, context: SiteContext
    ) -> None:
        if report.temp_c is not None:
            storage.temp_c = report.temp_c

    @classmethod
    def correct(
        cls,
        report: DeviceState,
        estimates: DeviceEstimates,
        baseline: StorageState | None,
        context: SiteContext,
    ) -> None:
        if report.temp_c is not None:
            # Before the first metered interval, ``estimates.at_s`` is zero.
            at_s = min(report.at_s, estimates.at_s) or report.at_s
            correct_temperature(estimates, report.temp_c, at_s=at_s, baseline=baseline, context=context)

    def extrapolate(
        self, storage: StorageState, estimates: DeviceEstimates, now_s: int, context: SiteContext
    ) -> None:
        """After an hour with no readings or reports, assume that the tank is back on its thermostat."""
        has_newer_report = self.kind in estimates.pending and estimates.reports[self.kind].temp_c is not None
        if has_newer_report or has_sensor(estimates, now_s):
            return
        if storage.temp_c and now_s - estimates.at_s > HOUR_S:
            cooled_c = self.physics.coasted_c(storage.temp_c, hours=1.0, drawn_l=0.0)
            storage.temp_c = min(cooled_c, self.tank.cut_in_c)

    @classmethod
    def needs_new_plan(cls, before: StorageState, after: StorageState) -> bool:
        return (before.temp_c or 0.0) - (after.temp_c or 0.0) > _REPLAN_K

    def can_check_compliance(self, estimates: DeviceEstimates, observed: DeviceInterval) -> bool:
        end_s = observed.interval.end_s
        run_from_s = observed.interval.start_s - self.tank.min_on_s
        if not observed.fell_short and estimates.was_intervened_since(self.kind, run_from_s):
            # It may be completing the shortest run that the edge agent began.
            return False
        allowed_kw = relay_draw_kw(self.tank, observed)
        if allowed_kw is not None and observed.expected_kw < allowed_kw and not observed.fell_short:
            # It was expected to stop at its thermostat, but the water may be cooler than was estimated.
            return False
        if not has_sensor(estimates, end_s):
            # A tank that draws too little may just be hot, with its thermostat open. So an interval with a
            # shortfall is checked only if the tank has not heated for two days, and cannot be hot. An
            # interval with the full expected draw is checked in the opposite case.
            cannot_be_hot = 0 < estimates.tank_heated_s < end_s - _MAX_UNHEATED_S
            return observed.expected_kw > 0 and observed.fell_short == cannot_be_hot
        assert isinstance(observed.control_law, TankDevice)
        if observed.fell_short:
            # Its thermostat may be open, and may not be set where the settings say.
            highest_c = max(observed.control_law.temp_c or 0.0, estimates.storage.temp_c or 0.0)
            return highest_c < self.tank.cut_in_c - _THERMOSTAT_ERROR_K
        lowest_c = min(observed.control_law.temp_c or 0.0, estimates.storage.temp_c or 0.0)
        return lowest_c > self.tank.min_temp_c + _NEAR_MINIMUM_K

    def assumption(self, estimates: DeviceEstimates, now_s: int) -> str | None:
        if has_sensor(estimates, now_s):
            return None
        return "the tank does not report its temperature, which is estimated"

    # Plan

    def is_on_plan(self, finished: PlanStep, coming: PlanStep, storage: StorageState) -> bool:
        return abs(estimated_temp_c(storage, self.tank) - finished.tank_temp_c) <= _MAX_DRIFT_K

    def terms(self, problem: Problem, state: ControlState) -> TankTerms:
        usual_l_per_hour = state.estimates.hot_water_use.mean_l[problem.clock_hours].astype(np.float64)
        return TankTerms(
            limits=self.tank,
            temp_c=estimated_temp_c(state.storage, self.tank),
            drawn_l=usual_l_per_hour * problem.hours,
            final_value_per_kwh=_RETAINED_HEAT_SHARE * problem.final_value_per_kwh,
            margin_c=self._margin_c(problem, state),
            margin_penalty=_MARGIN_PENALTY,
            tie_break_per_kwh=problem.tie_break_per_kwh + CYCLING_PER_KWH,
        )

    def _margin_c(self, problem: Problem, state: ControlState) -> Floats:
        """The temperature to end each step at, so as to be ready for the step after it."""
        next_clock_hours = np.roll(problem.clock_hours, -1)
        margin_c = state.estimates.hot_water_use.margin_c(self.tank)[next_clock_hours]
        if has_sensor(state.estimates, state.now_s):
            disinfection_step = self._disinfection_step(problem, state)
            if disinfection_step is not None:
                margin_c[disinfection_step] = self.tank.cut_out_c
            return margin_c
        margin_c = np.maximum(margin_c, self.tank.cut_in_c)
        calibration_step = _calibration_step(problem, state.estimates.tank_cut_out_s + _CALIBRATION_PERIOD_S)
        if calibration_step is not None:
            margin_c[calibration_step] = self.tank.max_temp_c
        return margin_c

    def _disinfection_step(self, problem: Problem, state: ControlState) -> int | None:
        """The cheapest step in which to heat fully before the edge agent would do so at any price."""
        due_s = state.estimates.reports[self.kind].disinfection_due_s
        is_hot = estimated_temp_c(state.storage, self.tank) >= self.tank.disinfection_c
        if due_s is None or is_hot or due_s > problem.edges_s[-1]:
            return None
        return _cheapest_step(problem, first=0, end=int(problem.edges_s[1:].searchsorted(due_s - HOLD_S)))

    def foresight_terms(self, demand: DemandSeries, steps: np.ndarray, so_far: Schedule) -> TankTerms:
        """The paper's tank, which has no thermostat and may be heated to its maximum."""
        return TankTerms(
            limits=replace(self.tank, max_temp_c=self._max_temp_c),
            temp_c=last_known(so_far.tank_temp_c, default=self.tank.cut_out_c),
            drawn_l=np.zeros(len(steps)) if demand.drawn_l is None else demand.drawn_l[steps],
        )

    def prepare_for_orders(self, problem: Problem, shedding: Sequence[SiteOrder]) -> None:
        problem.terms_of(TankTerms).margin_penalty = _MARGIN_PENALTY_UNDER_ORDER

    def flexibility(self, slack: ScheduleSlack, state: ControlState) -> OfferPair:
        """Heating can be deferred while the tank stays over its margin, or added up to its maximum."""
        tank, schedule = self.tank, slack.schedule
        terms = slack.problem.terms_of(TankTerms)
        assert terms.margin_c is not None
        kelvin_per_kwh = self.physics.kelvin_per_kwh
        planned_kw = schedule.hot_water_kw
        spare_kw = tank.power_kw - planned_kw
        # The schedule was made as if there were no order. If the site is following one, the real tank may be
        # hotter or colder than the temperature at which the schedule starts.
        over_plan_k = estimated_temp_c(state.storage, tank) - terms.temp_c
        planned_c = np.concatenate([[terms.temp_c], schedule.tank_temp_c])
        event_end_hours = slack.elapsed_hours[:-1] + EVENT_HOURS
        event_end_c = np.interp(event_end_hours, slack.elapsed_hours, planned_c)
        event_end_margin_c = np.interp(event_end_hours, slack.elapsed_hours[1:], terms.margin_c)

        # Lowering import: preheating before the event, and heat above the margin at its end, replace some of
        # the heating that was planned during the event. The rest of that heating is unavoidable.
        preheating_kw = np.clip(slack.max_import_kw - schedule.grid_kw, 0.0, spare_kw)
        preheat_k = np.minimum(
            over_plan_k + kelvin_per_kwh * slack.energy_before_kwh(preheating_kw),
            tank.max_temp_c - planned_c[:-1],
        )
        spare_kwh = (_RETAINED_HEAT_SHARE * preheat_k + event_end_c - event_end_margin_c) / kelvin_per_kwh
        unavoidable_kwh = slack.energy_in_event_kwh(planned_kw) - spare_kwh

        # Raising import: the tank can take heat up to its maximum, and part of that saves heating later.
        room_kwh = (tank.max_temp_c - np.maximum(event_end_c, planned_c[1:]) - over_plan_k) / kelvin_per_kwh
        later_saving_per_kwh = _RETAINED_HEAT_SHARE * slack.typical_per_kwh
        return OfferPair(
            lower_import=slack.deferral_offer(planned_kw, unavoidable_kwh),
            raise_import=slack.offer(spare_kw, room_kwh, slack.marginal_cost_per_kwh - later_saving_per_kwh),
        )

    # Command

    def command(self, step: PlanStep, state: ControlState) -> Setpoint:
        tank = self.tank
        is_sensed = has_sensor(state.estimates, state.now_s)
        if not is_sensed and step.tank_temp_c > tank.max_temp_c - _CALIBRATION_K:
            reason = f"Heat {energy_source(step)} until the thermostat cuts out, to learn the temperature"
            return self.draft_setpoint(reason, power_kw=tank.power_kw)

        temp_c = estimated_temp_c(state.storage, tank)
        duration_s = step.end_s - state.now_s
        run_s = round(step.hot_water_kw / tank.power_kw * duration_s)
        if run_s < 1:
            reason = f"Rest: at {temp_c:.0f} °C the tank can wait for a better time"
            return self.draft_setpoint(reason, power_kw=0.0)

        is_whole_step = run_s >= duration_s
        if is_whole_step:
            wait_s = self.start_delay_s(step, state)
        elif self.is_drawing(state):
            wait_s = 0
        else:
            # A shorter run may start anywhere in the step that leaves the relay its minimum off time.
            latest_start_s = max(duration_s - run_s - tank.min_off_s, 0)
            wait_s = int(site_phase(self.site) * latest_start_s)
        return self.draft_setpoint(
            f"Heat from {temp_c:.0f} to {step.tank_temp_c:.0f} °C {energy_source(step)}",
            power_kw=tank.power_kw,
            # A tank with no sensor gets no limit on grid import, because a run that the limit cut short would
            # be mistaken for the thermostat cutting out.
            grid_max_kw=state.import_cap_kw(step) if is_sensed else None,
            run_s=None if is_whole_step else run_s,
            wait_s=wait_s,
        )


def _calibration_step(problem: Problem, due_s: int) -> int | None:
    """The cheapest step in which to heat until the thermostat cuts out, or ``None`` if it is not yet due."""
    window_s = (due_s - _CALIBRATION_WINDOW_S, due_s + _CALIBRATION_WINDOW_S)
    first, end = problem.middles_s.searchsorted(window_s).tolist()
    end = min(max(end, _OVERDUE_CALIBRATION_STEPS), len(problem.hours))
    return _cheapest_step(problem, first, end)


def _cheapest_step(problem: Problem, first: int, end: int) -> int | None:
    if first >= end:
        return None
    grid = problem.grid
    per_kwh = np.where(problem.net_load_kw < 0, grid.export_per_kwh, grid.import_per_kwh)
    return first + int((per_kwh + problem.tie_break_per_kwh)[first:end].argmin())
