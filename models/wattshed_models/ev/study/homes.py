"""A home's periods, half-hourly and lined up by weekday and clock time."""

import datetime as dt
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from wattshed_models.core.local_time import HOUR_S, Calendar
from wattshed_models.core.series import rebin_kwh
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.ev.study.options import Period, StudyOptions
from wattshed_models.ev.window import HALF_HOUR_S, HALVES_PER_DAY

HOURS_PER_HALF = 0.5
#: Less than this is a meter's noise, not generation.
_LEAST_EXPORT_KW = 0.1
#: An array can pass its rating for a while in cold, bright weather.
_EXPORT_MARGIN = 1.1


@dataclass(frozen=True)
class Owner:
    """A home's row in the list of EV owners."""

    has_car: bool = True
    is_residential: bool = True


@dataclass(frozen=True, eq=False)
class Halves:
    """The elapsed half hours of a period: 46 or 50 on a day when the clocks change."""

    edges_s: np.ndarray
    #: Counted from the period's first day.
    day: np.ndarray
    half_of_day: np.ndarray
    weekday: np.ndarray


@lru_cache(maxsize=64)
def halves_of(period: Period, calendar: Calendar) -> Halves:
    days = [calendar.day_on(period.first + dt.timedelta(days=index)) for index in range(period.days)]
    counts = [(day.end_s - day.start_s) // HALF_HOUR_S for day in days]
    clock = [
        (2 * day.clock_hours[:, None] + [0, 1]).ravel()[:count]
        for day, count in zip(days, counts, strict=True)
    ]
    day = np.repeat(np.arange(period.days), counts)
    edges_s = days[0].start_s + HALF_HOUR_S * np.arange(len(day) + 1)
    return Halves(edges_s, day, np.concatenate(clock), (day + period.first.weekday()) % 7)


def mean_of_known(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


@dataclass(eq=False)
class StudyHome:
    """Series are kW over the half hours of the later period, NaN where not measured."""

    site: str
    calendar: Calendar
    halves: Halves
    load_kw: Floats
    #: The later load less the earlier.
    uplift_kw: Floats
    #: The share measured of the worse of the two periods.
    coverage: float
    earlier_daily_kwh: float
    earlier_peak_kw: float
    has_solar: bool
    has_battery: bool
    #: Root mean square difference between the two periods without the car; NaN if there is one only.
    instability_kw: float
    #: The name of the filter that removed the home.
    dropped_by: str | None = None
    charger_kw: float | None = None
    charging_kw: Floats = field(default_factory=lambda: np.empty(0))
    #: Days of the later period, and the energy that the weather check struck out on them.
    extreme_days: list[int] = field(default_factory=list)
    struck_out_kwh: float = 0.0

    @property
    def kwh_a_year(self) -> float:
        return mean_of_known(self.charging_kw) * 24 * 365

    @property
    def hours_a_year(self) -> float:
        return mean_of_known(np.sign(self.charging_kw)) * 24 * 365


def _consumption_kwh(series: SiteSeries) -> Floats:
    """Gross load where generation is metered; otherwise imports, as the paper takes for solar homes."""
    if "solar" in series.kwh or "battery" in series.kwh:
        return series.load_kwh
    return np.maximum(series.kwh["grid"] + series.kwh.get("export", 0.0), 0)


def _aligned_kw(load_kw: dict[Period, Floats], source: Period, onto: Period, calendar: Calendar) -> Floats:
    given, wanted = halves_of(source, calendar), halves_of(onto, calendar)
    by_clock_kw = np.full((source.days, HALVES_PER_DAY), np.nan)
    by_clock_kw[given.day, given.half_of_day] = load_kw[source]
    dates = (onto.first + dt.timedelta(days=index) for index in range(onto.days))
    partners = np.array([(onto.counterpart(date, source) - source.first).days for date in dates])
    return by_clock_kw[partners[wanted.day], wanted.half_of_day]


def _peak_kw(series: SiteSeries, kwh: Floats, options: StudyOptions) -> float:
    """The highest half hour in any of the study's periods."""
    edges_s = (halves_of(period, series.calendar).edges_s for period in options.periods)
    halves_kwh = np.concatenate([rebin_kwh(kwh, series.start_s, series.step_s, edges) for edges in edges_s])
    return float(np.fmax.reduce(halves_kwh, initial=0.0)) / HOURS_PER_HALF


def prepare(series: SiteSeries, options: StudyOptions) -> StudyHome:
    calendar, settings, before, after = series.calendar, series.settings, options.before, options.after
    kwh = _consumption_kwh(series)
    if series.step_s > HOUR_S:
        kwh = np.full(len(kwh), np.nan)
    load_kw = {
        period: rebin_kwh(kwh, series.start_s, series.step_s, halves_of(period, calendar).edges_s)
        / HOURS_PER_HALF
        for period in options.periods
    }
    instability_kw = np.nan
    if options.reference:
        change_kw = load_kw[options.reference] - _aligned_kw(load_kw, before, options.reference, calendar)
        instability_kw = mean_of_known(change_kw**2) ** 0.5
    export_kw = _peak_kw(series, series.kwh.get("export", -series.kwh["grid"]), options)
    exports_past_array = (
        settings.solar is not None and export_kw > _EXPORT_MARGIN * settings.solar.capacity_kw
    )
    return StudyHome(
        series.site,
        calendar,
        halves_of(after, calendar),
        load_kw[after],
        uplift_kw=load_kw[after] - _aligned_kw(load_kw, before, after, calendar),
        coverage=min(float(np.mean(~np.isnan(load_kw[period]))) for period in (before, after)),
        earlier_daily_kwh=24 * mean_of_known(load_kw[before]),
        earlier_peak_kw=float(np.fmax.reduce(load_kw[before], initial=0.0)),
        has_solar=settings.solar is not None or "solar" in series.kwh or export_kw > _LEAST_EXPORT_KW,
        has_battery=settings.battery is not None or "battery" in series.kwh or exports_past_array,
        instability_kw=instability_kw,
    )
