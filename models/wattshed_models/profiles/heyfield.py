"""The published Heyfield load profiles, in kWh for each clock hour of a season's mean day.

The source is Mohseni, Rutovitz, Smith and McCoy (2023), *Residential load profiles for Heyfield,
Victoria*. ``heyfield_tables.csv`` holds its Tables 5 to 17 as printed. The functions here correct these
errors in them:

- Tables 9 to 17 are headed Wh, but hold kWh.
- The controlled hot-water tables (10, 11, 13 and 15) run an hour later than the same loads do within
  Tables 5 to 8. They are moved an hour earlier, to match the tariff's 23:00 to 07:00.
- In Tables 5 to 8, columns 9 and 10 are headed HVAC but have none, and columns 11 to 16 have their HVAC
  headings swapped.

The heat-pump part of columns 11 to 16 is also smaller than Tables 9 to 11 imply. That is left as printed.
"""

import csv
from functools import cache
from importlib import resources
from typing import Literal, NamedTuple

import numpy as np

from wattshed_common.errors import InputError
from wattshed_models.core.local_time import SEASONS, Season
from wattshed_models.core.state import Floats

WaterHeater = Literal["element", "heat_pump", "solar_boost"]
#: A water heater's tariff. On the ``day`` rate it may run at any time.
WaterRate = Literal["day", "night", "night_and_afternoon"]


class HouseholdCategory(NamedTuple):
    """One of the report's 16 kinds of household."""

    has_hvac: bool
    #: The water heater, or ``None`` if it is not electric. The rate is then ``day``.
    heater: WaterHeater | None
    rate: WaterRate


#: The household size that Tables 5 to 8 assume.
TYPICAL_OCCUPANTS = 2.5

#: The shares of the town's homes that have HVAC, and each kind of water heater, summed from Table 4.
HVAC_SHARE = 0.30
HEATER_SHARES: dict[tuple[WaterHeater, WaterRate], float] = {
    ("heat_pump", "night"): 0.132,
    ("element", "night"): 0.046,
    ("solar_boost", "night"): 0.032,
    ("heat_pump", "day"): 0.151,
    ("element", "day"): 0.052,
    ("solar_boost", "day"): 0.037,
}
#: The columns of ``OCCUPANCY_PERCENT``. The last is for homes with no electric water heater.
OCCUPANCY_HEATERS = (*HEATER_SHARES, None)
#: Table 4: the percentage of homes, by number of occupants and by whether they have HVAC.
OCCUPANCY_PERCENT = {
    (1.5, True): (2.5, 0.9, 0.6, 3.1, 1.1, 0.8, 11.0),
    (1.5, False): (6.3, 2.2, 1.5, 6.9, 2.4, 1.7, 26.0),
    (3.5, True): (1.3, 0.4, 0.3, 1.3, 0.4, 0.3, 6.0),
    (3.5, False): (3.1, 1.1, 0.8, 3.8, 1.3, 0.9, 12.0),
}

#: The town's occupied homes, and its typical solar system (sections 4.5 and 4.7).
TOWN_HOMES = 754
SOLAR_SYSTEM_KW = 4.0
#: That system generates 5,700 kWh a year.
SOLAR_KWH_PER_KW_YEAR = 5700 / SOLAR_SYSTEM_KW
#: The share of homes with solar, which follows from the report's 160.3 kW on 184 homes.
SOLAR_SHARE = 0.218
#: The homes and the installed solar kW on the report's feeder 18, which has no commercial customers.
REFERENCE_FEEDER = (107, 88.53)

#: The order of the seasons in Tables 5 to 8, and in the columns of the later tables.
_PRINTED_SEASONS: tuple[Season, ...] = ("spring", "summer", "autumn", "winter")
_FIRST_HOUSEHOLD_TABLE = 5
_HVAC_TABLE = 16
_UNDERLYING_TABLE = 17
_HOT_WATER_TABLES: dict[tuple[WaterHeater, WaterRate], int] = {
    ("heat_pump", "day"): 9,
    ("heat_pump", "night"): 10,
    ("heat_pump", "night_and_afternoon"): 11,
    ("element", "day"): 12,
    ("element", "night"): 13,
    ("solar_boost", "day"): 14,
    ("solar_boost", "night"): 15,
}
#: Every water heater and rate that has a table.
HEATERS = tuple(_HOT_WATER_TABLES)

