"""Household demand: the input of a simulated home, which does not depend on how its devices are run."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from wattshed_common.control.car import CarTrip


class HouseholdDemand(NamedTuple):
    """What the occupants and the weather do in one step. Powers are means over the step."""

    #: All load but that of the controllable devices. It includes ``hvac_kw``.
    load_kw: float
    #: The generation available before any curtailment.
    solar_kw: float = 0.0
    #: The hot water used in the step.
    drawn_l: float = 0.0
    #: The part of the load that is heating and cooling, for a monitor that has a channel for it.
    hvac_kw: float = 0.0
    #: The car's trips that became known in this step, in time order.
    new_trips: Sequence[CarTrip] = ()


#: Gives the demand for a step's ``start_s`` and ``duration_s``. Steps are asked for in time order.
DemandSource = Callable[[int, int], HouseholdDemand]
