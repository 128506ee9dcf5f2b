"""One site's live load profiles for the current month, by end use and day type.

A profile holds the mean, the standard deviation and the 10th, 50th and 90th percentiles (p10, p50 and p90) of
each clock hour's energy. Its *coverage* is the share of the month so far that was measured.
"""

import calendar
import datetime as dt
from typing import get_args

import numpy as np

from wattshed_common.messages.profiles import DayType, EndUse, Profile
from wattshed_models.core.context import SiteContext
from wattshed_models.core.day_slots import clock_slots, empty_day_table
from wattshed_models.core.local_time import HOUR_S, LocalDay
from wattshed_models.core.nan_stats import column_moments, column_quantiles
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, State
from wattshed_models.profiles.heyfield import starting_profile_kwh
from wattshed_models.profiles.rules import end_uses_of, without_outliers

_MAX_MONTH_DAYS = 31
#: A new site's profiles are published daily for this many days.
_DAILY_PUBLISHING_DAYS = 7
#: Every site's profiles are published on these days of the month, and on the month's last day.
_PUBLISHING_DATES = (7, 14, 21)
_KWH_DECIMALS = 5


def starting_profiles(local: LocalDay, context: SiteContext) -> list[Profile]:
    """Placeholder profiles of gross load, one for each day type, for a site with no history.

    They show the average home of the Heyfield report (Mohseni, Rutovitz, Smith and McCoy, 2023), until
    measured days replace them. Their counts and coverage are 0, so they are left out of group profiles.
    """
    unknown = (None,) * 24
    profiles = []
    for day_type in get_args(DayType):
        kwh = starting_profile_kwh(
            local.date.month, is_workday=day_type == "weekday", southern=context.calendar.southern
        )
        profile = Profile(
            site=context.site,
            year=local.date.year,
            month=local.date.month,
            day_type=day_type,
            end_use="gross",
            count=(0,) * 24,
            mean=tuple(kwh.round(3).tolist()),
            deviation=unknown,
            p10=unknown,
            p50=unknown,
            p90=unknown,
            coverage=0.0,
            season=local.season,
            group=context.settings.group,
        )
        profiles.append(profile)
    return profiles


class MonthlyProfiles(State):
    """One site's hourly energy in the current month, kept in full so that its statistics are exact.

    Earlier months are not kept here, because their final profiles have been published.
    """

    year: int = 0
    month: int = 0
    #: For each end use, a table of day of the month by clock hour.
    kwh: dict[EndUse, Floats] = {}
    #: The day type of each day that was learned, by day of the month.
    day_types: dict[int, DayType] = {}
    #: The hours of this month in which the gross load was measured.
    measured_hours: int = 0
    #: The number of days that have been added since the site's first, over all months.
    days_learned: int = 0

    def learn(self, day: Day, context: SiteContext) -> list[Profile]:
        """Add a closed day, and return any profiles that are due to be published."""
        date = day.local.date
        profiles = []
        if (date.year, date.month) != (self.year, self.month):
            # If the old month's last day never arrived, its final profiles are still to be published.
            if self.day_types and max(self.day_types) != self._days_in_month:
                profiles = self.profiles(context)
            self._start_month(date)

        uses = end_uses_of(day, context.settings.occupants)
        for use, hourly_kwh in uses.items():
            if use not in self.kwh:
                self.kwh[use] = empty_day_table(_MAX_MONTH_DAYS, dtype=np.float32)
            self.kwh[use][date.day - 1, clock_slots(day.local)] = hourly_kwh
        self.day_types[date.day] = day.local.day_type
        self.measured_hours += day.local.hours - int(np.isnan(uses["gross"]).sum())
        self.days_learned += 1

        is_new_site = self.days_learned <= _DAILY_PUBLISHING_DAYS
        if is_new_site or date.day in _PUBLISHING_DATES or date.day == self._days_in_month:
            profiles += self.profiles(context)
        return profiles

    def profiles(self, context: SiteContext) -> list[Profile]:
        """The month so far, without outliers: a profile for each day type and end use that has readings."""
        if not self.day_types:
            return []
        first_day = context.calendar.day_on(dt.date(self.year, self.month, 1))
        last_day = context.calendar.day_on(dt.date(self.year, self.month, max(self.day_types)))
        elapsed_s = last_day.end_s - first_day.start_s
        coverage = round(min(1.0, self.measured_hours * HOUR_S / elapsed_s), 4)

        # The end uses are set side by side, with 24 columns each, so that one calculation serves them all.
        kwh = without_outliers(np.hstack(list(self.kwh.values()), dtype=np.float64))
        profiles = []
        for day_type in sorted(set(self.day_types.values())):
            rows = [day - 1 for day, type_of_day in self.day_types.items() if type_of_day == day_type]
            count, statistics = _column_statistics(kwh[rows])
            for index, use in enumerate(self.kwh):
                columns = slice(24 * index, 24 * (index + 1))
                if not count[columns].any():
                    continue
                mean, deviation, p10, p50, p90 = map(tuple, statistics[:, columns].tolist())
                profile = Profile(
                    site=context.site,
                    year=self.year,
                    month=self.month,
                    day_type=day_type,
                    end_use=use,
                    count=tuple(count[columns].tolist()),
                    mean=mean,
                    deviation=deviation,
                    p10=p10,
                    p50=p50,
                    p90=p90,
                    coverage=coverage,
                    season=first_day.season,
                    group=context.settings.group,
                )
                profiles.append(profile)
        return profiles

    def _start_month(self, date: dt.date) -> None:
        self.year = date.year
        self.month = date.month
        self.kwh = {}
        self.day_types = {}
        self.measured_hours = 0

    @property
    def _days_in_month(self) -> int:
        return calendar.monthrange(self.year, self.month)[1]


def _column_statistics(kwh: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Each column's count of known values, and a table with rows for its mean, deviation, p10, p50 and p90.

    The table holds ``None`` in each column whose count is 0.
    """
    count, mean, deviation = column_moments(kwh)
    statistics = np.vstack([mean, deviation, column_quantiles(kwh, count)])
    statistics = statistics.round(_KWH_DECIMALS).astype(object)
    statistics[:, count == 0] = None
    return count, statistics
