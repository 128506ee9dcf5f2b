"""The published Heyfield load profiles: kWh in each clock hour of a season's mean day.

From Mohseni, Rutovitz, Smith and McCoy (2023), "Residential load profiles for Heyfield, Victoria",
Tables 5 to 17. ``heyfield_tables.csv`` holds them as printed, and the accessors mind these errata:

- Tables 9 to 17 are headed Wh and hold kWh.
- The controlled hot-water tables (10, 11, 13, 15) run an hour later than the same loads do inside
  Tables 5 to 8. They are moved an hour earlier, to the tariff's 23:00 to 07:00.
- In Tables 5 to 8, columns 9 and 10 are headed HVAC and have none, and columns 11 to 16 have their
  HVAC headings swapped. Their heat-pump part is also smaller than Tables 9 to 11 imply.
"""

import csv
from functools import cache
from importlib import resources
from typing import Literal

import numpy as np

from wattshed_common.errors import InputError
from wattshed_models.core.local_time import SEASONS, Season
from wattshed_models.core.state import Floats

WaterHeater = Literal["element", "heat_pump", "solar_boost"]
WaterRate = Literal["day", "night", "night_and_afternoon"]

#: The household size behind Tables 5 to 8.
TYPICAL_OCCUPANTS = 2.5

#: Shares of the town's homes, summed from Table 4.
HVAC_SHARE = 0.30
HEATER_SHARES: dict[tuple[WaterHeater, WaterRate], float] = {
    ("heat_pump", "night"): 0.132, ("element", "night"): 0.046, ("solar_boost", "night"): 0.032,
    ("heat_pump", "day"): 0.151, ("element", "day"): 0.052, ("solar_boost", "day"): 0.037,
}  # fmt: skip

_PRINTED_SEASONS: tuple[Season, ...] = ("spring", "summer", "autumn", "winter")
_HOT_WATER_TABLES: dict[tuple[WaterHeater, WaterRate], int] = {
    ("heat_pump", "day"): 9, ("heat_pump", "night"): 10, ("heat_pump", "night_and_afternoon"): 11,
    ("element", "day"): 12, ("element", "night"): 13,
    ("solar_boost", "day"): 14, ("solar_boost", "night"): 15,
}  # fmt: skip
#: What each column of Tables 5 to 8 really holds: HVAC or not, then the water heater and its rate.
CATEGORIES: tuple[tuple[bool, WaterHeater | None, WaterRate], ...] = (
    (False, None, "day"), (True, None, "day"),
    (True, "element", "day"), (True, "element", "night"),
    (False, "element", "day"), (False, "element", "night"),
    (True, "solar_boost", "day"), (True, "solar_boost", "night"),
    (False, "solar_boost", "day"), (False, "solar_boost", "night"),
    (False, "heat_pump", "day"), (False, "heat_pump", "night"), (False, "heat_pump", "night_and_afternoon"),
    (True, "heat_pump", "day"), (True, "heat_pump", "night"), (True, "heat_pump", "night_and_afternoon"),
)  # fmt: skip


@cache
def _columns() -> dict[tuple[int, int], tuple[float, ...]]:
    text = resources.files(__package__).joinpath("heyfield_tables.csv").read_text("utf-8")
    _, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    return {(int(table), int(column)): tuple(map(float, kwh)) for table, column, _, *kwh in rows}


def printed_kwh(table: int, column: int) -> Floats:
    """One column exactly as printed, counting columns from 1."""
    return np.array(_columns()[table, column])


def underlying_kwh(season: Season) -> Floats:
    """A household's load without HVAC or hot water (Table 17)."""
    return printed_kwh(17, 1 + _PRINTED_SEASONS.index(season))


def hvac_kwh(season: Season) -> Floats:
    """Heating and cooling in a household that has it (Table 16)."""
    return printed_kwh(16, 1 + _PRINTED_SEASONS.index(season))


def hot_water_kwh(season: Season, heater: WaterHeater, rate: WaterRate = "day") -> Floats:
    """Water heating per occupant (Tables 9 to 15)."""
    if (heater, rate) not in _HOT_WATER_TABLES:
        raise InputError(f"the Heyfield tables have no {heater} water heater on the {rate} rate")
    kwh = printed_kwh(_HOT_WATER_TABLES[heater, rate], 1 + _PRINTED_SEASONS.index(season))
    return kwh if rate == "day" else np.roll(kwh, -1)


def typical_kwh(
    season: Season, has_hvac: bool, heater: WaterHeater | None = None, rate: WaterRate = "day"
) -> Floats:
    """A whole household of one of the sixteen categories (Tables 5 to 8)."""
    category = (has_hvac, heater, rate if heater else "day")
    if category not in CATEGORIES:
        raise InputError(f"the Heyfield tables have no {heater} water heater on the {rate} rate")
    return printed_kwh(5 + _PRINTED_SEASONS.index(season), 1 + CATEGORIES.index(category))


@cache
def _average_home_kwh(season: Season) -> Floats:
    water_kwh = sum(share * hot_water_kwh(season, *kind) for kind, share in HEATER_SHARES.items())
    return underlying_kwh(season) + HVAC_SHARE * hvac_kwh(season) + TYPICAL_OCCUPANTS * water_kwh


def starting_profile_kwh(month: int, is_workday: bool, southern: bool = True) -> Floats:
    """The prior for a site with no history: the gross load of the town's average home.

    The tables do not tell workdays from weekends, so ``is_workday`` changes nothing.
    """
    return _average_home_kwh(SEASONS[(month % 12 // 3 + (0 if southern else 2)) % 4]).copy()


#: Occupied homes in the town, and its solar (sections 4.5 and 4.7). The report prints no solar table.
TOWN_HOMES = 754
SOLAR_SYSTEM_KW = 4.0
SOLAR_KWH_PER_KW_YEAR = 5700 / SOLAR_SYSTEM_KW
#: Implied by 160.3 kW on 184 homes.
SOLAR_SHARE = 0.218
#: Homes and installed kW on feeder 18, which has no commercial customers.
REFERENCE_FEEDER = (107, 88.53)

#: The water heaters in the order of ``OCCUPANCY_PERCENT``'s figures.
OCCUPANCY_HEATERS = (*HEATER_SHARES, None)
#: Table 4: per cent of homes, by occupants and by whether they have HVAC.
OCCUPANCY_PERCENT = {
    (1.5, True): (2.5, 0.9, 0.6, 3.1, 1.1, 0.8, 11.0),
    (1.5, False): (6.3, 2.2, 1.5, 6.9, 2.4, 1.7, 26.0),
    (3.5, True): (1.3, 0.4, 0.3, 1.3, 0.4, 0.3, 6.0),
    (3.5, False): (3.1, 1.1, 0.8, 3.8, 1.3, 0.9, 12.0),
}
#: Every water heater and rate that has a table.
HEATERS = tuple(_HOT_WATER_TABLES)
