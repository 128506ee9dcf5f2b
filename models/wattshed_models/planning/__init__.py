"""Find the cheapest schedule for a site's devices: a ``Planner`` turns a ``Problem`` into a ``Schedule``.

The model is that of Azuatalam, Chapman and Verbič (2020), *Probabilistic Assessment of Impact of Flexible
Loads Under Network Tariffs in Low-voltage Distribution Networks*, and equation numbers refer to it.

This package holds the grid's side of the model. Each kind of device adds its own variables and
constraints through ``DeviceTerms``, from ``wattshed_models.devices``. Every limit that could conflict with
another is soft, so there is always a schedule, and it names what had to be relaxed.
"""

from wattshed_models.planning.formulation import DeviceTerms, Method
from wattshed_models.planning.grid_terms import BlockTerm, DemandTerm, GridBound, GridTerms
from wattshed_models.planning.linear_program import SolverError
from wattshed_models.planning.plan_step import PlanStep
from wattshed_models.planning.planners import LpPlanner, MilpPlanner, Planner, planner_for
from wattshed_models.planning.problem import Problem
from wattshed_models.planning.schedule import Schedule

__all__ = [
    "BlockTerm",
    "DemandTerm",
    "DeviceTerms",
    "GridBound",
    "GridTerms",
    "LpPlanner",
    "Method",
    "MilpPlanner",
    "PlanStep",
    "Planner",
    "Problem",
    "Schedule",
    "SolverError",
    "planner_for",
]
