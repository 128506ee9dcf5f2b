"""A car in the linear programme: energy due by a deadline, from a charger that has a minimum power."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattshed_common.control.car import MAX_SHORTFALL_KWH
from wattshed_common.messages.devices import Car
from wattshed_models.core.state import Floats
from wattshed_models.planning import DeviceTerms, Schedule
from wattshed_models.planning.formulation import COMFORT_PENALTY, TOLERANCE, Formulation
from wattshed_models.planning.linear_program import Values


class CarStay(NamedTuple):
    """A run of steps in which the car is plugged in, and the energy that it must get in them."""

    steps: slice
    needed_kwh: float
    #: Further energy that it could take now, but need not, because it leaves after the last step.
    optional_kwh: float = 0.0


@dataclass(eq=False)
class CarTerms(DeviceTerms):
    """The charger's power in each step. The car may leave undercharged, at ``COMFORT_PENALTY``."""

    limits: Car
    #: The share of each step for which the car can charge.
    home_share: Floats
    stays: Sequence[CarStay]
    #: The dollars that each kWh of a stay's optional energy is worth.
    optional_value_per_kwh: float = 0.0
    #: A tiny cost, never billed, that decides which of equally cheap steps to charge in.
    tie_break_per_kwh: Values = 0.0

    def draw_range_kw(self) -> tuple[float, float]:
        return 0.0, self.limits.max_power_kw

    def add_to(self, formulation: Formulation) -> None:
        program, hours = formulation.program, formulation.hours
        self._max_kw = np.zeros(len(hours))
        for stay in self.stays:
            self._max_kw[stay.steps] = self.limits.max_power_kw * self.home_share[stay.steps]
        self._is_rounded = False
        self._power = program.add_columns(len(hours), upper=self._max_kw, cost=self.tie_break_per_kwh * hours)
        program.put(formulation.balance_rows, self._power, -1.0)
        for stay in self.stays:
            self._add_stay(formulation, stay)

    def _add_stay(self, formulation: Formulation, stay: CarStay) -> None:
        """The energy charged, plus any shortfall, less any optional energy, equals the need."""
        program = formulation.program
        power, hours = self._power[stay.steps], formulation.hours[stay.steps]
        row = program.add_rows(1, lower=stay.needed_kwh, upper=stay.needed_kwh)
        shortfall = program.add_columns(1, cost=COMFORT_PENALTY)
        optional = program.add_columns(1, upper=stay.optional_kwh, cost=-self.optional_value_per_kwh)
        program.put(row, power, hours)
        program.put(row, shortfall, 1.0)
        program.put(row, optional, -1.0)
        if formulation.method in ("milp", "milp_part_step"):
            min_kw = np.minimum(
                self.limits.min_power_kw * self.home_share[stay.steps], stay.needed_kwh / hours
            )
            program.make_semicontinuous(power, min_on=min_kw, max_on=self._max_kw[stay.steps])

    def repair(self, formulation: Formulation, is_last_attempt: bool) -> bool:
        """Raise small powers to the charger's minimum, and take the energy back from later steps.

        Only the step that finishes the charge may stay under the minimum.
        """
        if self._is_rounded:
            return False
        self._is_rounded = True
        solved_kw = formulation.program.values[self._power]
        rounded_kw = np.zeros(len(solved_kw))
        min_kw = self.limits.min_power_kw * self.home_share
        for stay in self.stays:
            remaining_kwh = float(solved_kw[stay.steps] @ formulation.hours[stay.steps])
            ahead_kwh = 0.0
            for step in range(len(solved_kw))[stay.steps]:
                hours = formulation.hours[step]
                wanted_kw = solved_kw[step] - ahead_kwh / hours
                if wanted_kw > TOLERANCE:
                    raised_kw = max(wanted_kw, min_kw[step])
                    rounded_kw[step] = max(min(raised_kw, remaining_kwh / hours), 0.0)
                ahead_kwh += (rounded_kw[step] - solved_kw[step]) * hours
                remaining_kwh -= rounded_kw[step] * hours
        formulation.program.fix(self._power, rounded_kw)
        return bool(np.abs(solved_kw - rounded_kw).max() > TOLERANCE)

    def report(self, formulation: Formulation, schedule: Schedule) -> Floats:
        solved_kw = formulation.program.values[self._power]
        schedule.car_kw = np.clip(solved_kw, 0.0, self._max_kw) + 0.0  # Adding zero clears -0.0.

        def shortfall_kwh(stay: CarStay) -> float:
            charged_kwh = float(schedule.car_kw[stay.steps] @ formulation.hours[stay.steps])
            return max(0.0, stay.needed_kwh - charged_kwh)

        total_shortfall_kwh = sum(map(shortfall_kwh, self.stays))
        if total_shortfall_kwh > MAX_SHORTFALL_KWH:
            schedule.relaxed.append(f"the car leaves {total_shortfall_kwh:.1f} kWh short")
        return schedule.car_kw
