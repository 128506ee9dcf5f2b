"""Convert between a home's readings and tables of whole days, which the synthesis models work on.

A table has a row for each day and a column for each slot of the clock, such as a half hour.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.day_slots import day_slot_table
from wattshed_models.core.local_time import DAY_S, HOUR_S, SEASONS, Calendar, LocalDay
from wattshed_models.core.series import rebin_kwh, water_heater_use
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats

SATURDAY, SUNDAY = 5, 6
#: A home needs this many whole days. With fewer, a model could only repeat the days that it was given.
MIN_WHOLE_DAYS = 3
_SPRING_AND_AUTUMN = (SEASONS.index("spring"), SEASONS.index("autumn"))
#: For each month from January, how near its middle is to the December solstice, from -1 to 1. Months with
#: similar values have the sun at a similar height.
#: The middle of January is about 0.8 of a month after the solstice.
_SOLSTICE_COSINE = np.cos(2 * np.pi * (np.arange(12) + 0.8) / 12)


@dataclass(frozen=True, eq=False)
class Dates:
    """The calendar features of a series of days, on which the models are conditioned."""

    ordinal: np.ndarray
    #: From 0 for January.
    month: np.ndarray
    #: Indices into ``SEASONS``.
    season: np.ndarray
    #: From 0 for Monday. A public holiday counts as a Sunday.
    weekday: np.ndarray

    @classmethod
    def of(cls, days: Sequence[LocalDay]) -> "Dates":
        return cls(
            ordinal=np.array([day.date.toordinal() for day in days], np.int64),
            month=np.array([day.date.month - 1 for day in days], np.int64),
            season=np.array([SEASONS.index(day.season) for day in days], np.int64),
            weekday=np.array([SUNDAY if day.is_holiday else day.date.weekday() for day in days], np.int64),
        )

    @property
    def is_weekend(self) -> np.ndarray:
        return self.weekday >= SATURDAY

    @property
    def season_and_day_type(self) -> np.ndarray:
        """A class from 0 to 7 for each day: twice its season, plus 1 at the weekend."""
        return 2 * self.season + self.is_weekend

    @property
    def season_and_weekday(self) -> np.ndarray:
        """A class from 0 to 27 for each day: seven times its season, plus its weekday."""
        return 7 * self.season + self.weekday

    def matching_days(self, season: int, weekdays: Sequence[int], min_days: int) -> np.ndarray:
        """Mark the days of a season and some weekdays, widening the match until it has ``min_days``."""
        same_season = self.season == season
        same_day_type = self.is_weekend == (weekdays[0] >= SATURDAY)
        # Spring and autumn days are the fallback for each other, and for a missing summer or winter.
        similar_season = same_season | np.isin(self.season, _SPRING_AND_AUTUMN)
        closest_first = (
            same_season & np.isin(self.weekday, weekdays),
            same_season & same_day_type,
            same_season,
            similar_season & same_day_type,
            same_day_type,
        )
        for is_match in closest_first:
            if is_match.sum() >= min_days:
                return is_match
        return np.ones(len(self.season), bool)

    def days_with_similar_sun(self, month: int, min_days: int) -> np.ndarray:
        """Mark a month's days. If there are too few, add the months whose sun is most nearly as high."""
        # The tiny penalty puts the month itself ahead of any other month whose sun is equally high.
        tie_break = 1e-6 * (self.month != month)
        distance = np.abs(_SOLSTICE_COSINE[self.month] - _SOLSTICE_COSINE[month]) + tie_break
        return distance <= np.sort(distance)[:min_days][-1]


@dataclass(frozen=True, eq=False)
class DayTable:
    """Whole days of one series, with no gaps within a day."""

    dates: Dates
    #: By day and slot.
    kwh: Floats

    def __len__(self) -> int:
        return len(self.kwh)

    @property
    def slots(self) -> int:
        """The number of slots in a day."""
        return self.kwh.shape[1]

    def hourly(self) -> "DayTable":
        """The same days, summed to hours."""
        return DayTable(self.dates, self.kwh.reshape(len(self), 24, -1).sum(axis=2))


