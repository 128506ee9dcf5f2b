"""What the parts of a problem share: the methods, the ranking of soft limits, and the result."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.planning.program import Indices, Program

#: ``fast``: an LP, rounded to what the devices can do. ``milp``: the paper's, with the tank on or off
#: for whole steps. ``milp_part_step``: exact, with the relay free to run for part of a step.
#: ``bound``: no minimum powers or run times, so that no real schedule can cost less.
Method = Literal["fast", "milp", "milp_part_step", "bound"]

#: Dollars per kWh of breach. Comfort outranks the connection, that an order, and all of them money.
COMFORT_PENALTY = 1000.0
CONNECTION_PENALTY = 300.0
ORDER_PENALTY = 100.0

NOTHING = 1e-6


def _none() -> Floats:
    return np.empty(0)


@dataclass
class Schedule:
    """Mean power in each step, and each store at the step's end. Absent devices have no values."""

    grid_kw: Floats = field(default_factory=_none)
    battery_kw: Floats = field(default_factory=_none)
    battery_kwh: Floats = field(default_factory=_none)
    #: What one more kWh in the battery would save.
    stored_value_per_kwh: Floats = field(default_factory=_none)
    hot_water_kw: Floats = field(default_factory=_none)
    tank_temp_c: Floats = field(default_factory=_none)
    car_kw: Floats = field(default_factory=_none)
    curtailed_kw: Floats = field(default_factory=_none)
    #: Import above this would add to a demand charge; infinite where there is none.
    demand_cap_kw: Floats = field(default_factory=_none)
    #: Energy, wear, and any rise in demand charges.
    cost: float = 0.0
    relaxed: list[str] = field(default_factory=list)
    #: False if a mixed-integer search stopped at its limit.
    is_optimal: bool = True


@dataclass(frozen=True)
class Model:
    """The programme that parts add themselves to."""

    program: Program
    hours: Floats
    method: Method
    #: A row per step: import, less export, less each device's draw, equals the net load.
    balance: Indices
    #: Steps in which taking more energy could pay, so that wasting it must be ruled out.
    pays_to_waste: np.ndarray


class Part(ABC):
    @abstractmethod
    def add_to(self, model: Model) -> None: ...

    def mend(self, model: Model, is_last: bool) -> bool:
        """Pin whatever the LP got physically wrong, and say whether it must be solved again."""
        return False

    @abstractmethod
    def report(self, model: Model, schedule: Schedule) -> None: ...

    def draw_range_kw(self) -> tuple[Floats | float, Floats | float]:
        """The most it can give to the site, and the most it can take."""
        return 0.0, 0.0
