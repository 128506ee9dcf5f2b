"""A site's daily load and temperature as arrays. Every fit of the weather model takes this form."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from wattshed_models.core.day_slots import day_hour_means
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.nan_stats import known_count, known_mean
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats

DAY_TYPES = ("weekday", "weekend")
#: The share of a week that each day type takes.
DAY_TYPE_SHARES = np.array([5 / 7, 2 / 7])
#: An hour whose energy is below this counts as export. A negative value nearer to zero is a rounding error.
EXPORT_THRESHOLD_KWH = -1e-6
#: A day needs at least this many known hours, or its mean could be biased towards its night or its afternoon.
MIN_HOURS_A_DAY = 18


@dataclass(frozen=True, eq=False)
class WeatherDays:
    """A table with a row for each day, in date order. Unknown values are NaN."""

    #: Each day's ``date.toordinal()``.
    ordinals: np.ndarray
    #: The energy in each clock hour.
    kwh: Floats
    #: The mean temperature of the day, and of the day before it.
    today_c: Floats
    yesterday_c: Floats
    #: Indices into ``DAY_TYPES``. A public holiday counts as a weekend day.
    day_types: np.ndarray
    #: Indices into ``SEASONS``.
    seasons: np.ndarray

    @classmethod
    def of(cls, days: Sequence[Day], kwh: Sequence[Floats | None] | None = None) -> "WeatherDays":
        """Build the table from days in order. ``kwh`` replaces each day's gross load, by elapsed hour."""
        if kwh is None:
            kwh = [day.load_kwh for day in days]
        ordinals = np.array([day.local.date.toordinal() for day in days], dtype=np.int64)
        today_c = daily_mean_c(hourly_temps_c(days))
        return cls(
            ordinals=ordinals,
            kwh=day_hour_means([day.local for day in days], kwh),
            today_c=today_c,
            yesterday_c=previous_day_c(today_c, ordinals),
            day_types=np.array([not day.local.is_workday for day in days], dtype=np.intp),
            seasons=np.array([SEASONS.index(day.local.season) for day in days], dtype=np.intp),
        )

    def rows(self, selected: np.ndarray) -> "WeatherDays":
        """The days that a mask or an array of indices selects."""
        return WeatherDays(*(getattr(self, column.name)[selected] for column in fields(self)))

    @property
    def is_usable(self) -> np.ndarray:
        """Whether each day has a temperature and at least one measured hour."""
        return ~np.isnan(self.today_c) & ~np.isnan(self.kwh).all(axis=1)

    @property
    def day_type_indicators(self) -> Floats:
        """A column for each day type, which is 1 on the days of that type and 0 on the others."""
        return np.eye(len(DAY_TYPES))[self.day_types]


def hourly_temps_c(days: Sequence[Day]) -> Floats:
    """The temperatures, with a row for each day and a column for each clock hour."""
    return day_hour_means([day.local for day in days], [day.temp_c for day in days])


def daily_mean_c(temp_c: Floats) -> Floats:
    """Each day's mean temperature, from its hours along the last axis. It is NaN if too few are known."""
    has_enough_hours = known_count(temp_c, axis=-1) >= MIN_HOURS_A_DAY
    return np.where(has_enough_hours, known_mean(temp_c, axis=-1), np.nan)


def previous_day_c(today_c: Floats, ordinals: np.ndarray | None = None) -> Floats:
    """The mean temperature of the day before each day, or the day's own mean where that is unknown.

    Without ``ordinals``, the days are taken to be consecutive.

    >>> previous_day_c(np.array([10.0, 12.0, 20.0]), ordinals=np.array([1, 2, 9])).tolist()
    [10.0, 10.0, 20.0]
    """
    yesterday_c = np.concatenate([today_c[:1], today_c[:-1]])
    if ordinals is not None:
        follows_a_gap = np.diff(ordinals) != 1
        yesterday_c[1:][follows_a_gap] = np.nan
    return np.where(np.isnan(yesterday_c), today_c, yesterday_c)
