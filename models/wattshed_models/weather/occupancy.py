"""Find the days on which a home was empty.

The weather model leaves such days out when it finds the temperatures at which heating and cooling start. A
home that is left empty in winter would otherwise seem to use less energy as it gets colder. The thresholds
are our own choices: looser ones find more absences, and discard more real mild days.
"""

import numpy as np

from wattshed_models.core.nan_stats import known_count, known_mean
from wattshed_models.core.state import Floats
from wattshed_models.weather.table import EXPORT_THRESHOLD_KWH, MIN_HOURS_A_DAY, WeatherDays

#: Each day is compared with a group of about this many days of similar temperature.
_GROUP_DAYS = 36
#: A busy day is one at this quantile of its group.
_BUSY_QUANTILE = 0.8
#: An empty home has less than these shares of a busy day's mean load, and of a busy day's range from lowest
#: to highest hour.
_MAX_LOAD_SHARE = 0.5
_MAX_RANGE_SHARE = 0.3
#: An absence lasts at least this many days in a row.
_MIN_ABSENCE_DAYS = 3


def unoccupied_days(table: WeatherDays) -> np.ndarray:
    """Mark the runs of three or more days whose load is both low and flat for their temperature."""
    looks_empty = np.zeros(len(table.kwh), dtype=bool)
    rows = np.flatnonzero(table.is_usable & (known_count(table.kwh, axis=1) >= MIN_HOURS_A_DAY))
    if len(rows) < _GROUP_DAYS:
        return looks_empty

    rows = rows[table.today_c[rows].argsort(kind="stable")]
    kwh = table.kwh[rows]
    mean_kwh = known_mean(kwh, axis=1)
    range_kwh = np.nanmax(kwh, axis=1) - np.nanmin(kwh, axis=1)
    # A day of net export is low because of solar, so it is not counted as empty.
    is_low = (mean_kwh >= EXPORT_THRESHOLD_KWH) & (mean_kwh < _MAX_LOAD_SHARE * _busy_day_values(mean_kwh))
    is_flat = range_kwh < _MAX_RANGE_SHARE * _busy_day_values(range_kwh)
    looks_empty[rows] = is_low & is_flat

    # Find the middle of each run of three empty-looking days, and then mark the days on both sides of it too.
    window = np.ones(_MIN_ABSENCE_DAYS)
    is_centre_of_run = np.convolve(looks_empty, window, "same") == _MIN_ABSENCE_DAYS
    return np.convolve(is_centre_of_run, window, "same") > 0


def _busy_day_values(values: Floats) -> Floats:
    """For daily values in order of temperature, the busy-day value of each one's group.

    The result is capped at the busy-day value of all the days.
    """
    groups = np.array_split(values, len(values) // _GROUP_DAYS)
    by_day = np.repeat([_busy_quantile(group) for group in groups], [len(group) for group in groups])
    return np.minimum(by_day, _busy_quantile(values))


def _busy_quantile(values: Floats) -> float:
    return np.sort(values)[int(_BUSY_QUANTILE * len(values))]
