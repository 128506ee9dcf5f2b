"""Put a site's parts into one programme, solve it, and make the answer physical."""

from dataclasses import dataclass

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.planning.battery import BatteryPart
from wattshed_models.planning.car import CarPart
from wattshed_models.planning.grid import GridPart
from wattshed_models.planning.part import Method, Model, Part, Schedule
from wattshed_models.planning.program import Program
from wattshed_models.planning.solar import SolarPart
from wattshed_models.planning.tank import TankPart

#: After the first solve, at most this many more, each starting from the last.
_MOST_REPAIRS = 3


@dataclass(eq=False)
class Problem:
    #: Length of each step.
    hours: Floats
    #: Load that cannot be moved, less all the solar there could be.
    net_load_kw: Floats
    grid: GridPart
    battery: BatteryPart | None = None
    tank: TankPart | None = None
    car: CarPart | None = None
    solar: SolarPart | None = None

    @property
    def devices(self) -> list[Part]:
        return [part for part in (self.battery, self.tank, self.car, self.solar) if part is not None]


def solve(
    problem: Problem, method: Method = "fast", mip_gap: float = 1e-4, most_nodes: int = 2000
) -> Schedule:
    """The cheapest schedule. The last two arguments bound a mixed-integer search."""
    grid, devices, net_kw = problem.grid, problem.devices, problem.net_load_kw
    program = Program(mip_gap, most_nodes)
    pays_to_waste = np.minimum(grid.import_per_kwh, grid.export_per_kwh) < 0
    for bound in grid.bounds:
        if bound.sign < 0 and problem.solar is None:
            pays_to_waste[bound.steps] |= net_kw[bound.steps] < bound.level_kw
    model = Model(
        program, problem.hours, method, program.add_rows(len(net_kw), net_kw, net_kw), pays_to_waste
    )
    ranges_kw = [device.draw_range_kw() for device in devices]
    grid.add_to(
        model,
        most_import_kw=np.maximum(net_kw + sum(taken for _, taken in ranges_kw), 0.0),
        most_export_kw=np.maximum(sum(given for given, _ in ranges_kw) - net_kw, 0.0),
    )
    for device in devices:
        device.add_to(model)
    program.solve()
    if method == "fast":
        _repair(problem, model)

    schedule = Schedule(is_optimal=program.is_optimal)
    for device in devices:
        device.report(model, schedule)
    draws_kw = (-schedule.battery_kw, schedule.hot_water_kw, schedule.car_kw, schedule.curtailed_kw)
    schedule.grid_kw = net_kw + sum(draw_kw for draw_kw in draws_kw if len(draw_kw))
    grid.report(problem.hours, schedule)
    return schedule


def _repair(problem: Problem, model: Model) -> None:
    if problem.grid.mend(model):
        model.program.solve()
    for attempt in range(1, _MOST_REPAIRS + 1):
        changes = [device.mend(model, is_last=attempt == _MOST_REPAIRS) for device in problem.devices]
        if not any(changes):
            return
        model.program.solve()
