"""Prepare one home for the EV study: half-hourly load in each period, aligned by weekday and clock time.

The study is that of Li, Li, Huang and Wang (Monash University, for C4NET), *EV charging profile extraction
methodology and results*. It subtracts a home's load in a period without the car from its load in a period
with the car, and calls the difference the *uplift*.
"""

import datetime as dt
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from wattshed_models.core.day_slots import clock_slots, day_slot_table
from wattshed_models.core.local_time import HOUR_S, Calendar, LocalDay
from wattshed_models.core.nan_stats import overall_known_mean
from wattshed_models.core.series import rebin_kwh
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.ev.study.options import Period, StudyOptions
from wattshed_models.ev.window import HALF_HOUR_S

HALF_HOUR_H = 0.5
#: Export at or below this power is taken to be meter noise and not solar. It is our own figure.
_MIN_SOLAR_EXPORT_KW = 0.1
#: Export above this multiple of the array's rating implies a battery. It is our own figure, and is
#: more than 1 because an array can exceed its rating in cold, bright weather.
_MAX_EXPORT_PER_RATED_KW = 1.1


@dataclass(frozen=True)
class Owner:
    """A home's row in the list of EV owners."""

    has_car: bool = True
    is_residential: bool = True


@dataclass(frozen=True, eq=False)
class HalfHourIndex:
    """The time of each elapsed half hour in a period. A day has 46 or 50 when the clocks change."""

    #: The start of each half hour, and then the end of the last.
    edges_s: np.ndarray
    #: The day, counted from 0 at the first day of the period.
    day: np.ndarray
    #: The half hour of the local clock, from 0 to 47.
    half_hour_of_day: np.ndarray
    #: The day of the week, with Monday as 0.
    weekday: np.ndarray


@dataclass(eq=False)
class StudyHome:
    """One home in the study. The earlier period is the one without the car, and the later one has it.

    Each series has a value for each half hour of the later period, which is NaN if it was not measured.
    """

    site: str
    calendar: Calendar
    #: The time of each half hour of the later period.
    halves: HalfHourIndex
    #: The load in the later period.
    load_kw: Floats
    #: The later load less the earlier load at the same weekday and clock time.
    uplift_kw: Floats
    #: The share of half hours that were measured, in whichever of the two periods has the smaller share.
    coverage: float
    #: The mean daily energy, and the highest half-hourly power, in the earlier period.
    earlier_daily_kwh: float
    earlier_peak_kw: float
    has_solar: bool
    has_battery: bool
    #: How much the home's load changes even without a car: the root mean square (RMS) difference between
    #: two periods without the car. It is NaN if the study has only one such period.
    instability_kw: float
    #: The name of the filter that removed the home, or ``None`` if the home is still in the study.
    dropped_by: str | None = None
    #: The standard charger power that was assigned to the home, or ``None`` if no charging was found.
    charger_kw: float | None = None
    #: The part of the uplift that is counted as charging.
    charging_kw: Floats = field(default_factory=lambda: np.empty(0))
    #: The very hot or cold days, counted from 0 at the start of the later period.
    extreme_days: list[int] = field(default_factory=list)
    #: The energy that was removed from ``charging_kw`` on those days, as more likely heating or cooling.
    struck_out_kwh: float = 0.0

    @property
    def kwh_a_year(self) -> float:
        """Charging energy, scaled from the measured half hours to a year."""
        return overall_known_mean(self.charging_kw) * 24 * 365

    @property
    def hours_a_year(self) -> float:
        """Time spent charging, scaled from the measured half hours to a year."""
        return overall_known_mean(np.sign(self.charging_kw)) * 24 * 365


