"""The devices a site can have, with the limits that the planner and the edge both enforce."""

from typing import Annotated, Literal

import msgspec

from models.messages.base import Fraction, NonNegative, Positive, Settings

DeviceKind = Literal["battery", "hot_water", "car", "solar"]


class Battery(Settings, frozen=True):
    capacity_kwh: Positive
    power_kw: Positive
    round_trip_efficiency: Annotated[float, msgspec.Meta(gt=0, le=1)] = 0.9
    reserve_fraction: Fraction = 0.1
    wear_cost_per_kwh: NonNegative = 0.0


class HotWater(Settings, frozen=True):
    volume_l: Positive = 160.0
    #: Electrical power while heating.
    power_kw: Positive = 3.6
    #: Heat per unit of electricity: 1 for an element, about 3 for a heat pump.
    heat_per_kwh: Positive = 1.0
    min_temp_c: float = 60.0
    max_temp_c: float = 82.0
    min_on_s: int = 300
    min_off_s: int = 300


class Car(Settings, frozen=True):
    max_power_kw: Positive = 7.4
    min_power_kw: NonNegative = 1.4
    #: Used when the charger does not say what the car needs, or by when.
    daily_kwh: Positive = 10.0
    departure_hour: Annotated[float, msgspec.Meta(ge=0, lt=24)] = 7.0


class Solar(Settings, frozen=True):
    capacity_kw: Positive
    curtailable: bool = False
