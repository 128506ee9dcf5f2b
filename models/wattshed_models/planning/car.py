"""The car's part: energy by a deadline, from a charger that has a minimum power."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattshed_common.control.car import MAX_SHORTFALL_KWH
from wattshed_common.messages.devices import Car
from wattshed_models.core.state import Floats
from wattshed_models.planning.part import COMFORT_PENALTY, NOTHING, Model, Part, Schedule
from wattshed_models.planning.program import Values


class CarStay(NamedTuple):
    """The steps for which the car is plugged in, and what it must get in them."""

    steps: slice
    needed_kwh: float
    #: More that it could take, when it leaves after the last step.
    optional_kwh: float = 0.0


@dataclass(eq=False)
class CarPart(Part):
    limits: Car
    #: Share of each step for which it can charge.
    home_share: Floats
    stays: Sequence[CarStay]
    optional_value_per_kwh: float = 0.0
    nudge_per_kwh: Values = 0.0

    def draw_range_kw(self) -> tuple[float, float]:
        return 0.0, self.limits.max_power_kw

    def add_to(self, model: Model) -> None:
        program, hours, limits = model.program, model.hours, self.limits
        self._most_kw = np.zeros(len(hours))
        for stay in self.stays:
            self._most_kw[stay.steps] = limits.max_power_kw * self.home_share[stay.steps]
        self._is_rounded = False
        self._power = program.add_columns(len(hours), upper=self._most_kw, cost=self.nudge_per_kwh * hours)
        program.put(model.balance, self._power, -1.0)
        for stay in self.stays:
            row = program.add_rows(1, stay.needed_kwh, stay.needed_kwh)
            program.put(row, self._power[stay.steps], hours[stay.steps])
            program.put(row, program.add_columns(1, cost=COMFORT_PENALTY), 1.0)
            program.put(
                row, program.add_columns(1, upper=stay.optional_kwh, cost=-self.optional_value_per_kwh), -1.0
            )
            if model.method in ("milp", "milp_part_step"):
                most_kw = self._most_kw[stay.steps]
                least_kw = np.minimum(
                    limits.min_power_kw * self.home_share[stay.steps], stay.needed_kwh / hours[stay.steps]
                )
                program.switch(self._power[stay.steps], least_kw, most_kw)

    def mend(self, model: Model, is_last: bool) -> bool:
        """Gather trickles into steps at the charger's minimum. Only the step that finishes may be less."""
        if self._is_rounded:
            return False
        self._is_rounded = True
        ideal_kw = model.program.values[self._power]
        rounded_kw = np.zeros(len(ideal_kw))
        least_kw = self.limits.min_power_kw * self.home_share
        for stay in self.stays:
            steps = range(len(ideal_kw))[stay.steps]
            left_kwh, ahead_kwh = float(ideal_kw[stay.steps] @ model.hours[stay.steps]), 0.0
            for step in steps:
                hours = model.hours[step]
                wanted_kw = ideal_kw[step] - ahead_kwh / hours
                if wanted_kw > NOTHING:
                    rounded_kw[step] = max(min(max(wanted_kw, least_kw[step]), left_kwh / hours), 0.0)
                ahead_kwh += (rounded_kw[step] - ideal_kw[step]) * hours
                left_kwh -= rounded_kw[step] * hours
        model.program.fix(self._power, rounded_kw)
        return bool(np.abs(ideal_kw - rounded_kw).max() > NOTHING)

    def report(self, model: Model, schedule: Schedule) -> None:
        schedule.car_kw = np.clip(model.program.values[self._power], 0.0, self._most_kw) + 0.0
        short_kwh = sum(
            max(0.0, stay.needed_kwh - float(schedule.car_kw[stay.steps] @ model.hours[stay.steps]))
            for stay in self.stays
        )
        if short_kwh > MAX_SHORTFALL_KWH:
            schedule.relaxed.append(f"the car leaves {short_kwh:.1f} kWh short")