@dataclass(frozen=True, eq=False)
class MeasuredHome:
    """The whole days of one measured home, to which the models are fitted."""

    settings: SiteSettings
    #: Gross load.
    load: DayTable
    #: Generation, in standard time because the sun does not follow daylight saving.
    solar: DayTable | None
    water_heater: DayTable | None

    @classmethod
    def of(cls, series: SiteSeries, step_s: int, without_water_heater: bool = False) -> "MeasuredHome":
        """Tabulate a site at the given step, optionally leaving its water heater out of the load."""
        heater_use = water_heater_use(series.kwh)
        heater_kwh = series.kwh[heater_use] if heater_use else None
        load_kwh = series.load_kwh
        if without_water_heater and heater_kwh is not None:
            load_kwh = load_kwh - heater_kwh

        def table_if_in_use(kwh: Floats | None, standard_time: bool) -> DayTable | None:
            if kwh is None:
                return None
            table = whole_days(series, kwh, step_s, standard_time=standard_time)
            return table if len(table) >= MIN_WHOLE_DAYS and table.kwh.any() else None

        return cls(
            settings=series.settings,
            load=whole_days(series, load_kwh, step_s),
            solar=table_if_in_use(series.kwh.get("solar"), standard_time=True),
            water_heater=table_if_in_use(heater_kwh, standard_time=False),
        )

    def hourly(self) -> "MeasuredHome":
        """The same home, summed to hours."""
        return MeasuredHome(
            settings=self.settings,
            load=self.load.hourly(),
            solar=None if self.solar is None else self.solar.hourly(),
            water_heater=None if self.water_heater is None else self.water_heater.hourly(),
        )


def whole_days(series: SiteSeries, kwh: Floats, step_s: int, standard_time: bool = False) -> DayTable:
    """Tabulate the 24-hour days on which ``kwh`` has no gap, in slots of ``step_s``, which divides an hour.

    ``kwh`` is one of the series' arrays, or a sum of them. With ``standard_time``, the slots of each day in
    daylight saving are rotated to standard time.
    """
    all_days = series.calendar.days_between(series.start_s, series.end_s)
    days = [day for day in all_days if day.end_s - day.start_s == DAY_S]
    slots = DAY_S // step_s
    if not days:
        return DayTable(Dates.of([]), np.empty((0, slots)))

    # One call rebins all the days. The span from each day's end to the next one's start is then skipped.
    edges_s = np.array([day.start_s for day in days])[:, None] + step_s * np.arange(slots + 1)
    spans_kwh = rebin_kwh(kwh, series.start_s, series.step_s, edges_s.ravel()).round(9)
    kwh_by_day = [spans_kwh[first : first + slots] for first in range(0, edges_s.size, slots + 1)]
    table = day_slot_table(days, kwh_by_day, slots_per_hour=HOUR_S // step_s)
    if standard_time:
        table = _rotate_rows(table, -_daylight_saving_slots(series.calendar, days, step_s))

    is_whole = ~np.isnan(table).any(axis=1)
    return DayTable(Dates.of([days[row] for row in np.flatnonzero(is_whole)]), table[is_whole])


def elapsed_kwh(
    calendar: Calendar, days: Sequence[LocalDay], table: Floats, *, standard_time: bool
) -> Floats:
    """Join a table's days into one series, leaving out or repeating slots where the clocks change.

    ``standard_time`` says whether the table's slots are in standard time.
    """
    step_s = DAY_S // table.shape[1]
    if standard_time:
        table = _rotate_rows(table, _daylight_saving_slots(calendar, days, step_s))
    rows = list(table)
    for row, day in enumerate(days):
        if day.end_s - day.start_s == DAY_S:
            continue
        # The series keeps the first day's alignment, even where the clocks change by less than a step.
        first_s = day.start_s + (days[0].start_s - day.start_s) % step_s
        times = [dt.datetime.fromtimestamp(at_s, calendar.zone) for at_s in range(first_s, day.end_s, step_s)]
        columns = [(time.hour * HOUR_S + time.minute * 60) // step_s for time in times]
        rows[row] = table[row, columns]
    return np.concatenate(rows)


def _daylight_saving_slots(calendar: Calendar, days: Sequence[LocalDay], step_s: int) -> np.ndarray:
    """The number of slots by which the clock is ahead of standard time, at noon on each day."""
    noons = [dt.datetime.combine(day.date, dt.time(12), calendar.zone) for day in days]
    offsets_s = [(noon.dst() or dt.timedelta()).total_seconds() for noon in noons]
    return np.array([round(offset_s / step_s) for offset_s in offsets_s])


def _rotate_rows(table: Floats, shifts: np.ndarray) -> Floats:
    """Move each row later by its own number of slots, wrapping round midnight."""
    slots = table.shape[1]
    return np.take_along_axis(table, (np.arange(slots) - shifts[:, None]) % slots, axis=1)
