"""A planner's input: the steps ahead, with their load and prices, and the devices to schedule."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.planning.formulation import DeviceTerms
from wattshed_models.planning.grid_terms import GridTerms
from wattshed_models.planning.schedule import no_values

_Terms = TypeVar("_Terms", bound=DeviceTerms)


@dataclass(eq=False)
class Problem:
    """Everything that a schedule depends on. Each array has a value for each step, unless it says otherwise.

    The linear programme needs only the first four fields. The controller fills in the rest. Each device
    uses them to make its setpoints and its terms, which are its variables, limits and costs in the programme.
    """

    #: The length of each step.
    hours: Floats
    #: The load that cannot be moved, less all the available solar generation.
    net_load_kw: Floats
    grid: GridTerms
    devices: list[DeviceTerms] = field(default_factory=list)

    #: The start of each step, and the end of the last.
    edges_s: np.ndarray = field(default_factory=no_values)
    #: The local hour of the day in which each step starts.
    clock_hours: np.ndarray = field(default_factory=no_values)
    #: The forecast generation, before curtailment.
    solar_kw: Floats = field(default_factory=no_values)
    #: How far the forecast's 90th percentile of load lies above its mean.
    load_upside_kw: Floats = field(default_factory=no_values)
    #: A tiny cost, never billed. Where several steps are equally cheap, it decides when a device draws power.
    tie_break_per_kwh: Floats = field(default_factory=no_values)
    #: The dollars that a kWh of electricity is worth if it is still in storage after the last step.
    final_value_per_kwh: float = 0.0
    #: For each term of ``grid.demand``, the index of its charge in the tariff.
    demand_charge_indices: list[int] = field(default_factory=list)
    #: By index in ``grid.demand``: a peak that the month is expected to reach whatever this plan does.
    expected_peaks_kw: dict[int, float] = field(default_factory=dict)
    #: What was not known and had to be assumed, in words.
    assumed: list[str] = field(default_factory=list)

    @property
    def middles_s(self) -> np.ndarray:
        return (self.edges_s[:-1] + self.edges_s[1:]) // 2

    def steps_between(self, start_s: int, end_s: int) -> np.ndarray:
        """A mask of the steps whose middles lie in this span."""
        middles_s = self.middles_s
        return (middles_s >= start_s) & (middles_s < end_s)

    def terms_of(self, terms_type: type[_Terms]) -> _Terms:
        """The terms of this type, which the problem must hold."""
        (terms,) = [terms for terms in self.devices if isinstance(terms, terms_type)]
        return terms
