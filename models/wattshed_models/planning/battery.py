"""The battery's part: equations 3 to 8, with a wear cost and a worth on charge kept in hand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wattshed_common.messages.devices import Battery
from wattshed_models.core.state import Floats
from wattshed_models.planning.part import NOTHING, Model, Part, Schedule
from wattshed_models.planning.program import Values

#: A battery found under its reserve is brought back at this share of its power.
_RECOVERY_SHARE = 0.25


@dataclass(eq=False)
class BatteryPart(Part):
    limits: Battery
    stored_kwh: float
    #: What a kWh left in it at the end is worth.
    final_value_per_kwh: float = 0.0
    #: Rising levels above the reserve, each with what a kWh under it is worth an hour; worth falls.
    hedges: Sequence[tuple[Floats, Values]] = ()
    #: Not money: it settles which of equally cheap steps to charge in.
    nudge_per_kwh: Values = 0.0

    def draw_range_kw(self) -> tuple[float, float]:
        return self.limits.power_kw, self.limits.power_kw

    def add_to(self, model: Model) -> None:
        program, hours, limits = model.program, model.hours, self.limits
        count, efficiency = len(hours), limits.one_way_efficiency
        recovered_kwh = self.stored_kwh + np.cumsum(hours) * limits.power_kw * efficiency * _RECOVERY_SHARE
        floor_kwh = np.minimum(recovered_kwh, limits.reserve_kwh)
        most_discharge_kw = np.where(floor_kwh < limits.reserve_kwh, 0.0, limits.power_kw)
        self._charge = program.add_columns(count, upper=limits.power_kw, cost=self.nudge_per_kwh * hours)
        self._discharge = program.add_columns(
            count, upper=most_discharge_kw, cost=limits.wear_cost_per_kwh * hours
        )
        program.put(model.balance, self._charge, -1.0)
        program.put(model.balance, self._discharge, 1.0)

        start_kwh = np.zeros(count)
        start_kwh[0] = self.stored_kwh
        self._carried = program.add_rows(count, start_kwh, start_kwh)
        program.put(self._carried, self._charge, -efficiency * hours)
        program.put(self._carried, self._discharge, hours / efficiency)
        self._add_layers(model, floor_kwh)

        if model.method != "fast":
            steps = model.pays_to_waste if model.method == "bound" else slice(None)
            program.exclude(self._charge[steps], limits.power_kw, self._discharge[steps], limits.power_kw)

    def _add_layers(self, model: Model, floor_kwh: Floats) -> None:
        """The charge is a stack of layers, so that a hedge needs no rows of its own."""
        limits, count = self.limits, len(model.hours)
        lower_kwh: Values = floor_kwh
        below_kwh: Values = 0.0
        layers: list[tuple[Values, Values]] = [*self.hedges, (limits.capacity_kwh, 0.0)]
        for level_kwh, worth in layers:
            top_kwh = np.maximum(np.minimum(limits.reserve_kwh + level_kwh, limits.capacity_kwh), below_kwh)
            cost = -worth * model.hours
            cost[-1] -= self.final_value_per_kwh
            layer = model.program.add_columns(count, lower_kwh, top_kwh - below_kwh, cost)
            model.program.put(self._carried, layer, 1.0)
            model.program.put(self._carried[1:], layer[:-1], -1.0)
            lower_kwh, below_kwh = 0.0, top_kwh

    def mend(self, model: Model, is_last: bool) -> bool:
        """The LP may burn energy by charging and discharging at once. Keep each step's larger side."""
        charge_kw, discharge_kw = model.program.values[self._charge], model.program.values[self._discharge]
        does_both = np.minimum(charge_kw, discharge_kw) > NOTHING
        if not does_both.any():
            return False
        is_filling = charge_kw * self.limits.round_trip_efficiency >= discharge_kw
        lesser = np.where(is_filling, self._discharge, self._charge)
        pinned = np.sort(lesser if is_last else lesser[does_both])
        model.program.fix(pinned, np.zeros(len(pinned)))
        return True

    def report(self, model: Model, schedule: Schedule) -> None:
        values, limits, efficiency = model.program.values, self.limits, self.limits.one_way_efficiency
        gained_kw = values[self._charge] * efficiency - values[self._discharge] / efficiency
        schedule.battery_kw = np.where(gained_kw > 0, -gained_kw / efficiency, -gained_kw * efficiency) + 0.0
        schedule.battery_kwh = self.stored_kwh + np.cumsum(gained_kw * model.hours)
        schedule.stored_value_per_kwh = -model.program.duals(self._carried)
        schedule.cost += limits.wear_cost_per_kwh * float(np.maximum(schedule.battery_kw, 0.0) @ model.hours)
        if self.stored_kwh < limits.reserve_kwh - 0.01 * limits.capacity_kwh:
            schedule.relaxed.append(
                f"the battery is at {self.stored_kwh / limits.capacity_kwh:.0%}, under its "
                f"{limits.reserve_fraction:.0%} reserve, and is being brought back"
            )
