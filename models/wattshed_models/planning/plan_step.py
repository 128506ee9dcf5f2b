"""One step of a schedule, from which each device's setpoint is made."""

import math

import msgspec

from wattshed_models.core.state import Floats
from wattshed_models.planning.problem import Problem
from wattshed_models.planning.schedule import Schedule


class PlanStep(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One row of a ``Schedule``, with that step's prices. An absent device's values are zero.

    The controller saves the next few, so that not every step needs a solve. They are saved by position,
    so a new field goes last and needs a default.
    """

    end_s: int
    grid_kw: float
    import_per_kwh: float
    export_per_kwh: float
    #: ``None`` where no demand charge applies.
    demand_cap_kw: float | None
    battery_kw: float
    battery_kwh: float
    #: The charge above the battery's reserve that is kept for an unforecast peak or a dispatch event.
    held_back_kwh: float
    #: The dollars that one more kWh in the battery would save.
    stored_value_per_kwh: float
    hot_water_kw: float
    tank_temp_c: float
    car_kw: float
    curtailed_kw: float
    #: The forecast generation, before curtailment.
    solar_kw: float
    #: The level to charge up to from the grid, and the level to discharge down to, in kWh above the reserve.
    #: Only the battery's dynamic programme sets them.
    battery_levels_kwh: tuple[float, float] | None = None

    @classmethod
    def of(cls, problem: Problem, schedule: Schedule, index: int) -> "PlanStep":
        """Step ``index`` of the schedule. The problem must have its step times, ``edges_s``, set."""

        def value_of(series: Floats) -> float:
            return float(series[index]) if len(series) else 0.0

        demand_cap_kw = value_of(schedule.demand_cap_kw)
        return cls(
            end_s=int(problem.edges_s[index + 1]),
            grid_kw=value_of(schedule.grid_kw),
            import_per_kwh=value_of(problem.grid.import_per_kwh),
            export_per_kwh=value_of(problem.grid.export_per_kwh),
            demand_cap_kw=demand_cap_kw if math.isfinite(demand_cap_kw) else None,
            battery_kw=value_of(schedule.battery_kw),
            battery_kwh=value_of(schedule.battery_kwh),
            held_back_kwh=value_of(schedule.held_back_kwh),
            stored_value_per_kwh=value_of(schedule.stored_value_per_kwh),
            hot_water_kw=value_of(schedule.hot_water_kw),
            tank_temp_c=value_of(schedule.tank_temp_c),
            car_kw=value_of(schedule.car_kw),
            curtailed_kw=value_of(schedule.curtailed_kw),
            solar_kw=value_of(problem.solar_kw),
            battery_levels_kwh=schedule.battery_levels_kwh[index] if schedule.battery_levels_kwh else None,
        )
