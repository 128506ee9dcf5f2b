"""The homes of the simulated town: each one's devices, settings and monitor.

The shares here are our own, chosen so that a small town has some of everything. They describe no real place.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from wattshed_common.messages.base import Role
from wattshed_common.messages.devices import Car
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.synthesis import sizes
from wattshed_models.synthesis.keyed_rng import KeyedRng, pick

MonitorFault = Literal["reversed_clamp", "dead_channel", "drop_outs"]

STATION = "simulated-town"
HOMES_PER_FEEDER = 12
GROUPS = ("north", "south", "east")
CHANNEL_COUNT = 6
#: Circuits that fill a monitor's spare channels, with their shares of the underlying load.
SUB_CIRCUITS = {"kitchen": 0.3, "living": 0.25, "lights": 0.12, "laundry": 0.1, "garage": 0.05}

#: Three monitors in every sixty have a fault. They have low home numbers, so that a small town has one of
#: each.
_FAULT_BY_NUMBER: dict[int, MonitorFault] = {5: "reversed_clamp", 8: "drop_outs", 11: "dead_channel"}
_FAULT_CYCLE = 60
#: The shares of homes with one to five occupants.
_OCCUPANT_SHARES = (0.24, 0.37, 0.16, 0.15, 0.08)
_TARIFF_SHARES = {"tou": 0.55, "toud": 0.2, "flat": 0.15, "flatd": 0.1}
#: Shares of all homes. Each home with a battery has solar too.
_SOLAR_SHARE = 0.55
_BATTERY_SHARE = 0.25
_TANK_SHARE = 0.5
_HVAC_SHARE = 0.6
_CAR_SHARE = 0.34
_METERED_CAR_SHARE = 0.17
_SLOW_CHARGER_SHARE = 0.3
#: The share of homes with a device that are enrolled for control.
_ENROLLED_SHARE = 0.85
_FAST_CHARGER_KW = 7.4
_SLOW_CHARGER_KW = 3.7


@dataclass(frozen=True, slots=True)
class HomeSpec:
    """The description of one of the town's homes."""

    number: int
    #: What the operator knows. It leaves out a car that the monitor does not meter separately.
    settings: SiteSettings
    car: Car | None
    has_hvac: bool
    channels: tuple[str, ...]
    roles: tuple[Role, ...]
    #: A reversed clamp and a dead channel are both on ``solar``.
    fault: MonitorFault | None

    @property
    def site(self) -> str:
        return self.settings.site


class _Ranks(NamedTuple):
    """A home's rank, from 0 to 1, for each trait.

    The home has a trait if its rank is below the share of homes with that trait, such as ``_SOLAR_SHARE``.
    """

    solar: float
    tank: float
    car: float
    hvac: float
    #: The size rank is not a yes-or-no trait: it sets the sizes of the home's devices.
    size: float
    enrolment: float


#: From one home to the next, a trait's rank rises by the square root of its prime, modulo 1. Different primes
#: keep the traits independent.
_PRIME_BY_TRAIT = {
    "solar": 2,
    "tank": 3,
    "car": 47,
    "hvac": 13,
    "size": 29,
    "enrolment": 43,
    "occupants": 19,
    "tariff": 23,
}


def feeder_name(index: int) -> str:
    return f"feeder-{index + 1:02}"


def build_homes(rng: KeyedRng, size: int, zone: str) -> list[HomeSpec]:
    """The town's homes. Each depends on its number and the seed, and not on the size of the town."""

    def ranks(trait: str) -> list[float]:
        """Evenly spread ranks, so that even a dozen homes have about the right share of each trait."""
        prime = _PRIME_BY_TRAIT[trait]
        return ((rng.uniform("trait", prime) + np.arange(size) * np.sqrt(prime)) % 1).tolist()

    occupants = (1 + pick(_OCCUPANT_SHARES, ranks("occupants"))).tolist()
    tariff_names = list(_TARIFF_SHARES)
    tariff_indices = pick(list(_TARIFF_SHARES.values()), ranks("tariff")).tolist()
    ranks_by_home = zip(*map(ranks, _Ranks._fields), strict=True)
    return [
        _home(
            number,
            _Ranks(*home_ranks),
            zone=zone,
            occupants=occupants[number],
            tariff=tariff_names[tariff_indices[number]],
        )
        for number, home_ranks in enumerate(ranks_by_home)
    ]


def _home(number: int, ranks: _Ranks, zone: str, occupants: int, tariff: str) -> HomeSpec:
    fault = _FAULT_BY_NUMBER.get(number % _FAULT_CYCLE)
    # A faulty monitor needs a solar channel to show its fault on.
    solar = sizes.solar_for(ranks.size) if ranks.solar < _SOLAR_SHARE or fault else None
    battery = None
    if solar and ranks.solar < _BATTERY_SHARE:
        battery = sizes.battery_for(solar)
        solar = msgspec.structs.replace(solar, curtailable=True)
    # The size rank is mapped to 0.05 to 1, which leaves out the smallest 5% of tanks.
    tank = sizes.tank_for(0.05 + 0.95 * ranks.size) if ranks.tank < _TANK_SHARE else None
    charger_kw = _FAST_CHARGER_KW if ranks.size > _SLOW_CHARGER_SHARE else _SLOW_CHARGER_KW
    car = Car(max_power_kw=charger_kw) if ranks.car < _CAR_SHARE else None
    metered_car = car if ranks.car < _METERED_CAR_SHARE else None
    has_hvac = ranks.hvac < _HVAC_SHARE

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
        control=bool(battery or tank or metered_car) and ranks.enrolment < _ENROLLED_SHARE and not fault,
        battery=battery,
        hot_water=tank,
        car=metered_car,
        solar=solar,
    )
    circuits: dict[Role, object] = {
        "grid": True,
        "solar": solar,
        "battery": battery,
        "hot_water": tank,
        "hvac": has_hvac,
        "ev": metered_car,
    }
    channels, roles = _monitor_layout(tuple(role for role, is_present in circuits.items() if is_present))
    return HomeSpec(number, settings, car=car, has_hvac=has_hvac, channels=channels, roles=roles, fault=fault)


@lru_cache
def _monitor_layout(roles: tuple[Role, ...]) -> tuple[tuple[str, ...], tuple[Role, ...]]:
    """The names and roles of a monitor's six channels. The cache lets homes share the same tuples."""
    spare_roles: list[Role] = ["other"]
    spare_roles *= CHANNEL_COUNT - len(roles)
    return (*roles, *SUB_CIRCUITS)[:CHANNEL_COUNT], (*roles, *spare_roles)
