"""The schedule of least cost for a site's devices, after Azuatalam, Chapman and Verbič (2020).

Each part adds its own variables and constraints to one programme. Every limit that could conflict
with another is soft, so there is always a schedule, and it names what it had to relax.
"""

from wattshed_models.planning.battery import BatteryPart
from wattshed_models.planning.car import CarPart, CarStay
from wattshed_models.planning.grid import BlockTerm, DemandTerm, GridBound, GridPart
from wattshed_models.planning.part import Method, Schedule
from wattshed_models.planning.program import SolverError
from wattshed_models.planning.solar import SolarPart
from wattshed_models.planning.solve import Problem, solve
from wattshed_models.planning.tank import TankPart

__all__ = [
    "BatteryPart", "BlockTerm", "CarPart", "CarStay", "DemandTerm", "GridBound", "GridPart", "Method",
    "Problem", "Schedule", "SolarPart", "SolverError", "TankPart", "solve",
]  # fmt: skip
