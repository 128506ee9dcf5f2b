"""The hot-water tank's part: equations 9 to 11, with a relay that may run for part of a step."""

from dataclasses import dataclass

import numpy as np

from wattshed_common.control import TankPhysics
from wattshed_common.messages.devices import HotWater
from wattshed_models.core.state import Floats
from wattshed_models.planning.part import COMFORT_PENALTY, NOTHING, Model, Part, Schedule
from wattshed_models.planning.program import Values


@dataclass(eq=False)
class TankPart(Part):
    limits: HotWater
    temp_c: float
    #: Taken from the tank in each step.
    drawn_l: Floats
    #: What heat left in it at the end is worth, for each kWh of electricity.
    final_value_per_kwh: float = 0.0
    #: A temperature to end each step at, in case more is drawn than expected.
    margin_c: Floats | None = None
    #: For each kWh that the tank is short of its margin, each hour.
    margin_penalty: Values = 0.0
    nudge_per_kwh: Values = 0.0

    def draw_range_kw(self) -> tuple[float, float]:
        return 0.0, self.limits.power_kw

    def add_to(self, model: Model) -> None:
        program, hours, limits = model.program, model.hours, self.limits
        count, physics = len(hours), TankPhysics.of(limits)
        lost = np.minimum(physics.loss_per_hour * hours, 1.0)
        replaced = np.minimum(self.drawn_l / limits.volume_l, 1.0 - lost)
        # Each step's end temperature is kept * the last + added + kelvin_per_kw * power.
        self._kept = 1.0 - lost - replaced
        self._added_c = lost * limits.air_temp_c + replaced * limits.inlet_temp_c
        self._kelvin_per_kw = physics.kelvin_per_kwh * hours
        self._is_rounded = False

        self._power = program.add_columns(count, upper=limits.power_kw, cost=self.nudge_per_kwh * hours)
        program.put(model.balance, self._power, -1.0)
        known_c = self._added_c.copy()
        known_c[0] += self._kept[0] * self.temp_c
        carried = program.add_rows(count, known_c, known_c)
        program.put(carried, self._power, -self._kelvin_per_kw)
        for sign, lower, upper, cost_per_kwh in self._layers(model):
            cost = np.zeros(count) + cost_per_kwh
            cost[-1] -= sign * self.final_value_per_kwh
            layer = program.add_columns(count, lower, upper, cost / physics.kelvin_per_kwh)
            program.put(carried, layer, sign)
            program.put(carried[1:], layer[:-1], -sign * self._kept[1:])

        if model.method == "milp":
            program.switch(self._power, limits.power_kw, limits.power_kw)
        elif model.method == "milp_part_step":
            program.switch(self._power, self._least_kw(hours), limits.power_kw)

    def _layers(self, model: Model) -> list[tuple[float, Values, Values, Values]]:
        """The temperature as a signed sum of bounded layers, each with its cost."""
        limits = self.limits
        top_c: Values = limits.max_temp_c
        if self.temp_c > limits.max_temp_c:
            top_c = np.maximum(self._temperatures_c(np.zeros(len(model.hours))), top_c)
        if model.method == "bound":
            return [(1.0, self._coldest_c(), top_c, 0.0)]
        cold = (-1.0, 0.0, np.inf, COMFORT_PENALTY)
        if self.margin_c is None:
            return [cold, (1.0, limits.min_temp_c, top_c, 0.0)]
        margin_c = np.clip(self.margin_c, limits.min_temp_c, limits.max_temp_c)
        margin = (1.0, limits.min_temp_c, margin_c, -self.margin_penalty * model.hours)
        return [cold, margin, (1.0, 0.0, top_c - margin_c, 0.0)]

    def _steps(self) -> "zip[tuple[float, float, float]]":
        return zip(self._kept.tolist(), self._added_c.tolist(), self._kelvin_per_kw.tolist(), strict=True)

    def _temperatures_c(self, power_kw: Floats) -> Floats:
        temp_c, temps_c = self.temp_c, []
        for (kept, added_c, kelvin_per_kw), step_kw in zip(self._steps(), power_kw.tolist(), strict=True):
            temp_c = kept * temp_c + added_c + kelvin_per_kw * step_kw
            temps_c.append(temp_c)
        return np.array(temps_c)

    def _coldest_c(self) -> Floats:
        """A tank heated only once it is under its minimum, which no controller lets it fall below."""
        temp_c, temps_c = self.temp_c, []
        for kept, added_c, kelvin_per_kw in self._steps():
            temp_c = min(
                kept * temp_c + added_c + kelvin_per_kw * self.limits.power_kw, self.limits.min_temp_c
            )
            temps_c.append(temp_c)
        return np.array(temps_c)

    def _least_kw(self, hours: Floats) -> Floats:
        return self.limits.power_kw * np.minimum(self.limits.min_on_s / 3600 / hours, 1.0)

    def mend(self, model: Model, is_last: bool) -> bool:
        """Round each run to one the relay can make, following the LP's temperature."""
        if self._is_rounded:
            return False
        self._is_rounded = True
        limits, ideal_kw = self.limits, model.program.values[self._power]
        least_kw = self._least_kw(model.hours).tolist()
        most_kw = (limits.power_kw * np.maximum(1.0 - limits.min_off_s / 3600 / model.hours, 0.0)).tolist()
        ideal_c = self._temperatures_c(ideal_kw).tolist()
        temp_c, rounded_kw = self.temp_c, []
        for step, (kept, added_c, kelvin_per_kw) in enumerate(self._steps()):
            coasted_c = kept * temp_c + added_c
            wanted_kw = min((ideal_c[step] - coasted_c) / kelvin_per_kw, limits.power_kw)
            if wanted_kw <= NOTHING:
                power_kw = 0.0
            else:
                down_kw, up_kw = _runs_around(wanted_kw, least_kw[step], most_kw[step], limits.power_kw)
                is_too_hot = coasted_c + up_kw * kelvin_per_kw > limits.max_temp_c + NOTHING
                is_too_cold = coasted_c + down_kw * kelvin_per_kw < limits.min_temp_c - NOTHING
                is_nearer = up_kw - wanted_kw < wanted_kw - down_kw
                power_kw = up_kw if (is_too_cold or is_nearer) and not is_too_hot else down_kw
            temp_c = coasted_c + power_kw * kelvin_per_kw
            rounded_kw.append(power_kw)
        model.program.fix(self._power, np.array(rounded_kw))
        return bool(np.abs(ideal_kw - rounded_kw).max() > NOTHING)

    def report(self, model: Model, schedule: Schedule) -> None:
        schedule.hot_water_kw = np.clip(model.program.values[self._power], 0.0, self.limits.power_kw) + 0.0
        schedule.tank_temp_c = self._temperatures_c(schedule.hot_water_kw)
        if (coldest_c := schedule.tank_temp_c.min()) < self.limits.min_temp_c - 0.5:
            schedule.relaxed.append(
                f"the tank falls to {coldest_c:.0f} °C, under its minimum of {self.limits.min_temp_c:g} °C"
            )


def _runs_around(wanted_kw: float, least_kw: float, most_kw: float, full_kw: float) -> tuple[float, float]:
    """The nearest mean powers either side, where a run is nothing, full, or from least to most."""
    if least_kw > most_kw:
        return (full_kw if wanted_kw > full_kw - NOTHING else 0.0), full_kw
    if wanted_kw < least_kw - NOTHING:
        return 0.0, least_kw
    if most_kw + NOTHING < wanted_kw < full_kw - NOTHING:
        return most_kw, full_kw
    return wanted_kw, wanted_kw