#: What each column of Tables 5 to 8 really holds, after the headings are corrected.
CATEGORIES = (
    HouseholdCategory(has_hvac=False, heater=None, rate="day"),
    HouseholdCategory(has_hvac=True, heater=None, rate="day"),
    HouseholdCategory(has_hvac=True, heater="element", rate="day"),
    HouseholdCategory(has_hvac=True, heater="element", rate="night"),
    HouseholdCategory(has_hvac=False, heater="element", rate="day"),
    HouseholdCategory(has_hvac=False, heater="element", rate="night"),
    HouseholdCategory(has_hvac=True, heater="solar_boost", rate="day"),
    HouseholdCategory(has_hvac=True, heater="solar_boost", rate="night"),
    HouseholdCategory(has_hvac=False, heater="solar_boost", rate="day"),
    HouseholdCategory(has_hvac=False, heater="solar_boost", rate="night"),
    HouseholdCategory(has_hvac=False, heater="heat_pump", rate="day"),
    HouseholdCategory(has_hvac=False, heater="heat_pump", rate="night"),
    HouseholdCategory(has_hvac=False, heater="heat_pump", rate="night_and_afternoon"),
    HouseholdCategory(has_hvac=True, heater="heat_pump", rate="day"),
    HouseholdCategory(has_hvac=True, heater="heat_pump", rate="night"),
    HouseholdCategory(has_hvac=True, heater="heat_pump", rate="night_and_afternoon"),
)


def printed_kwh(table: int, column: int) -> Floats:
    """One column of a table exactly as printed. Columns are counted from 1."""
    return np.array(_printed_columns()[table, column])


def underlying_kwh(season: Season) -> Floats:
    """A household's load without HVAC or hot water (Table 17)."""
    return _season_column(_UNDERLYING_TABLE, season)


def hvac_kwh(season: Season) -> Floats:
    """The heating and cooling of a household that has HVAC (Table 16)."""
    return _season_column(_HVAC_TABLE, season)


def hot_water_kwh(season: Season, heater: WaterHeater, rate: WaterRate = "day") -> Floats:
    """Water heating per occupant (Tables 9 to 15)."""
    if (heater, rate) not in _HOT_WATER_TABLES:
        raise InputError(f"the Heyfield tables have no {heater} water heater on the {rate} rate")
    kwh = _season_column(_HOT_WATER_TABLES[heater, rate], season)
    return kwh if rate == "day" else np.roll(kwh, -1)


def typical_kwh(
    season: Season, has_hvac: bool, heater: WaterHeater | None = None, rate: WaterRate = "day"
) -> Floats:
    """The whole load of a household in one of the 16 categories (Tables 5 to 8)."""
    category = HouseholdCategory(has_hvac, heater, rate=rate if heater else "day")
    if category not in CATEGORIES:
        raise InputError(f"the Heyfield tables have no {heater} water heater on the {rate} rate")
    return printed_kwh(
        table=_FIRST_HOUSEHOLD_TABLE + _PRINTED_SEASONS.index(season), column=1 + CATEGORIES.index(category)
    )


def starting_profile_kwh(month: int, is_workday: bool, southern: bool = True) -> Floats:
    """The gross load that is assumed for a site with no history: that of the town's average home.

    ``month`` runs from 1 to 12, and ``southern`` gives the hemisphere. The tables do not distinguish
    workdays from weekends, so ``is_workday`` has no effect.
    """
    # Seasons are indices into ``SEASONS``. The northern hemisphere is two seasons out of step.
    southern_season = month % 12 // 3
    season = southern_season if southern else (southern_season + 2) % 4
    return _average_home_kwh(SEASONS[season]).copy()


@cache
def _average_home_kwh(season: Season) -> Floats:
    water_kwh = sum(
        share * hot_water_kwh(season, heater, rate) for (heater, rate), share in HEATER_SHARES.items()
    )
    return underlying_kwh(season) + HVAC_SHARE * hvac_kwh(season) + TYPICAL_OCCUPANTS * water_kwh


def _season_column(table: int, season: Season) -> Floats:
    return printed_kwh(table, column=1 + _PRINTED_SEASONS.index(season))


@cache
def _printed_columns() -> dict[tuple[int, int], tuple[float, ...]]:
    """The 24 values of each printed column, by table and column number."""
    text = resources.files(__package__).joinpath("heyfield_tables.csv").read_text("utf-8")
    _header, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    return {(int(table), int(column)): tuple(map(float, kwh)) for table, column, _heading, *kwh in rows}
