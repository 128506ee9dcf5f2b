"""Homes as tables of whole days: a row per day and a column per clock slot."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S, SEASONS, Calendar, LocalDay
from wattshed_models.core.series import rebin_kwh
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats

SUNDAY = 6
#: With fewer, a model could only repeat the days it was shown.
FEWEST_DAYS = 3


@dataclass(frozen=True, eq=False)
class Dates:
    """What the models condition on. Seasons index ``SEASONS``, and a holiday counts as a Sunday."""

    ordinal: np.ndarray
    month: np.ndarray
    season: np.ndarray
    weekday: np.ndarray

    @classmethod
    def of(cls, days: Sequence[LocalDay]) -> "Dates":
        rows = [
            (
                day.date.toordinal(),
                day.date.month - 1,
                SEASONS.index(day.season),
                SUNDAY if day.is_holiday else day.date.weekday(),
            )
            for day in days
        ]
        return cls(*np.array(rows, np.int64).reshape(-1, 4).T)

    @property
    def is_weekend(self) -> np.ndarray:
        return self.weekday >= 5

    def like(self, season: int, weekdays: Sequence[int], fewest: int) -> np.ndarray:
        """The days of this season and these weekdays, or the nearest kind of which there are enough."""
        same_season = self.season == season
        same_type = self.is_weekend == (weekdays[0] >= 5)
        # Spring and autumn stand in for each other, and both for a missing summer or winter.
        near_season = same_season | (self.season % 2 == 1)
        kinds = (
            same_season & np.isin(self.weekday, weekdays),
            same_season & same_type,
            same_season,
            near_season & same_type,
            same_type,
        )
        return next((kind for kind in kinds if kind.sum() >= fewest), np.ones(len(self.season), bool))

    def near_month(self, month: int, fewest: int) -> np.ndarray:
        """The days of this month, or of the months in which the sun stands most nearly as high."""
        sun = np.cos(2 * np.pi * (np.arange(12) + 0.8) / 12)
        distance = np.abs(sun[self.month] - sun[month]) + 1e-6 * (self.month != month)
        return distance <= np.sort(distance)[:fewest][-1]


@dataclass(frozen=True, eq=False)
class DayTable:
    dates: Dates
    kwh: Floats

    def __len__(self) -> int:
        return len(self.kwh)

    @property
    def slots(self) -> int:
        return self.kwh.shape[1]

    def hourly(self) -> "DayTable":
        return DayTable(self.dates, self.kwh.reshape(len(self), 24, -1).sum(axis=2))


def whole_days(series: SiteSeries, kwh: Floats, step_s: int, standard_time: bool = False) -> DayTable:
    """The 24-hour days on which ``kwh``, one of the series' arrays or a sum of them, has no gap."""
    days = series.calendar.days_between(series.start_s, series.end_s)
    days = [day for day in days if day.end_s - day.start_s == DAY_S]
    slots = DAY_S // step_s
    if not days:
        return DayTable(Dates.of([]), np.empty((0, slots)))
    edges_s = np.array([day.start_s for day in days])[:, None] + step_s * np.arange(slots + 1)
    between = rebin_kwh(kwh, series.start_s, series.step_s, edges_s.ravel())
    table = np.append(between, np.nan).reshape(len(days), slots + 1)[:, :slots].round(9)
    if standard_time:
        table = _rolled(table, -daylight_saving_slots(series.calendar, days, step_s))
    is_whole = ~np.isnan(table).any(axis=1)
    return DayTable(
        Dates.of([day for day, whole in zip(days, is_whole, strict=True) if whole]), table[is_whole]
    )


def daylight_saving_slots(calendar: Calendar, days: Sequence[LocalDay], step_s: int) -> np.ndarray:
    """How far the clock is ahead of standard time at each day's noon."""
    noons = (dt.datetime.combine(day.date, dt.time(12), calendar.zone) for day in days)
    return np.array([round((noon.dst() or dt.timedelta()).total_seconds() / step_s) for noon in noons])


def _rolled(table: Floats, by: np.ndarray) -> Floats:
    return np.take_along_axis(table, (np.arange(table.shape[1]) - by[:, None]) % table.shape[1], axis=1)


def elapsed_kwh(calendar: Calendar, days: Sequence[LocalDay], table: Floats, standard_time: bool) -> Floats:
    """A table as one series, with a slot left out or repeated where the clocks change."""
    slots = table.shape[1]
    step_s = DAY_S // slots
    if standard_time:
        table = _rolled(table, daylight_saving_slots(calendar, days, step_s))
    rows = list(table)
    for row, day in enumerate(days):
        if day.end_s - day.start_s != DAY_S:
            first_s = day.start_s + (days[0].start_s - day.start_s) % step_s
            clocks = (
                dt.datetime.fromtimestamp(at_s, calendar.zone) for at_s in range(first_s, day.end_s, step_s)
            )
            rows[row] = table[row, [(at.hour * HOUR_S + at.minute * 60) // step_s for at in clocks]]
    return np.concatenate(rows)


@dataclass(frozen=True, eq=False)
class MeasuredHome:
    settings: SiteSettings
    load: DayTable
    #: In standard time, since the sun keeps no other.
    solar: DayTable | None
    water_heater: DayTable | None

    @classmethod
    def of(cls, series: SiteSeries, step_s: int, without_water_heater: bool = False) -> "MeasuredHome":
        """Load is gross. The water heater is the ``hot_water`` channel, or else the controlled load."""
        heater_kwh = series.kwh.get("hot_water", series.kwh.get("controlled"))
        load_kwh = series.load_kwh
        if without_water_heater and heater_kwh is not None:
            load_kwh = load_kwh - heater_kwh

        def in_use(kwh: Floats | None, standard_time: bool) -> DayTable | None:
            table = None if kwh is None else whole_days(series, kwh, step_s, standard_time)
            return table if table is not None and len(table) >= FEWEST_DAYS and table.kwh.any() else None

        load = whole_days(series, load_kwh, step_s)
        return cls(series.settings, load, in_use(series.kwh.get("solar"), True), in_use(heater_kwh, False))

    def hourly(self) -> "MeasuredHome":
        solar, water_heater = (
            None if each is None else each.hourly() for each in (self.solar, self.water_heater)
        )
        return MeasuredHome(self.settings, self.load.hourly(), solar, water_heater)
