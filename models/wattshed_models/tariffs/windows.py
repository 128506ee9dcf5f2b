"""Which of a tariff's windows each moment falls in, and which local day and month."""

import datetime as dt
import math
from calendar import monthrange
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import BlockPeriod, Rate, Tariff, Window, minutes_of, month_days_of
from wattshed_models.core.local_time import HOUR_S, LocalDay, calendar_for, calendar_of
from wattshed_models.core.zones import holiday_region_of

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAYS_IN = {"quarter": 365 / 4, "year": 365}


def in_season(dates: str | None, date: dt.date) -> bool:
    if dates is None:
        return True
    first, last = month_days_of(dates)
    today = (date.month, date.day)
    return first <= today <= last if first <= last else today >= first or today <= last


def _applies_on(window: Window, day: LocalDay) -> bool:
    weekday = day.date.weekday()
    names = {_WEEKDAYS[weekday], "weekdays" if weekday < 5 else "weekends"}
    if day.is_holiday:
        names.add("holidays")
    if day.is_workday:
        names.add("workdays")
    return (not window.days or not names.isdisjoint(window.days)) and in_season(window.dates, day.date)


@lru_cache(maxsize=1024)
def _minutes_covered(times: tuple[str, ...]) -> NDArray[np.bool_]:
    minute = np.arange(1440)
    covered = np.full(1440, not times)
    for first, end in map(minutes_of, times):
        covered |= (minute >= first) & (minute < end) if first < end else (minute >= first) | (minute < end)
    return covered


def finest_step_s(tariff: Tariff) -> int:
    """The longest step, up to half an hour, that none of the tariff's windows cuts through."""
    windows = [
        window for rate in (*tariff.usage, *tariff.feed_in, *tariff.controlled_load) for window in rate.when
    ]
    edges = [minute for window in windows for times in window.times for minute in minutes_of(times)]
    return 60 * math.gcd(5 if tariff.is_dynamic else 30, *edges)


def months_of(days: Sequence[LocalDay]) -> NDArray[np.intp]:
    """Each day's month, counted from the year zero."""
    return np.array([day.date.year * 12 + day.date.month - 1 for day in days], np.intp)


def block_scale(period: BlockPeriod, date: dt.date, days: int | None = None) -> float:
    """Blocks over a quarter or a year are counted by the month, shared out by its ``days``."""
    if period not in _DAYS_IN:
        return 1.0
    return (monthrange(date.year, date.month)[1] if days is None else days) / _DAYS_IN[period]


class TariffClock:
    """Rising moments at one site, placed in its local days and in a tariff's windows."""

    def __init__(self, tariff: Tariff, settings: SiteSettings, times_s: np.ndarray) -> None:
        self._tariff, self._settings, self._times_s = tariff, settings, times_s
        self.calendar = calendar_of(settings)
        self._by_zone: dict[str, tuple[list[LocalDay], np.ndarray, np.ndarray]] = {}
        self.days, self.day_index, self.clock_minutes = self._placed(settings.zone)

    def _placed(self, zone: str) -> tuple[list[LocalDay], np.ndarray, np.ndarray]:
        """The zone's days, with each moment's day and its minute on the wall clock."""
        if zone not in self._by_zone:
            settings, times_s = self._settings, self._times_s
            calendar = self.calendar
            if zone != settings.zone:
                calendar = calendar_for(zone, settings.holidays or holiday_region_of(settings.zone))
            days = calendar.days_between(int(times_s[0]), int(times_s[-1]) + 1)
            midnights_s = np.array([day.start_s for day in days])
            day_index = midnights_s.searchsorted(times_s, "right") - 1
            hour, into_hour_s = np.divmod(times_s - midnights_s[day_index], HOUR_S)
            first_hours = np.cumsum([0, *(day.hours for day in days)])
            clock_hour = np.concatenate([day.clock_hours for day in days])[first_hours[day_index] + hour]
            self._by_zone[zone] = days, day_index, clock_hour * 60 + into_hour_s // 60
        return self._by_zone[zone]

    def within(self, windows: Sequence[Window]) -> NDArray[np.bool_]:
        inside = np.full(len(self._times_s), not windows)
        for window in windows:
            days, day_index, minute = self._placed(window.zone or self._tariff.zone or self._settings.zone)
            applies = np.array([_applies_on(window, day) for day in days])
            inside |= applies[day_index] & _minutes_covered(window.times)[minute]
        return inside

    def rate_index(self, rates: Sequence[Rate]) -> NDArray[np.intp]:
        """The first rate that applies at each moment, or -1."""
        index = np.full(len(self._times_s), -1, np.intp)
        for position in reversed(range(len(rates))):
            index[self.within(rates[position].when)] = position
        return index
