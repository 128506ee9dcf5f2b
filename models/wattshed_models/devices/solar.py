"""A solar inverter that can be curtailed. One that cannot is simply part of the site's net load."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wattshed_common.control import InverterDevice
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import Solar
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.state import Floats
from wattshed_models.devices.demand_series import DemandSeries
from wattshed_models.devices.interface import IDLE_KW, ControlState, DeviceModel
from wattshed_models.devices.wording import in_cents
from wattshed_models.planning import DeviceTerms, PlanStep, Problem, Schedule
from wattshed_models.planning.flexibility import OfferPair, ScheduleSlack
from wattshed_models.planning.formulation import Formulation

#: A tiny cost, never billed, so that nothing is curtailed for no gain, as at a feed-in price of zero. In the
#: linear programme (LP) it must outweigh the other tie-breaking costs. The mixed-integer (MILP) methods have
#: no such costs, so a far smaller one is enough and keeps them exact.
_LP_CURTAILMENT_PER_KWH = 1e-3
_MILP_CURTAILMENT_PER_KWH = 1e-6
#: The inverter counts as steered (under control, not generating freely) only if more than this is curtailed.
_MIN_STEERED_KW = 0.05


@dataclass(eq=False)
class SolarTerms(DeviceTerms):
    """Curtailment, which the power balance treats as a load of up to the available generation."""

    can_curtail = True

    available_kw: Floats

    def draw_range_kw(self) -> tuple[float, Floats]:
        return 0.0, np.maximum(self.available_kw, 0.0)

    def add_to(self, formulation: Formulation) -> None:
        program, hours = formulation.program, formulation.hours
        per_kwh = _LP_CURTAILMENT_PER_KWH if formulation.method == "fast" else _MILP_CURTAILMENT_PER_KWH
        _, max_curtailed_kw = self.draw_range_kw()
        self._curtailed = program.add_columns(len(hours), upper=max_curtailed_kw, cost=hours * per_kwh)
        program.put(formulation.balance_rows, self._curtailed, -1.0)

    def report(self, formulation: Formulation, schedule: Schedule) -> Floats:
        solved_kw = formulation.program.values[self._curtailed]
        schedule.curtailed_kw = np.clip(solved_kw, *self.draw_range_kw()) + 0.0  # Adding zero clears -0.0.
        return schedule.curtailed_kw


class SolarInverterModel(DeviceModel):
    """Curtails generation when prices are negative, or to meet an export limit or a dispatch order."""

    kind = InverterDevice.kind
    draw_sign = InverterDevice.draw_sign

    def __init__(self, site: str, solar: Solar) -> None:
        super().__init__(site)
        self.solar = solar

    @classmethod
    def of(cls, settings: SiteSettings) -> Self | None:
        return cls(settings.site, settings.solar) if settings.solar and settings.solar.curtailable else None

    def terms(self, problem: Problem, state: ControlState) -> SolarTerms:
        return SolarTerms(problem.solar_kw)

    def foresight_terms(self, demand: DemandSeries, steps: np.ndarray, so_far: Schedule) -> SolarTerms | None:
        return None if demand.solar_kw is None else SolarTerms(demand.solar_kw[steps])

    def flexibility(self, slack: ScheduleSlack, state: ControlState) -> OfferPair:
        """Offer to lower import by ending the planned curtailment, or to raise it by curtailing more."""
        curtailed_kw = slack.schedule.curtailed_kw
        generated_kw = slack.problem.solar_kw - curtailed_kw
        return OfferPair(
            lower_import=slack.offer(
                power_kw=curtailed_kw,
                kwh=slack.energy_in_event_kwh(curtailed_kw),
                cost_per_kwh=-slack.marginal_saving_per_kwh,
            ),
            raise_import=slack.offer(
                power_kw=generated_kw,
                kwh=slack.energy_in_event_kwh(generated_kw),
                cost_per_kwh=slack.marginal_cost_per_kwh,
            ),
        )

    def command(self, step: PlanStep, state: ControlState) -> Setpoint:
        capacity_kw = self.solar.capacity_kw
        is_fully_curtailed = step.curtailed_kw >= step.solar_kw - IDLE_KW
        if step.import_per_kwh < 0 and is_fully_curtailed:
            reason = f"Stop generating: importing pays {in_cents(-step.import_per_kwh)}"
            return self.draft_setpoint(reason, power_kw=0.0)
        if step.export_per_kwh < 0:
            reason = f"Export nothing: it would cost {in_cents(-step.export_per_kwh)}"
            return self.draft_setpoint(reason, power_kw=capacity_kw, grid_min_kw=0.0)
        if state.export_limit_kw is not None:
            reason = f"Keep export under {state.export_limit_kw:g} kW"
            return self.draft_setpoint(reason, power_kw=capacity_kw, grid_min_kw=0.0 - state.export_limit_kw)
        return self.draft_setpoint("Generate freely")

    def event_command(
        self, baseline: Setpoint, step: PlanStep, baseline_step: PlanStep, state: ControlState, reason: str
    ) -> Setpoint:
        if step.curtailed_kw > baseline_step.curtailed_kw + IDLE_KW:
            return self.draft_setpoint(reason, power_kw=self.solar.capacity_kw, grid_min_kw=step.grid_kw)
        return self.command(step, state)

    def is_steered_in(self, step: PlanStep) -> bool:
        return step.curtailed_kw > _MIN_STEERED_KW
