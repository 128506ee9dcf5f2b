"""The ``Planner`` protocol, and the two planners that can schedule any set of devices.

A third, for a site with only a battery, is ``wattshed_models.devices.battery.dp_planner``.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wattshed_models.planning.formulation import Formulation, Method, MilpMethod
from wattshed_models.planning.grid_terms import GridTerms
from wattshed_models.planning.linear_program import DEFAULT_MAX_NODES, DEFAULT_MIP_GAP, LinearProgram
from wattshed_models.planning.problem import Problem
from wattshed_models.planning.schedule import Schedule

#: The most rounds of repair. In each, a device that cannot follow the solution constrains the programme,
#: which is then solved again. That is quick, because the solver starts from the last solution.
_MAX_REPAIRS = 3


class Planner(Protocol):
    """A way of finding a schedule."""

    def solve(self, problem: Problem) -> Schedule:
        """The cheapest schedule that it can find. Raises ``SolverError`` if it finds none."""


class LpPlanner:
    """Solves a linear programme, then rounds the solution to what the devices can do. It is the live planner.

    With no devices, the schedule is the bill for the net load:

    >>> grid = GridTerms(import_per_kwh=np.array([0.25, 0.5]), export_per_kwh=np.array([0.05, 0.05]))
    >>> LpPlanner().solve(Problem(hours=np.ones(2), net_load_kw=np.array([2.0, 1.0]), grid=grid)).cost
    1.0
    """

    def solve(self, problem: Problem) -> Schedule:
        grid = problem.grid.with_peak_floors(problem.expected_peaks_kw)
        formulation = _formulate(problem, grid, "fast", LinearProgram())
        formulation.program.solve()
        if grid.repair(formulation):
            formulation.program.solve()
        for attempt in range(1, _MAX_REPAIRS + 1):
            is_last_attempt = attempt == _MAX_REPAIRS
            changes = [device.repair(formulation, is_last_attempt) for device in problem.devices]
            if not any(changes):
                break
            formulation.program.solve()
        return _solved_schedule(problem, grid, formulation)


@dataclass(frozen=True)
class MilpPlanner:
    """Solves a mixed-integer programme. It is far slower than ``LpPlanner``, and is used in studies."""

    method: MilpMethod = "milp"
    #: The search stops within this share of the optimal cost, or after this many nodes.
    mip_gap: float = DEFAULT_MIP_GAP
    max_nodes: int = DEFAULT_MAX_NODES

    def solve(self, problem: Problem) -> Schedule:
        grid = problem.grid.with_peak_floors(problem.expected_peaks_kw)
        formulation = _formulate(problem, grid, self.method, LinearProgram(self.mip_gap, self.max_nodes))
        formulation.program.solve()
        return _solved_schedule(problem, grid, formulation)


def planner_for(
    method: Method, mip_gap: float = DEFAULT_MIP_GAP, max_nodes: int = DEFAULT_MAX_NODES
) -> Planner:
    """The planner of this name. The last two arguments limit a mixed-integer search."""
    return LpPlanner() if method == "fast" else MilpPlanner(method, mip_gap, max_nodes)


def _formulate(problem: Problem, grid: GridTerms, method: Method, program: LinearProgram) -> Formulation:
    net_kw = problem.net_load_kw
    formulation = Formulation(
        program=program,
        hours=problem.hours,
        method=method,
        balance_rows=program.add_rows(len(net_kw), lower=net_kw, upper=net_kw),
        pays_to_waste=_pays_to_waste(problem),
    )
    ranges_kw = [device.draw_range_kw() for device in problem.devices]
    max_supply_kw = sum(supply_kw for supply_kw, _ in ranges_kw)
    max_draw_kw = sum(draw_kw for _, draw_kw in ranges_kw)
    grid.add_to(
        formulation,
        max_import_kw=np.maximum(net_kw + max_draw_kw, 0.0),
        max_export_kw=np.maximum(max_supply_kw - net_kw, 0.0),
    )
    for device in problem.devices:
        device.add_to(formulation)
    return formulation


def _pays_to_waste(problem: Problem) -> np.ndarray:
    """Whether wasting energy would lower the cost, in each step.

    It would at a negative price, or with a surplus that can be neither exported nor curtailed.
    """
    grid = problem.grid
    pays = np.minimum(grid.import_per_kwh, grid.export_per_kwh) < 0
    if not any(device.can_curtail for device in problem.devices):
        for bound in grid.bounds:
            if bound.sign < 0:
                pays[bound.steps] |= problem.net_load_kw[bound.steps] < bound.level_kw
    return pays


def _solved_schedule(problem: Problem, grid: GridTerms, formulation: Formulation) -> Schedule:
    schedule = Schedule(is_optimal=formulation.program.is_optimal)
    draws_kw = [device.report(formulation, schedule) for device in problem.devices]
    schedule.grid_kw = problem.net_load_kw + sum(draws_kw)
    grid.report(problem.hours, schedule)
    return schedule
