"""Household types, their shares of a community, and the load that they add up to."""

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
PARTS = ("underlying", "hvac", "resistive", "hot_water")


@dataclass(frozen=True)
class HouseholdType:
    occupants: float
    #: ``hvac``, ``resistive`` or ``none``: wood, gas, or whatever has no circuit of its own.
    heating: str
    heater: Heater | None

    def parts_kwh(self, loads: SubLoads) -> dict[str, Year]:
        parts = dict.fromkeys(PARTS, np.zeros_like(loads.underlying)) | {"underlying": loads.underlying}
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
        return np.sum(list(self.parts_kwh(loads).values()), axis=0)


#: Each type's share of the homes.
Mix = dict[HouseholdType, float]


@dataclass(frozen=True)
class Shares:
    """What is known of the community. Whatever is left out comes from the sample or from Heyfield."""

    #: Share of homes by number of occupants.
    occupancy: Mapping[float, float] | None = None
    hvac: float | None = None
    resistive: float | None = None
    #: The homes left over heat their water without electricity.
    heaters: Mapping[Heater, float] | None = None


def published_mix() -> Mix:
    """Heyfield's homes (Table 4)."""
    return {
        HouseholdType(occupants, "hvac" if has_hvac else "none", heater): percent / 100
        for (occupants, has_hvac), percents in heyfield.OCCUPANCY_PERCENT.items()
        for heater, percent in zip(heyfield.OCCUPANCY_HEATERS, percents, strict=True)
    }


def sample_mix(sample: Sequence[SampleHome]) -> Mix:
    counts = Counter(
        HouseholdType(
            home.hours.settings.occupants or heyfield.TYPICAL_OCCUPANTS,
            "resistive" if home.is_resistive else "hvac" if "hvac" in home.hours.kwh else "none",
            home.heater,
        )
        for home in sample
    )
    return {household: count / len(sample) for household, count in counts.items()}


def shares_by(mix: Mix, trait: Callable[[HouseholdType], T]) -> dict[T, float]:
    shares: dict[T, float] = {}
    for household, share in mix.items():
        shares[trait(household)] = shares.get(trait(household), 0.0) + share
    return shares


def mix_with(base: Mix, shares: Shares) -> Mix:
    """Replace the traits whose shares are known, taking them as independent of the others."""
    if shares.occupancy is not None:
        if abs((total := sum(shares.occupancy.values())) - 1) > 0.011:
            raise InputError(f"the shares of the household sizes add up to {total:.0%}, not 100%")
        base = _with_trait(base, "occupants", {size: part / total for size, part in shares.occupancy.items()})
    if shares.hvac is not None or shares.resistive is not None:
        heating = shares_by(base, lambda household: household.heating)
        given = {"hvac": shares.hvac, "resistive": shares.resistive}
        heating = {kind: heating.get(kind, 0.0) if share is None else share for kind, share in given.items()}
        base = _with_trait(base, "heating", heating | {"none": _rest(heating, "HVAC and resistive heating")})
    if shares.heaters is not None:
        heaters: dict[Heater | None, float] = {None: _rest(shares.heaters, "the water heaters")}
        base = _with_trait(base, "heater", heaters | dict(shares.heaters.items()))
    return base


def _rest(shares: Mapping[T, float], what: str) -> float:
    if (total := sum(shares.values())) > 1 + 1e-9:
        raise InputError(f"the shares of {what} add up to {total:.0%}, which is over 100%")
    return max(1 - total, 0.0)


def _with_trait(mix: Mix, trait: str, shares: Mapping) -> Mix:
    changed: Mix = {}
    for (household, share), (value, part) in product(mix.items(), shares.items()):
        if share * part > 1e-12:
            kind = replace(household, **{trait: value})
            changed[kind] = changed.get(kind, 0.0) + share * part
    return changed


def mean_home_kwh(mix: Mix, loads: SubLoads) -> dict[str, Year]:
    """Each part of the community's load, per home."""
    total = {part: np.zeros_like(loads.underlying) for part in PARTS}
    for household, share in mix.items():
        for part, kwh in household.parts_kwh(loads).items():
            total[part] += share * kwh
    return total
