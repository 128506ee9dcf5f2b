"""How a device takes part in the linear programme, and how soft limits rank against each other.

A column is a variable of the programme, and a row is a constraint. A soft limit may be breached, at a
penalty.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.planning.linear_program import Indices, LinearProgram, Values
from wattshed_models.planning.schedule import Schedule

#: The mixed-integer methods. ``milp`` is the model of Azuatalam, Chapman and Verbič (2020), with the tank on
#: or off for whole steps. ``milp_part_step`` is exact, with the relay free to run for part of a step.
#: ``bound`` has no minimum powers or run times, so that no real schedule can cost less.
MilpMethod = Literal["milp", "milp_part_step", "bound"]
#: ``fast`` is a linear programme whose solution is rounded to what the devices can do.
Method = Literal["fast", MilpMethod]

#: Dollars for each kWh by which a soft limit is breached. Only their order matters: comfort outranks the
#: connection's limits, those outrank a dispatch order, and all are far above any price.
COMFORT_PENALTY = 1000.0
CONNECTION_PENALTY = 300.0
ORDER_PENALTY = 100.0

#: Solution values, in kW or kelvin, that differ by less than this are treated as equal.
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Formulation:
    """A problem's linear programme, to which the grid and each device add their variables."""

    program: LinearProgram
    #: The length of each step.
    hours: Floats
    method: Method
    #: A row for each step: import, less export, less every device's draw, equals the net load.
    balance_rows: Indices
    #: A mask of the steps in which using more energy could lower the cost, as at a negative price. In them
    #: the solver must be kept from wasting energy, for example by charging and discharging a battery at once.
    pays_to_waste: np.ndarray


class DeviceTerms(ABC):
    """One device's variables, constraints and costs. ``add_to`` is called before the other methods."""

    #: Whether it can absorb a surplus by reducing generation, with no effect on later steps.
    can_curtail: ClassVar[bool] = False

    @abstractmethod
    def draw_range_kw(self) -> tuple[Values, Values]:
        """The most that the device can supply to the site, and the most that it can draw from it."""

    @abstractmethod
    def add_to(self, formulation: Formulation) -> None:
        """Add the device's columns and rows, and its draw to the power balance."""

    def repair(self, formulation: Formulation, is_last_attempt: bool) -> bool:
        """Constrain any variables whose solved values the device cannot follow.

        Return True if the programme must then be solved again.
        """
        return False

    @abstractmethod
    def report(self, formulation: Formulation, schedule: Schedule) -> Floats:
        """Write the device's solved series and costs into the schedule, and return its draw in kW."""
