"""The Heyfield report's rules for what enters a load profile, shared by the live and the offline profiles.

The source is Mohseni, Rutovitz, Smith and McCoy (2023), section 3.
"""

import numpy as np

from wattshed_common.messages.profiles import EndUse
from wattshed_models.core.nan_stats import column_moments
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats
from wattshed_models.profiles.heyfield import TYPICAL_OCCUPANTS

#: A site's month counts towards a group's profile if at least this share of it was measured.
ELIGIBLE_COVERAGE = 0.95
#: A value is an outlier if it is more than this many standard deviations above the mean.
OUTLIER_DEVIATIONS = 3.0
#: A margin that keeps floating-point error from making outliers in a column whose values are all equal.
_ROUNDING_KWH = 1e-9


def end_uses_of(day: Day, occupants: float | None) -> dict[EndUse, Floats]:
    """Split a day into the report's end uses, in kWh for each elapsed hour.

    ``gross`` is the load without the car, and ``underlying`` is that less any metered HVAC and water
    heating. ``hot_water`` is per occupant. A home of unknown size counts as the report's typical household,
    so that it can be pooled with the others.
    """
    gross_kwh = day.load_without_ev_kwh
    water_heater_kwh = day.water_heater_kwh
    sub_metered_kwh = [kwh for kwh in (day.hvac_kwh, water_heater_kwh) if kwh is not None]
    uses: dict[EndUse, Floats] = {"gross": gross_kwh, "underlying": gross_kwh - sum(sub_metered_kwh)}
    if day.hvac_kwh is not None:
        uses["hvac"] = day.hvac_kwh
    if water_heater_kwh is not None:
        uses["hot_water"] = water_heater_kwh / (occupants or TYPICAL_OCCUPANTS)
    if day.solar_kwh is not None:
        uses["solar"] = day.solar_kwh
    return uses


def without_outliers(kwh: Floats) -> Floats:
    """Replace the outliers of each column with NaN. A column should hold one clock hour of one month.

    >>> month_kwh = np.array([[0.5]] * 29 + [[9.0]])
    >>> without_outliers(month_kwh)[-2:].tolist()
    [[0.5], [nan]]
    """
    moments = column_moments(kwh)
    limit_kwh = moments.mean + OUTLIER_DEVIATIONS * moments.deviation + _ROUNDING_KWH
    return np.where(kwh > limit_kwh, np.nan, kwh)
