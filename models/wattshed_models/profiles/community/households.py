"""Types of household, their shares of a community, and the mean load that they add up to.

The method and the default shares are from the Heyfield report (Mohseni, Rutovitz, Smith and McCoy, 2023). A
``Year`` is an array of mean days: kWh by month, day type and clock hour.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeVar

import numpy as np

from wattshed_common.errors import InputError
from wattshed_models.profiles import heyfield
from wattshed_models.profiles.community.sub_loads import Heater, SampleHome, SubLoads, Year, heater_name

T = TypeVar("T")
#: The parts of a household's load. ``underlying`` is everything but space heating, cooling and hot water.
PARTS = ("underlying", "hvac", "resistive", "hot_water")
#: The shares of the household sizes may miss 100% by this much, because users give rounded figures.
_OCCUPANCY_TOLERANCE = 0.011
#: Other shares may exceed 100% only by floating-point error.
_ROUNDING_SHARE = 1e-9
#: A type of household with no more than this share is left out of a mix.
_NEGLIGIBLE_SHARE = 1e-12


@dataclass(frozen=True)
class HouseholdType:
    """The three traits that decide a household's load."""

    occupants: float
    #: The space heating: ``hvac``, ``resistive`` or ``none``. The last covers wood, gas, and any other
    #: heating that has no circuit of its own.
    heating: str
    #: The water heater, or ``None`` if it is not electric.
    heater: Heater | None

    def parts_kwh(self, loads: SubLoads) -> dict[str, Year]:
        """One such household's load for each of ``PARTS``, with zeros for any that it lacks."""
        parts = dict.fromkeys(PARTS, np.zeros_like(loads.underlying))
        parts["underlying"] = loads.underlying
        if self.heating == "hvac":
            parts["hvac"] = loads.hvac
        if self.heating == "resistive":
            if loads.resistive is None:
                raise InputError(
                    "resistive heating is the difference between two groups of homes: give meter files, "
                    "and name with --resistive-group a group that has a month 95% measured"
                )
            parts["resistive"] = loads.resistive
        if self.heater is not None:
            if self.heater not in loads.hot_water:
                known = ", ".join(map(heater_name, loads.hot_water))
                raise InputError(
                    f"no profile of a {heater_name(self.heater)} water heater; there are {known}"
                )
            parts["hot_water"] = self.occupants * loads.hot_water[self.heater]
        return parts

    def kwh(self, loads: SubLoads) -> Year:
        """One such household's whole load."""
        return np.sum(list(self.parts_kwh(loads).values()), axis=0)


#: A community, as the share of its homes that each type of household makes up.
Mix = dict[HouseholdType, float]


@dataclass(frozen=True)
class Shares:
    """What the user knows of a community, as shares of its homes.

    A field that is ``None`` is taken from the sample of homes, or else from the Heyfield report.
    """

    #: By number of occupants.
    occupancy: Mapping[float, float] | None = None
    hvac: float | None = None
    resistive: float | None = None
    #: By electric water heater. The remaining homes heat their water without electricity.
    heaters: Mapping[Heater, float] | None = None


def published_mix() -> Mix:
    """The mix of Heyfield's homes, from the report's Table 4."""
    mix = {}
    for (occupants, has_hvac), percentages in heyfield.OCCUPANCY_PERCENT.items():
        for heater, percent in zip(heyfield.OCCUPANCY_HEATERS, percentages, strict=True):
            household = HouseholdType(occupants, heating="hvac" if has_hvac else "none", heater=heater)
            mix[household] = percent / 100
    return mix


def sample_mix(sample: Sequence[SampleHome]) -> Mix:
    """The mix of a sample of measured homes."""
    counts = Counter(_household_type(home) for home in sample)
    return {household: count / len(sample) for household, count in counts.items()}


def shares_by(mix: Mix, trait: Callable[[HouseholdType], T]) -> dict[T, float]:
    """The total share of the homes that have each value of a trait."""
    shares: dict[T, float] = {}
    for household, share in mix.items():
        value = trait(household)
        shares[value] = shares.get(value, 0.0) + share
    return shares


def mix_with(base: Mix, shares: Shares) -> Mix:
    """Impose the known shares on a mix. Each trait that is given is taken as independent of the others."""
    mix = base
    if shares.occupancy is not None:
        total = sum(shares.occupancy.values())
        if abs(total - 1) > _OCCUPANCY_TOLERANCE:
            raise InputError(f"the shares of the household sizes add up to {total:.0%}, not 100%")
        mix = _with_trait(mix, "occupants", {size: share / total for size, share in shares.occupancy.items()})

    if shares.hvac is not None or shares.resistive is not None:
        current = shares_by(mix, lambda household: household.heating)
        heating = {
            "hvac": current.get("hvac", 0.0) if shares.hvac is None else shares.hvac,
            "resistive": current.get("resistive", 0.0) if shares.resistive is None else shares.resistive,
        }
        heating["none"] = _remaining_share(heating, subject="HVAC and resistive heating")
        mix = _with_trait(mix, "heating", heating)

    if shares.heaters is not None:
        not_electric = _remaining_share(shares.heaters, subject="the water heaters")
        mix = _with_trait(mix, "heater", {None: not_electric, **shares.heaters})
    return mix


def mean_home_kwh(mix: Mix, loads: SubLoads) -> dict[str, Year]:
    """The community's load per home, for each of ``PARTS``."""
    total_kwh = {part: np.zeros_like(loads.underlying) for part in PARTS}
    for household, share in mix.items():
        for part, kwh in household.parts_kwh(loads).items():
            total_kwh[part] += share * kwh
    return total_kwh


def _household_type(home: SampleHome) -> HouseholdType:
    if home.is_resistive:
        heating = "resistive"
    elif "hvac" in home.hours.kwh:
        heating = "hvac"
    else:
        heating = "none"
    occupants = home.hours.settings.occupants or heyfield.TYPICAL_OCCUPANTS
    return HouseholdType(occupants, heating, home.heater)


def _remaining_share(shares: Mapping[T, float], subject: str) -> float:
    total = sum(shares.values())
    if total > 1 + _ROUNDING_SHARE:
        raise InputError(f"the shares of {subject} add up to {total:.0%}, which is over 100%")
    return max(1 - total, 0.0)


def _with_trait(mix: Mix, trait: str, value_shares: Mapping) -> Mix:
    """Divide each type of household among new values of one of its fields, in the given shares."""
    new_mix: Mix = {}
    for (household, household_share), (value, value_share) in product(mix.items(), value_shares.items()):
        share = household_share * value_share
        if share > _NEGLIGIBLE_SHARE:
            new_household = replace(household, **{trait: value})
            new_mix[new_household] = new_mix.get(new_household, 0.0) + share
    return new_mix
