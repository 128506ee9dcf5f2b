"""A hot-water tank in the linear programme (equations 9 to 11). Its relay may run for part of a step.

Equation numbers are those of Azuatalam, Chapman and Verbič (2020).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattshed_common.control import TankPhysics
from wattshed_common.messages.devices import HotWater
from wattshed_models.core.state import Floats
from wattshed_models.planning import DeviceTerms, Schedule
from wattshed_models.planning.formulation import COMFORT_PENALTY, TOLERANCE, Formulation
from wattshed_models.planning.linear_program import Values

#: If the tank falls more than this below its minimum, a note is added to ``Schedule.relaxed``.
_MIN_REPORTED_SHORTFALL_K = 0.5


class _TemperatureLayer(NamedTuple):
    """One range of the tank's temperature, as a variable with its own bounds and cost.

    The temperature is the sum of the layers, each times its sign. This lets a linear programme price degrees
    below the minimum differently from degrees above it.
    """

    lower_c: Values
    upper_c: Values
    #: Dollars for each kWh of electricity that it would take to heat the tank through this layer.
    cost_per_kwh: Values = 0.0
    sign: float = 1.0


@dataclass(eq=False)
class TankTerms(DeviceTerms):
    """The element's mean power and the water's temperature in each step.

    Running cold is allowed, at ``COMFORT_PENALTY``, because a large enough draw makes it unavoidable.
    """

    limits: HotWater
    #: The temperature at the start.
    temp_c: float
    #: The hot water used in each step.
    drawn_l: Floats
    #: The dollars that heat left at the end is worth, for each kWh of electricity that made it.
    final_value_per_kwh: float = 0.0
    #: A temperature to end each step at or above, in case more is drawn than expected.
    margin_c: Floats | None = None
    #: Dollars an hour for each kWh by which the tank is short of its margin.
    margin_penalty: Values = 0.0
    #: A tiny cost, never billed, that decides which of equally cheap steps to heat in.
    tie_break_per_kwh: Values = 0.0

    def draw_range_kw(self) -> tuple[float, float]:
        return 0.0, self.limits.power_kw

    def add_to(self, formulation: Formulation) -> None:
        program, hours, tank = formulation.program, formulation.hours, self.limits
        count = len(hours)
        physics = TankPhysics.of(tank)
        # Equation 10 in linear form: end_c = kept * start_c + added_c + kelvin_per_kw * power_kw.
        # ``kept`` is the share of the starting temperature left after standing loss and hot-water use.
        # ``added_c`` is what the surrounding air and the inlet water contribute.
        lost, replaced = physics.mixing_shares(hours, self.drawn_l, minimum=np.minimum)
        self._kept = 1.0 - lost - replaced
        self._added_c = lost * tank.air_temp_c + replaced * tank.inlet_temp_c
        self._kelvin_per_kw = physics.kelvin_per_kwh * hours
        self._is_rounded = False

        self._power = program.add_columns(count, upper=tank.power_kw, cost=self.tie_break_per_kwh * hours)
        program.put(formulation.balance_rows, self._power, -1.0)
        constant_c = self._added_c.copy()
        constant_c[0] += self._kept[0] * self.temp_c
        heat_rows = program.add_rows(count, lower=constant_c, upper=constant_c)
        program.put(heat_rows, self._power, -self._kelvin_per_kw)
        for layer in self._layers(formulation):
            cost_per_kwh = np.zeros(count) + layer.cost_per_kwh
            cost_per_kwh[-1] -= layer.sign * self.final_value_per_kwh
            columns = program.add_columns(
                count, lower=layer.lower_c, upper=layer.upper_c, cost=cost_per_kwh / physics.kelvin_per_kwh
            )
            program.put(heat_rows, columns, layer.sign)
            program.put(heat_rows[1:], columns[:-1], -layer.sign * self._kept[1:])

        if formulation.method == "milp":
            program.make_semicontinuous(self._power, min_on=tank.power_kw, max_on=tank.power_kw)
        elif formulation.method == "milp_part_step":
            program.make_semicontinuous(
                self._power, min_on=self._shortest_run_kw(hours), max_on=tank.power_kw
            )

    def _layers(self, formulation: Formulation) -> list[_TemperatureLayer]:
        tank = self.limits
        highest_c: Values = tank.max_temp_c
        if self.temp_c > tank.max_temp_c:
            # A tank that starts too hot can only be left to cool.
            unheated_c = self._temperatures_c(np.zeros(len(formulation.hours)))
            highest_c = np.maximum(unheated_c, highest_c)
        if formulation.method == "bound":
            return [_TemperatureLayer(self._lowest_reachable_c(), highest_c)]
        under_minimum = _TemperatureLayer(0.0, np.inf, cost_per_kwh=COMFORT_PENALTY, sign=-1.0)
        if self.margin_c is None:
            return [under_minimum, _TemperatureLayer(tank.min_temp_c, highest_c)]
        margin_c = np.clip(self.margin_c, tank.min_temp_c, tank.max_temp_c)
        margin_reward = -self.margin_penalty * formulation.hours
        up_to_margin = _TemperatureLayer(tank.min_temp_c, margin_c, cost_per_kwh=margin_reward)
        over_margin = _TemperatureLayer(0.0, highest_c - margin_c)
        return [under_minimum, up_to_margin, over_margin]

    def _coefficients(self) -> list[tuple[float, float, float]]:
        """``kept``, ``added_c`` and ``kelvin_per_kw`` for each step, as plain floats for a quick loop."""
        return list(
            zip(self._kept.tolist(), self._added_c.tolist(), self._kelvin_per_kw.tolist(), strict=True)
        )

    def _temperatures_c(self, powers_kw: Floats, ceiling_c: float = np.inf) -> Floats:
        """The temperature at each step's end under these powers, cut off at ``ceiling_c``."""
        temp_c, temps_c = self.temp_c, []
        steps = zip(self._coefficients(), powers_kw.tolist(), strict=True)
        for (kept, added_c, kelvin_per_kw), power_kw in steps:
            temp_c = min(kept * temp_c + added_c + kelvin_per_kw * power_kw, ceiling_c)
            temps_c.append(temp_c)
        return np.array(temps_c)

    def _lowest_reachable_c(self) -> Floats:
        """The temperature of a tank that is heated only to its minimum. No real controller runs it colder."""
        full_kw = np.full(len(self._kept), self.limits.power_kw)
        return self._temperatures_c(full_kw, ceiling_c=self.limits.min_temp_c)

    def _shortest_run_kw(self, hours: Floats) -> Floats:
        """Each step's mean power if the relay closes for its minimum on time."""
        return self.limits.power_kw * np.minimum(self.limits.min_on_s / 3600 / hours, 1.0)

    def _longest_run_kw(self, hours: Floats) -> Floats:
        """Each step's mean power if the relay opens for its minimum off time."""
        return self.limits.power_kw * np.maximum(1.0 - self.limits.min_off_s / 3600 / hours, 0.0)

    def repair(self, formulation: Formulation, is_last_attempt: bool) -> bool:
        """Round each step's run to one that the relay can make, staying near the solved temperatures."""
        if self._is_rounded:
            return False
        self._is_rounded = True
        tank = self.limits
        solved_kw = formulation.program.values[self._power]
        solved_c = self._temperatures_c(solved_kw).tolist()
        shortest_kw = self._shortest_run_kw(formulation.hours).tolist()
        longest_kw = self._longest_run_kw(formulation.hours).tolist()
        temp_c, rounded_kw = self.temp_c, []
        for step, (kept, added_c, kelvin_per_kw) in enumerate(self._coefficients()):
            coasted_c = kept * temp_c + added_c
            wanted_kw = min((solved_c[step] - coasted_c) / kelvin_per_kw, tank.power_kw)
            power_kw = 0.0
            if wanted_kw > TOLERANCE:
                down_kw, up_kw = _nearest_runs_kw(
                    wanted_kw, shortest_kw[step], longest_kw[step], tank.power_kw
                )
                up_is_too_hot = coasted_c + up_kw * kelvin_per_kw > tank.max_temp_c + TOLERANCE
                down_is_too_cold = coasted_c + down_kw * kelvin_per_kw < tank.min_temp_c - TOLERANCE
                up_is_nearer = up_kw - wanted_kw < wanted_kw - down_kw
                power_kw = up_kw if (down_is_too_cold or up_is_nearer) and not up_is_too_hot else down_kw
            temp_c = coasted_c + power_kw * kelvin_per_kw
            rounded_kw.append(power_kw)
        formulation.program.fix(self._power, np.array(rounded_kw))
        return bool(np.abs(solved_kw - rounded_kw).max() > TOLERANCE)

    def report(self, formulation: Formulation, schedule: Schedule) -> Floats:
        tank = self.limits
        solved_kw = formulation.program.values[self._power]
        schedule.hot_water_kw = np.clip(solved_kw, 0.0, tank.power_kw) + 0.0  # Adding zero clears -0.0.
        schedule.tank_temp_c = self._temperatures_c(schedule.hot_water_kw)
        coldest_c = schedule.tank_temp_c.min()
        if coldest_c < tank.min_temp_c - _MIN_REPORTED_SHORTFALL_K:
            schedule.relaxed.append(
                f"the tank falls to {coldest_c:.0f} °C, under its minimum of {tank.min_temp_c:g} °C"
            )
        return schedule.hot_water_kw


def _nearest_runs_kw(
    wanted_kw: float, shortest_kw: float, longest_kw: float, full_kw: float
) -> tuple[float, float]:
    """The nearest mean powers below and above ``wanted_kw`` that the relay can give.

    It can stay open, stay closed, or make a run that gives from ``shortest_kw`` to ``longest_kw``.
    """
    is_nearly_full = wanted_kw > full_kw - TOLERANCE
    if shortest_kw > longest_kw:
        return (full_kw if is_nearly_full else 0.0), full_kw
    if wanted_kw < shortest_kw - TOLERANCE:
        return 0.0, shortest_kw
    if longest_kw + TOLERANCE < wanted_kw < full_kw - TOLERANCE:
        return longest_kw, full_kw
    return wanted_kw, wanted_kw
