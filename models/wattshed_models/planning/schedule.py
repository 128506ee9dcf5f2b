"""A planner's output: what each device does in each step."""

from dataclasses import dataclass, field

import numpy as np

from wattshed_models.core.state import Floats

#: The devices' series that a ``Plan`` message publishes under the same names: mean powers over each
#: step, and states at each step's end.
DEVICE_POWERS = ("battery_kw", "hot_water_kw", "car_kw", "curtailed_kw")
DEVICE_STATES = ("battery_kwh", "tank_temp_c")


def no_values() -> Floats:
    """An empty series, for a device or a quantity that the site does not have."""
    return np.empty(0)


@dataclass
class Schedule:
    """Mean powers over each step, and states at each step's end. An absent device's series are empty."""

    #: Positive on import.
    grid_kw: Floats = field(default_factory=no_values)
    #: Positive on discharge.
    battery_kw: Floats = field(default_factory=no_values)
    battery_kwh: Floats = field(default_factory=no_values)
    #: The dollars that one more kWh in the battery would save.
    stored_value_per_kwh: Floats = field(default_factory=no_values)
    hot_water_kw: Floats = field(default_factory=no_values)
    tank_temp_c: Floats = field(default_factory=no_values)
    car_kw: Floats = field(default_factory=no_values)
    curtailed_kw: Floats = field(default_factory=no_values)
    #: Import above this would add to a demand charge. It is infinite where no charge applies.
    demand_cap_kw: Floats = field(default_factory=no_values)
    #: Dollars for energy, battery wear, and any rise in demand charges.
    cost: float = 0.0
    #: The limits that could not be kept, in words.
    relaxed: list[str] = field(default_factory=list)
    #: False if a mixed-integer search stopped at its node limit.
    is_optimal: bool = True
    #: The charge above the battery's reserve that is held back for an unforecast peak or an event.
    held_back_kwh: Floats = field(default_factory=no_values)
    #: Set only by the battery's dynamic programme. Each step has two levels, in kWh above the reserve. The
    #: battery charges from the grid up to the first, and discharges to supply the load down to the second.
    battery_levels_kwh: list[tuple[float, float]] = field(default_factory=list)


def last_known(series: Floats, default: float) -> float:
    """The last value of a series that is not NaN, or ``default`` if it has none."""
    known = series[~np.isnan(series)]
    return float(known[-1]) if len(known) else default
