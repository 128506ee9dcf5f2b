"""A battery in the linear programme (equations 3 to 8), with a wear cost and a value on charge held back.

Equation numbers are those of Azuatalam, Chapman and Verbič (2020).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from wattshed_common.control.physics import drawn_from_stored, stored_from_drawn
from wattshed_common.messages.devices import Battery
from wattshed_models.core.state import Floats
from wattshed_models.planning import DeviceTerms, Schedule
from wattshed_models.planning.formulation import TOLERANCE, Formulation
from wattshed_models.planning.linear_program import Indices, Values

#: A battery found under its reserve is recharged at no less than this share of its power.
_RECOVERY_POWER_SHARE = 0.25
#: A schedule reports a battery that starts under its reserve by more than this share of its capacity.
_MIN_REPORTED_SHORTFALL_SHARE = 0.01


class ReserveTier(NamedTuple):
    """Charge that the plan is rewarded for holding back, in case the load is higher than forecast."""

    #: The top of the tier at each step's end, in kWh above the battery's own reserve.
    level_kwh: Values
    #: The reward, in dollars, for keeping a kWh in the tier for an hour.
    value_per_kwh_hour: Values


@dataclass(eq=False)
class BatteryTerms(DeviceTerms):
    """The battery's charging power, discharging power and stored energy in each step."""

    limits: Battery
    #: The stored energy at the start.
    stored_kwh: float
    #: The dollars that a kWh still stored at the end is worth.
    final_value_per_kwh: float = 0.0
    #: In order of rising level and falling value, so that the lowest tier fills first.
    reserve_tiers: Sequence[ReserveTier] = ()
    #: A tiny cost, never billed, that decides which of equally cheap steps to charge in.
    tie_break_per_kwh: Values = 0.0

    def draw_range_kw(self) -> tuple[float, float]:
        return self.limits.power_kw, self.limits.power_kw

    def add_to(self, formulation: Formulation) -> None:
        program, hours, battery = formulation.program, formulation.hours, self.limits
        count, efficiency = len(hours), battery.one_way_efficiency
        recovered_kwh = (
            self.stored_kwh + np.cumsum(hours) * battery.power_kw * efficiency * _RECOVERY_POWER_SHARE
        )
        floor_kwh = np.minimum(recovered_kwh, battery.reserve_kwh)
        max_discharge_kw = np.where(floor_kwh < battery.reserve_kwh, 0.0, battery.power_kw)
        self._charge = program.add_columns(count, upper=battery.power_kw, cost=self.tie_break_per_kwh * hours)
        self._discharge = program.add_columns(
            count, upper=max_discharge_kw, cost=battery.wear_cost_per_kwh * hours
        )
        program.put(formulation.balance_rows, self._charge, -1.0)
        program.put(formulation.balance_rows, self._discharge, 1.0)

        # Equation 3: the rise in stored energy, less what charging and discharging add, is zero.
        initial_kwh = np.zeros(count)
        initial_kwh[0] = self.stored_kwh
        self._energy_rows = program.add_rows(count, lower=initial_kwh, upper=initial_kwh)
        kwh_per_charging_kw = stored_from_drawn(hours, efficiency)
        kwh_per_discharging_kw = stored_from_drawn(-hours, efficiency)
        program.put(self._energy_rows, self._charge, -kwh_per_charging_kw)
        program.put(self._energy_rows, self._discharge, -kwh_per_discharging_kw)
        self._add_stored_energy(formulation, floor_kwh)

        # Forbid charging and discharging in the same step. The "bound" method forbids it only in the steps
        # in which wasting energy could lower the cost.
        if formulation.method != "fast":
            steps = formulation.pays_to_waste if formulation.method == "bound" else slice(None)
            program.make_exclusive(
                first=self._charge[steps],
                first_max=battery.power_kw,
                second=self._discharge[steps],
                second_max=battery.power_kw,
            )

    def _add_stored_energy(self, formulation: Formulation, floor_kwh: Floats) -> None:
        """Add the stored energy as a sum of bounded variables, one per tier, which needs no extra rows."""
        program, hours, battery = formulation.program, formulation.hours, self.limits
        lower_kwh: Values = floor_kwh
        tier_bottom_kwh: Values = 0.0
        up_to_full = ReserveTier(level_kwh=battery.capacity_kwh, value_per_kwh_hour=0.0)
        for level_kwh, value_per_kwh_hour in [*self.reserve_tiers, up_to_full]:
            tier_top_kwh = np.minimum(battery.reserve_kwh + level_kwh, battery.capacity_kwh)
            tier_top_kwh = np.maximum(tier_top_kwh, tier_bottom_kwh)
            cost = -value_per_kwh_hour * hours
            cost[-1] -= self.final_value_per_kwh
            columns = program.add_columns(
                len(hours), lower=lower_kwh, upper=tier_top_kwh - tier_bottom_kwh, cost=cost
            )
            program.put(self._energy_rows, columns, 1.0)
            program.put(self._energy_rows[1:], columns[:-1], -1.0)
            lower_kwh, tier_bottom_kwh = 0.0, tier_top_kwh

    def repair(self, formulation: Formulation, is_last_attempt: bool) -> bool:
        """Where the solution both charges and discharges, which wastes energy, keep only the larger flow.

        The last attempt fixes every step's direction, so that the waste cannot move to another step.
        """
        values = formulation.program.values
        charge_kw, discharge_kw = values[self._charge], values[self._discharge]
        does_both = np.minimum(charge_kw, discharge_kw) > TOLERANCE
        if not does_both.any():
            return False
        is_filling = charge_kw * self.limits.round_trip_efficiency >= discharge_kw
        smaller: Indices = np.where(is_filling, self._discharge, self._charge)
        to_zero = np.sort(smaller if is_last_attempt else smaller[does_both])
        formulation.program.fix(to_zero, np.zeros(len(to_zero)))
        return True

    def report(self, formulation: Formulation, schedule: Schedule) -> Floats:
        program, hours, battery = formulation.program, formulation.hours, self.limits
        efficiency = battery.one_way_efficiency
        # The power is worked back from the stored energy, so the two agree even if both columns were used.
        gained_kw = program.values[self._charge] * efficiency - program.values[self._discharge] / efficiency
        schedule.battery_kw = 0.0 - drawn_from_stored(gained_kw, efficiency)
        schedule.battery_kwh = self.stored_kwh + np.cumsum(gained_kw * hours)
        schedule.stored_value_per_kwh = -program.duals(self._energy_rows)
        self.report_wear_and_tiers(hours, schedule)
        if self.stored_kwh < battery.reserve_kwh - _MIN_REPORTED_SHORTFALL_SHARE * battery.capacity_kwh:
            schedule.relaxed.append(
                f"the battery is at {self.stored_kwh / battery.capacity_kwh:.0%}, under its "
                f"{battery.reserve_fraction:.0%} reserve, and is being brought back"
            )
        return -schedule.battery_kw

    def report_wear_and_tiers(self, hours: Floats, schedule: Schedule) -> None:
        """Add battery wear to the schedule's cost, and set ``held_back_kwh`` to the highest tier's level."""
        discharged_kwh = float(np.maximum(schedule.battery_kw, 0.0) @ hours)
        schedule.cost += self.limits.wear_cost_per_kwh * discharged_kwh
        levels_kwh = [level_kwh for level_kwh, _ in self.reserve_tiers]
        schedule.held_back_kwh = reduce(np.maximum, levels_kwh, np.zeros(len(hours)))