def prepare_home(series: SiteSeries, options: StudyOptions) -> StudyHome:
    """Compute a home's uplift, and the figures that the study's filters test."""
    calendar, settings = series.calendar, series.settings
    before, after, reference = options.before, options.after, options.reference
    consumption_kwh = _consumption_kwh(series)
    load_kw = {period: _half_hourly_kw(series, consumption_kwh, period) for period in options.periods}

    instability_kw = np.nan
    if reference:
        earlier_kw = _aligned_kw(load_kw[before], source=before, target=reference, calendar=calendar)
        instability_kw = overall_known_mean((load_kw[reference] - earlier_kw) ** 2) ** 0.5

    export_kwh = series.kwh.get("export", -series.kwh["grid"])
    export_kw = np.concatenate([_half_hourly_kw(series, export_kwh, period) for period in options.periods])
    peak_export_kw = _peak_kw(export_kw)
    exports_more_than_array = (
        settings.solar is not None and peak_export_kw > _MAX_EXPORT_PER_RATED_KW * settings.solar.capacity_kw
    )

    has_solar = settings.solar is not None or "solar" in series.kwh or peak_export_kw > _MIN_SOLAR_EXPORT_KW

    earlier_kw = _aligned_kw(load_kw[before], source=before, target=after, calendar=calendar)
    return StudyHome(
        site=series.site,
        calendar=calendar,
        halves=half_hour_index(after, calendar),
        load_kw=load_kw[after],
        uplift_kw=load_kw[after] - earlier_kw,
        coverage=min(float(np.mean(~np.isnan(load_kw[period]))) for period in (before, after)),
        earlier_daily_kwh=24 * overall_known_mean(load_kw[before]),
        earlier_peak_kw=_peak_kw(load_kw[before]),
        has_solar=has_solar,
        has_battery=settings.battery is not None or "battery" in series.kwh or exports_more_than_array,
        instability_kw=instability_kw,
    )


@lru_cache(maxsize=64)
def half_hour_index(period: Period, calendar: Calendar) -> HalfHourIndex:
    """The half hours of a period in a site's time zone."""
    days = _local_days(period, calendar)
    clock_half_hours = [clock_slots(day, slots_per_hour=2) for day in days]
    day_number = np.repeat(np.arange(period.days), [len(half_hours) for half_hours in clock_half_hours])
    return HalfHourIndex(
        edges_s=days[0].start_s + HALF_HOUR_S * np.arange(len(day_number) + 1),
        day=day_number,
        half_hour_of_day=np.concatenate(clock_half_hours),
        weekday=(day_number + period.first.weekday()) % 7,
    )


def _dates(period: Period) -> list[dt.date]:
    return [period.first + dt.timedelta(days=offset) for offset in range(period.days)]


def _local_days(period: Period, calendar: Calendar) -> list[LocalDay]:
    return [calendar.day_on(date) for date in _dates(period)]


def _consumption_kwh(series: SiteSeries) -> Floats:
    """The home's consumption: its gross load where generation is metered, and otherwise its imports.

    Li et al. also use the imports of solar homes. Readings more than an hour apart cannot show a charger,
    so they count as unmeasured.
    """
    if series.step_s > HOUR_S:
        return np.full(len(series.kwh["grid"]), np.nan)
    if "solar" in series.kwh or "battery" in series.kwh:
        return series.load_kwh
    return np.maximum(series.kwh["grid"] + series.kwh.get("export", 0.0), 0)


def _half_hourly_kw(series: SiteSeries, kwh: Floats, period: Period) -> Floats:
    """Mean power in each half hour of a period, from energy at the series' own step."""
    edges_s = half_hour_index(period, series.calendar).edges_s
    return rebin_kwh(kwh, series.start_s, series.step_s, edges_s) / HALF_HOUR_H


def _peak_kw(power_kw: Floats) -> float:
    """The highest known power, and at least 0."""
    return float(np.fmax.reduce(power_kw, initial=0.0))


def _aligned_kw(source_kw: Floats, *, source: Period, target: Period, calendar: Calendar) -> Floats:
    """For each half hour of ``target``, the load at the same clock time on the matching day of ``source``."""
    day_starts = np.flatnonzero(np.diff(half_hour_index(source, calendar).day)) + 1
    table_kw = day_slot_table(
        _local_days(source, calendar), np.split(source_kw, day_starts), slots_per_hour=2
    )
    source_rows = np.array(
        [(target.counterpart(date, source) - source.first).days for date in _dates(target)]
    )
    target_index = half_hour_index(target, calendar)
    return table_kw[source_rows[target_index.day], target_index.half_hour_of_day]
