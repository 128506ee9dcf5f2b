"""A site's local days: their length, clock hours, day type and season."""

import datetime as dt
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from wattshed_common.errors import InputError
from wattshed_common.messages.profiles import DayType
from wattshed_common.messages.sites import DEFAULT_ZONE, SiteSettings, zone_named
from wattshed_models.core.zones import holiday_region_of, location_of

HOUR_S = 3600
DAY_S = 86_400

Season = Literal["summer", "autumn", "winter", "spring"]
SEASONS: tuple[Season, ...] = ("summer", "autumn", "winter", "spring")


@dataclass(frozen=True, slots=True, eq=False)
class LocalDay:
    """One local day of 23, 24 or 25 hours, counted in elapsed hours from its midnight."""

    date: dt.date
    start_s: int
    end_s: int
    #: The wall-clock hour of each elapsed hour: one is absent or doubled when the clocks change.
    clock_hours: NDArray[np.intp]
    is_holiday: bool
    season: Season

    @property
    def hours(self) -> int:
        return len(self.clock_hours)

    @property
    def is_workday(self) -> bool:
        return self.date.weekday() < 5 and not self.is_holiday

    @property
    def day_type(self) -> DayType:
        """A public holiday counts as a weekend day."""
        return "weekday" if self.is_workday else "weekend"

    @property
    def hour_edges_s(self) -> NDArray[np.int64]:
        """The start of each elapsed hour, and then the end of the day."""
        return np.minimum(self.start_s + HOUR_S * np.arange(self.hours + 1), self.end_s)


class Calendar:
    """Local days for a zone and holiday region. Get one from ``calendar_for``, which caches them."""

    def __init__(self, zone: str, holiday_region: str, southern: bool) -> None:
        self.zone = zone_named(zone)
        self.southern = southern
        self._holiday_region = holiday_region
        self._days: dict[dt.date, LocalDay] = {}

    def day_at(self, time_s: int) -> LocalDay:
        return self.day_on(dt.datetime.fromtimestamp(time_s, self.zone).date())

    def day_on(self, date: dt.date) -> LocalDay:
        day = self._days.get(date)
        if day is None:
            day = self._days[date] = self._build(date)
        return day

    def days_between(self, start_s: int, end_s: int) -> list[LocalDay]:
        """Every day that overlaps the span, in order."""
        days = []
        while start_s < end_s:
            days.append(self.day_at(start_s))
            start_s = days[-1].end_s
        return days

    def season_of(self, month: int) -> Season:
        """The meteorological season of a month, numbered from 1, in the site's hemisphere."""
        quarters_from_december = month % 12 // 3
        hemisphere_shift = 0 if self.southern else 2
        return SEASONS[(quarters_from_december + hemisphere_shift) % 4]

    def _build(self, date: dt.date) -> LocalDay:
        start_s, end_s = (
            int(dt.datetime.combine(day, dt.time(), self.zone).timestamp())
            for day in (date, date + dt.timedelta(days=1))
        )
        clock_hours = np.array(
            [dt.datetime.fromtimestamp(time_s, self.zone).hour for time_s in range(start_s, end_s, HOUR_S)],
            dtype=np.intp,
        )
        clock_hours.flags.writeable = False
        is_holiday = date in public_holidays(self._holiday_region, date.year)
        return LocalDay(
            date=date,
            start_s=start_s,
            end_s=end_s,
            clock_hours=clock_hours,
            is_holiday=is_holiday,
            season=self.season_of(date.month),
        )


@lru_cache(maxsize=1024)
def public_holidays(region: str, year: int) -> frozenset[dt.date]:
    """The holidays of an ISO 3166 region such as ``AU-NSW``. The region ``none`` has none."""
    if region == "none":
        return frozenset()
    import holidays  # Slow to import, and not needed by every command.

    country, _, subdivision = region.upper().partition("-")
    try:
        return frozenset(holidays.country_holidays(country, subdiv=subdivision or None, years=year))
    except (NotImplementedError, TypeError):
        raise InputError(
            f"unknown holiday region {region!r}; expected a code such as AU-NSW or NZ, or none"
        ) from None


_shared_calendar = cache(Calendar)


def calendar_for(
    zone: str = DEFAULT_ZONE, holiday_region: str | None = None, latitude: float | None = None
) -> Calendar:
    """The calendar of a time zone. The holidays and the hemisphere default to those of the zone's main city.

    >>> calendar_for("Australia/Sydney").day_on(dt.date(2024, 4, 7)).hours
    25
    """
    if latitude is None:
        latitude, _ = location_of(zone)
    return _shared_calendar(zone, holiday_region or holiday_region_of(zone), southern=latitude < 0)


def calendar_of(settings: SiteSettings) -> Calendar:
    return calendar_for(settings.zone, settings.holidays, settings.latitude)
