"""Who lives in the simulated town: each home's devices, settings and monitor."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import msgspec
import numpy as np

from wattshed_common.messages.base import Role
from wattshed_common.messages.devices import Car
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.synthesis import sizes
from wattshed_models.synthesis.keyed_rng import KeyedRng, pick

Fault = Literal["reversed_clamp", "dead_channel", "drop_outs"]

STATION = "simulated-town"
HOMES_PER_FEEDER = 12
GROUPS = ("north", "south", "east")
CHANNELS = 6
#: Circuits that fill a monitor's spare channels, with their shares of the underlying load.
SUB_CIRCUITS = {"kitchen": 0.3, "living": 0.25, "lights": 0.12, "laundry": 0.1, "garage": 0.05}

#: Three monitors in every sixty, placed so that a small town has one of each. All have solar.
_FAULTS: dict[int, Fault] = {5: "reversed_clamp", 8: "drop_outs", 11: "dead_channel"}
_FAULT_CYCLE = 60
_OCCUPANT_SHARES = (0.24, 0.37, 0.16, 0.15, 0.08)
_SOLAR_SHARE, _BATTERY_SHARE = 0.55, 0.25
_TANK_SHARE, _HVAC_SHARE = 0.5, 0.6
_CAR_SHARE, _METERED_CAR_SHARE = 0.34, 0.17
_ENROLLED_SHARE = 0.85
_TARIFFS = ("tou", "toud", "flat", "flatd")
_TARIFF_SHARES = (0.55, 0.2, 0.15, 0.1)


@dataclass(frozen=True, slots=True)
class HomeSpec:
    number: int
    #: What the operator knows. It leaves out a car that has no channel.
    settings: SiteSettings
    car: Car | None
    has_hvac: bool
    channels: tuple[str, ...]
    roles: tuple[Role, ...]
    #: A reversed clamp and a dead channel are both on ``solar``.
    fault: Fault | None

    @property
    def site(self) -> str:
        return self.settings.site


def feeder_name(index: int) -> str:
    return f"feeder-{index + 1:02}"


def build_homes(chance: KeyedRng, size: int, zone: str) -> list[HomeSpec]:
    """A home depends on its number and the seed, and not on the size of the town."""
    numbers = np.arange(size)

    def spread(prime: int) -> list[float]:
        """Evenly spread and not random, so that even a dozen homes have a share of everything."""
        return ((chance.uniform("trait", prime) + numbers * np.sqrt(prime)) % 1).tolist()

    occupants = (1 + pick(_OCCUPANT_SHARES, spread(19))).tolist()
    tariffs = pick(_TARIFF_SHARES, spread(23)).tolist()
    traits = zip(*map(spread, (2, 3, 47, 13, 29, 43)), strict=True)
    return [
        _home(number, zone, occupants[number], _TARIFFS[tariffs[number]], *drawn)
        for number, drawn in enumerate(traits)
    ]


def _home(
    number: int, zone: str, occupants: int, tariff: str,
    roof: float, water: float, garage: float, comfort: float, need: float, consent: float,
) -> HomeSpec:  # fmt: skip
    fault = _FAULTS.get(number % _FAULT_CYCLE)
    solar = sizes.solar_for(need) if roof < _SOLAR_SHARE or fault else None
    battery = sizes.battery_for(solar) if solar and roof < _BATTERY_SHARE else None
    tank = sizes.tank_for(0.05 + 0.95 * need) if water < _TANK_SHARE else None
    car = Car(7.4 if need > 0.3 else 3.7) if garage < _CAR_SHARE else None
    known_car = car if garage < _METERED_CAR_SHARE else None
    feeder = number // HOMES_PER_FEEDER
    settings = SiteSettings(
        site=f"sim-{number + 1:05}",
        name=f"Simulated home {number + 1}",
        zone=zone,
        weather_station=STATION,
        group=GROUPS[feeder % len(GROUPS)],
        feeder=feeder_name(feeder),
        occupants=float(occupants),
        tariff=tariff,
        control=bool(battery or tank or known_car) and consent < _ENROLLED_SHARE and not fault,
        battery=battery,
        hot_water=tank,
        car=known_car,
        solar=msgspec.structs.replace(solar, curtailable=True) if solar and battery else solar,
    )
    has_hvac = comfort < _HVAC_SHARE
    channels, roles = _monitor(bool(solar), bool(battery), bool(tank), has_hvac, bool(known_car))
    return HomeSpec(number, settings, car, has_hvac, channels, roles, fault)


@lru_cache
def _monitor(*present: bool) -> tuple[tuple[str, ...], tuple[Role, ...]]:
    optional: tuple[Role, ...] = ("solar", "battery", "hot_water", "hvac", "ev")
    roles: list[Role] = ["grid", *(role for role, has in zip(optional, present, strict=True) if has)]
    channels = (*roles, *SUB_CIRCUITS)[:CHANNELS]
    while len(roles) < CHANNELS:
        roles.append("other")
    return channels, tuple(roles)
