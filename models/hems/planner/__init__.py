"""The schedule of least cost for a site's devices, after Azuatalam, Chapman and Verbič (2020).

Each part adds its own variables and constraints to one programme. Every limit that could conflict
with another is soft, so there is always a schedule, and it names what it had to relax.
"""

from models.hems.planner.battery import BatteryPart
from models.hems.planner.car import CarPart, CarStay
from models.hems.planner.grid import BlockTerm, DemandTerm, GridBound, GridPart
from models.hems.planner.part import Method, Schedule
from models.hems.planner.program import SolverError
from models.hems.planner.solar import SolarPart
from models.hems.planner.solve import Problem, solve
from models.hems.planner.tank import TankPart

__all__ = [
    "BatteryPart", "BlockTerm", "CarPart", "CarStay", "DemandTerm", "GridBound", "GridPart", "Method",
    "Problem", "Schedule", "SolarPart", "SolverError", "TankPart", "solve",
]  # fmt: skip
