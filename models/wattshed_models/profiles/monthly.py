"""A site's hourly profiles for the month under way, by end use and day type."""

import calendar
import datetime as dt
from typing import get_args

import numpy as np

from wattshed_common.messages.profiles import DayType, EndUse, Profile
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import LocalDay
from wattshed_models.core.nan_stats import column_moments, column_quantiles
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, State
from wattshed_models.profiles.heyfield import TYPICAL_OCCUPANTS, starting_profile_kwh

#: Heyfield's rule: a month counts towards a group's profile if this much of it was measured.
ELIGIBLE_COVERAGE = 0.95
OUTLIER_DEVIATIONS = 3.0


def end_uses_of(day: Day, occupants: float | None) -> dict[EndUse, Floats]:
    """The day split as Heyfield splits it, with the car left out and hot water per occupant.

    A home of unknown size is taken as 2.5 people, so that it can be pooled with the others.
    """
    gross_kwh = day.load_without_ev_kwh
    hot_water_kwh = day.hot_water_kwh if day.hot_water_kwh is not None else day.controlled_kwh
    uses: dict[EndUse, Floats] = {"gross": gross_kwh}
    metered = [kwh for kwh in (day.hvac_kwh, hot_water_kwh) if kwh is not None]
    uses["underlying"] = gross_kwh - sum(metered) if metered else gross_kwh
    if day.hvac_kwh is not None:
        uses["hvac"] = day.hvac_kwh
    if hot_water_kwh is not None:
        uses["hot_water"] = hot_water_kwh / (occupants or TYPICAL_OCCUPANTS)
    if day.solar_kwh is not None:
        uses["solar"] = day.solar_kwh
    return uses


def without_outliers(kwh: Floats) -> Floats:
    """NaN for values over the mean plus three deviations of their column: one month and hour."""
    _, mean, deviation = column_moments(kwh)
    return np.where(kwh > mean + OUTLIER_DEVIATIONS * deviation + 1e-9, np.nan, kwh)


def starting_profiles(local: LocalDay, context: SiteContext) -> list[Profile]:
    """The published average home, for a site with no history. Measured days replace it.

    It has a mean but counts of 0 and no coverage, so it never enters a group's profile.
    """
    date, unknown = local.date, (None,) * 24
    profiles = []
    for day_type in get_args(DayType):
        kwh = starting_profile_kwh(date.month, day_type == "weekday", context.calendar.southern)
        profiles.append(
            Profile(
                context.site, date.year, date.month, day_type, "gross", (0,) * 24,
                tuple(kwh.round(3).tolist()), unknown, unknown, unknown, unknown, 0.0, local.season,
                context.settings.group,
            )
        )  # fmt: skip
    return profiles


class MonthlyProfiles(State):
    """Keeps one month's hours, so its statistics are exact. Finished months live in the store."""

    year: int = 0
    month: int = 0
    #: By end use: day of the month by clock hour.
    kwh: dict[EndUse, Floats] = {}
    #: The day type of each day learned, by day of the month.
    day_types: dict[int, DayType] = {}
    measured_hours: int = 0
    days_learned: int = 0

    def learn(self, day: Day, context: SiteContext) -> list[Profile]:
        """Profiles come daily in a site's first week, then weekly and at the month's end."""
        date = day.local.date
        profiles = []
        if (date.year, date.month) != (self.year, self.month):
            if self.day_types and max(self.day_types) != self._days_in_month:
                profiles = self.profiles(context)
            self.year, self.month, self.kwh, self.day_types, self.measured_hours = (
                date.year,
                date.month,
                {},
                {},
                0,
            )
        uses = end_uses_of(day, context.settings.occupants)
        for use, hourly_kwh in uses.items():
            if use not in self.kwh:
                self.kwh[use] = np.full((31, 24), np.nan, np.float32)
            self.kwh[use][date.day - 1, day.local.clock_hours] = hourly_kwh
        self.day_types[date.day] = day.local.day_type
        self.measured_hours += day.local.hours - int(np.isnan(uses["gross"]).sum())
        self.days_learned += 1
        if self.days_learned <= 7 or date.day in (7, 14, 21, self._days_in_month):
            profiles += self.profiles(context)
        return profiles

    def profiles(self, context: SiteContext) -> list[Profile]:
        """The month so far."""
        if not self.day_types:
            return []
        days = context.calendar.day_on
        first = days(dt.date(self.year, self.month, 1))
        last = days(first.date.replace(day=max(self.day_types)))
        coverage = round(min(1.0, self.measured_hours * 3600 / (last.end_s - first.start_s)), 4)
        kwh = without_outliers(np.hstack(list(self.kwh.values()), dtype=np.float64))
        profiles = []
        for day_type in sorted(set(self.day_types.values())):
            alike = kwh[[day - 1 for day, kind in self.day_types.items() if kind == day_type]]
            count, mean, deviation = column_moments(alike)
            table = np.vstack([mean, deviation, column_quantiles(alike, count)]).round(5).astype(object)
            table[:, count == 0] = None
            for place, use in enumerate(self.kwh):
                hours = slice(24 * place, 24 * place + 24)
                if count[hours].any():
                    mean_kwh, deviation_kwh, p10, p50, p90 = map(tuple, table[:, hours].tolist())
                    profiles.append(
                        Profile(
                            context.site, self.year, self.month, day_type, use, tuple(count[hours].tolist()),
                            mean_kwh, deviation_kwh, p10, p50, p90, coverage, first.season,
                            context.settings.group,
                        )
                    )  # fmt: skip
        return profiles

    @property
    def _days_in_month(self) -> int:
        return calendar.monthrange(self.year, self.month)[1]
