"""Compare the household profiles that we build from the Heyfield report's sub-loads with its totals.

The report gives typical load profiles for homes in Heyfield, Victoria. A sub-load is one part of a home's
load, such as hot water.
"""

import numpy as np

from wattshed_models.core.local_time import SEASONS, calendar_for
from wattshed_models.core.state import Floats
from wattshed_models.profiles import heyfield
from wattshed_models.profiles.community.households import HouseholdType
from wattshed_models.profiles.community.sub_loads import published_sub_loads

#: One month of each of ``SEASONS``, counted from 0 for January.
_SEASON_MONTHS = [0, 3, 6, 9]
_HEYFIELD_LATITUDE, _HEYFIELD_LONGITUDE = -37.98, 146.78


def rebuild_errors_kwh(column: int, night_as_printed: bool = False) -> Floats:
    """The profile that ``wattshed community`` builds, less the printed one, by season and hour.

    ``column`` is a column of the report's Tables 5 to 8, counted from 1. We use the report's controlled
    hot-water tables one hour earlier than they are printed, and ``night_as_printed`` undoes that.
    """
    calendar = calendar_for("Australia/Melbourne")
    sub_loads = published_sub_loads(calendar, _HEYFIELD_LATITUDE, _HEYFIELD_LONGITUDE)
    has_hvac, heater, rate = heyfield.CATEGORIES[column - 1]
    if night_as_printed and rate != "day":
        sub_loads.hot_water[heater, rate] = np.roll(sub_loads.hot_water[heater, rate], 1, axis=2)
    hot_water = (heater, rate) if heater else None
    household = HouseholdType(heyfield.TYPICAL_OCCUPANTS, "hvac" if has_hvac else "none", hot_water)
    printed_kwh = [heyfield.typical_kwh(season, has_hvac, heater, rate) for season in SEASONS]
    return household.kwh(sub_loads)[_SEASON_MONTHS, 0] - printed_kwh
