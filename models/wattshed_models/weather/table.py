"""A site's days as arrays: the one input of every fit, online or from files."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from wattshed_models.core.clock_hours import by_clock_hour
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.nan_stats import known_mean
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats

DAY_TYPES = ("weekday", "weekend")
#: Anything nearer to zero than this is rounding, not export.
EXPORT_KWH = -1e-6
#: With fewer, a day's mean temperature would lean towards its night or its afternoon.
_FEWEST_TEMP_HOURS = 18


def daily_mean_c(temp_c: Floats) -> Floats:
    """The mean over the last axis, which is a day's hours; NaN if too few are known."""
    return np.where((~np.isnan(temp_c)).sum(-1) >= _FEWEST_TEMP_HOURS, known_mean(temp_c, -1), np.nan)


def day_before(today_c: Floats, ordinals: np.ndarray | None = None) -> Floats:
    """Each day's previous mean temperature, or its own where that is unknown."""
    yesterday_c = np.concatenate([today_c[:1], today_c[:-1]])
    if ordinals is not None:
        yesterday_c[1:][np.diff(ordinals) != 1] = np.nan
    return np.where(np.isnan(yesterday_c), today_c, yesterday_c)


@dataclass(frozen=True, eq=False)
class WeatherDays:
    """A row for each day, in order."""

    ordinals: np.ndarray
    #: By clock hour, NaN where not measured.
    kwh: Floats
    today_c: Floats
    yesterday_c: Floats
    #: Indices into ``DAY_TYPES`` and ``SEASONS``. A holiday is a weekend day.
    day_types: np.ndarray
    seasons: np.ndarray

    @classmethod
    def of(cls, days: Sequence[Day], kwh: Sequence[Floats | None] | None = None) -> "WeatherDays":
        """From days in order, with each one's ``kwh`` by elapsed hour: by default its gross load."""
        kwh = [day.load_kwh for day in days] if kwh is None else kwh
        ordinals = np.array([day.local.date.toordinal() for day in days], dtype=np.int64)
        today_c = daily_mean_c(hourly_temps_c(days))
        rows = [by_clock_hour(values, day.local) for day, values in zip(days, kwh, strict=True)]
        return cls(
            ordinals,
            np.array(rows, dtype=float).reshape(-1, 24),
            today_c,
            day_before(today_c, ordinals),
            np.array([not day.local.is_workday for day in days], dtype=np.intp),
            np.array([SEASONS.index(day.local.season) for day in days], dtype=np.intp),
        )

    def rows(self, wanted: np.ndarray) -> "WeatherDays":
        return WeatherDays(*(getattr(self, field.name)[wanted] for field in fields(self)))

    @property
    def is_usable(self) -> np.ndarray:
        """Days with a temperature and at least one measured hour."""
        return ~np.isnan(self.today_c) & ~np.isnan(self.kwh).all(axis=1)


def hourly_temps_c(days: Sequence[Day]) -> Floats:
    return np.array([by_clock_hour(day.temp_c, day.local) for day in days], dtype=float).reshape(-1, 24)
