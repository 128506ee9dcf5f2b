"""The devices a site can have, with the limits that the planner and the edge both enforce."""

from typing import Annotated, Literal

import msgspec

from wattshed_common.messages.base import Fraction, NonNegative, Positive, Settings

DeviceKind = Literal["battery", "hot_water", "car", "solar"]


class Battery(Settings, frozen=True):
    capacity_kwh: Positive
    power_kw: Positive
    round_trip_efficiency: Annotated[float, msgspec.Meta(gt=0, le=1)] = 0.9
    reserve_fraction: Fraction = 0.1
    #: Dollars for each kWh discharged.
    wear_cost_per_kwh: NonNegative = 0.0

    @property
    def one_way_efficiency(self) -> float:
        return float(self.round_trip_efficiency**0.5)

    @property
    def reserve_kwh(self) -> float:
        return self.capacity_kwh * self.reserve_fraction


class HotWater(Settings, frozen=True):
    volume_l: Positive = 160.0
    #: Electrical power while heating.
    power_kw: Positive = 3.6
    #: Heat per unit of electricity: 1 for an element, about 3 for a heat pump.
    heat_per_kwh: Positive = 1.0
    min_temp_c: float = 60.0
    max_temp_c: float = 82.0
    min_on_s: Annotated[int, msgspec.Meta(ge=0, le=1800)] = 300
    min_off_s: Annotated[int, msgspec.Meta(ge=0, le=1800)] = 300
    #: Where the tank's own thermostat cuts out. Unset: 10 degrees over the minimum, within the maximum.
    thermostat_c: float | None = None
    inlet_temp_c: float = 15.0
    air_temp_c: float = 20.0

    def __post_init__(self) -> None:
        if not self.inlet_temp_c < self.min_temp_c < self.max_temp_c <= 100:
            raise ValueError("a tank needs inlet_temp_c < min_temp_c < max_temp_c <= 100")
        if not -50 <= self.air_temp_c < self.min_temp_c or not self.inlet_temp_c >= 0:
            raise ValueError("a tank needs air between -50 and min_temp_c, and inlet water above freezing")
        if not self.min_temp_c < self.cut_out_c <= self.max_temp_c:
            raise ValueError("thermostat_c must lie between min_temp_c and max_temp_c")

    @property
    def cut_out_c(self) -> float:
        return min(self.min_temp_c + 10, self.max_temp_c) if self.thermostat_c is None else self.thermostat_c

    @property
    def cut_in_c(self) -> float:
        return max(self.cut_out_c - 5, (self.min_temp_c + self.cut_out_c) / 2)


class Car(Settings, frozen=True):
    max_power_kw: Positive = 7.4
    min_power_kw: NonNegative = 1.4
    #: Used when the charger does not say what the car needs, or by when.
    daily_kwh: Positive = 10.0
    departure_hour: Annotated[float, msgspec.Meta(ge=0, lt=24)] = 7.0

    def __post_init__(self) -> None:
        if self.min_power_kw > self.max_power_kw:
            raise ValueError("a car's min_power_kw is above its max_power_kw")


class Solar(Settings, frozen=True):
    capacity_kw: Positive
    curtailable: bool = False
