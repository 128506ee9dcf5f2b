"""Fit the weather model to every site, and combine the sites into a typical building and a peak.

The model is that of Feilberg, Sæle and Morch, SINTEF report TR A7340 (2013). See ``docs/weather-model.md``.

- The "typical building" is the weighted mean of the sites' models.
- A "stratum" is a group of sites that represents a known share of the population, which sets their weights.
- "Normal weather" is a long record of temperatures. A site's "normal year" is its modelled use over that
  record, averaged to one year.
- The "coincident peak" is the highest combined load of a number of homes.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from wattshed.io.terminal import abridged_list, warn
from wattshed_common.errors import InputError
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import Calendar
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.core.stations import Station, Stations
from wattshed_models.weather.fitting import Method
from wattshed_models.weather.normal_year import NormalYear, extrapolated_share, normal_year, weather_record
from wattshed_models.weather.population import (
    Peak,
    TypicalBuilding,
    coincident_peaks,
    stratum_weights,
    typical_building,
)
from wattshed_models.weather.search import Grid
from wattshed_models.weather.segmentation import SiteResponse, segment
from wattshed_models.weather.table import WeatherDays

#: With fewer days a site gets no normal year, and is left out of the typical building if others have more.
_MIN_DAYS_FOR_SAMPLE = 21
#: With fewer days the user is warned that the fit is rough.
_MIN_DAYS_FOR_GOOD_FIT = 60
#: The user is warned if more than this share of the normal year lies outside the temperatures that were
#: fitted.
_MAX_EXTRAPOLATED_SHARE = 0.05


@dataclass(frozen=True)
class WeatherStudyOptions:
    """The flags of ``wattshed weather``."""

    method: Method = "pooled"
    by_season: bool = False
    #: The candidate values of the model's parameters, from which the fit picks the best.
    grid: Grid = field(default_factory=Grid)
    #: Each group's share of the population, which weights its sites in the typical building.
    stratum_shares: Mapping[str, float] = field(default_factory=dict)
    #: The numbers of homes for which to give a coincident peak.
    homes: Sequence[int] = (1, 10, 100, 1000)
    confidence: float = 0.95


@dataclass(frozen=True, eq=False)
class SiteStudy:
    """One site's fitted response to temperature, and its use in a year of normal weather."""

    settings: SiteSettings
    response: SiteResponse
    #: ``starts_s``, ``clock_hours`` and ``temp_c`` have a value for each hour of the site's days.
    starts_s: np.ndarray
    clock_hours: np.ndarray
    temp_c: Floats
    #: Which of those hours lie between the site's first reading and its last.
    in_span: np.ndarray
    #: The days of normal weather; ``None`` for a site that had no temperatures to be fitted to.
    normal_weather: WeatherDays | None = None
    normal: NormalYear | None = None

    @property
    def days(self) -> int:
        """The number of days that have both readings and a temperature."""
        return int(self.response.table.is_usable.sum())

    @property
    def midnights(self) -> np.ndarray:
        """The index of each day's first hour."""
        # The clock hour falls at midnight, and by more than the one hour of a clock change.
        return np.flatnonzero(np.diff(self.clock_hours, prepend=24) < -1)

    @property
    def extrapolated_share(self) -> float | None:
        """The share of the normal year that is colder or warmer than any day that was fitted."""
        return extrapolated_share(self.response.table, self.normal_weather) if self.normal_weather else None


@dataclass(frozen=True, eq=False)
class WeatherStudy:
    """Every site's fit, and what they add up to."""

    options: WeatherStudyOptions
    sites: list[SiteStudy]
    #: The sites that had temperatures, which make the typical building, and their weights.
    sample: list[SiteStudy]
    weights: Floats
    typical: TypicalBuilding
    peaks: list[Peak]


def study_weather(
    sites: Iterable[SiteSeries], stations: Stations, normal_stations: Stations, options: WeatherStudyOptions
) -> WeatherStudy:
    """Fit each site to the weather at ``stations``. ``normal_stations`` give the years of normal weather."""
    # Sites with the same station and calendar share their days of normal weather.
    normal_weather_cache: dict[tuple[Station, Calendar], WeatherDays] = {}
    studies = []
    for series in sites:
        station = stations.station_for(series.settings)
        normal_station = normal_stations.station_for(series.settings) or _only_normal_station(
            station, normal_stations
        )
        key = (normal_station or Station(), series.calendar)
        if key not in normal_weather_cache:
            normal_weather_cache[key] = weather_record(*key)
        if study := _study_site(series, station, normal_weather_cache[key], options):
            studies.append(study)
    if not studies:
        raise InputError("no site has a whole hour of actual readings to fit the weather model to")
    sample = [study for study in studies if study.normal_weather is not None]
    if not sample:
        raise InputError(
            "the weather has no temperatures for any day with readings; check its dates and station, "
            "and that it has a value at least every six hours"
        )
    sample = [study for study in sample if study.days >= _MIN_DAYS_FOR_SAMPLE] or sample
    _warn_of_weak_fits(studies)
    weights = stratum_weights([study.settings.group for study in sample], options.stratum_shares)
    responses = [study.response for study in sample]
    sample_weather = [study.normal_weather for study in sample if study.normal_weather]
    peaks = coincident_peaks(responses, sample_weather, weights, options.homes, options.confidence)
    return WeatherStudy(
        options=options,
        sites=studies,
        sample=sample,
        weights=weights,
        typical=typical_building(responses, weights),
        peaks=peaks,
    )


def _only_normal_station(station: Station | None, normal_stations: Stations) -> Station | None:
    """If there is just one record of normal weather, every site with a station uses it, whatever its name."""
    candidates = list(normal_stations.by_name.values())
    return candidates[0] if station is not None and len(candidates) == 1 else None


def _study_site(
    series: SiteSeries, station: Station | None, normal_weather: WeatherDays, options: WeatherStudyOptions
) -> SiteStudy | None:
    days = list(series.days(station.day_temp_c if station else None))
    if all(np.isnan(day.load_kwh).all() for day in days):
        warn(f"site {series.site} is left out: no whole hour has actual readings on all its channels")
        return None
    response = segment(days, options.method, options.by_season, options.grid)
    starts_s = np.concatenate([day.local.hour_edges_s[:-1] for day in days])
    ends_s = np.concatenate([day.local.hour_edges_s[1:] for day in days])
    temp_c = np.concatenate(
        [np.full(day.local.hours, np.nan) if day.temp_c is None else day.temp_c for day in days]
    )
    in_span = (ends_s > series.start_s) & (starts_s < series.end_s)
    clock_hours = np.concatenate([day.local.clock_hours for day in days])
    study = SiteStudy(
        settings=series.settings,
        response=response,
        starts_s=starts_s,
        clock_hours=clock_hours,
        temp_c=temp_c,
        in_span=in_span,
    )
    if study.days < _MIN_DAYS_FOR_SAMPLE:
        return replace(study, normal_weather=normal_weather if study.days else None)
    return replace(
        study,
        normal_weather=normal_weather,
        normal=normal_year(response.in_weather(normal_weather), normal_weather),
    )


def _warn_of_weak_fits(studies: Sequence[SiteStudy]) -> None:
    sites_by_weakness: dict[str, list[str]] = {}
    for study in studies:
        if weakness := _fit_weakness(study):
            sites_by_weakness.setdefault(weakness, []).append(study.settings.site)
    for weakness, sites in sites_by_weakness.items():
        warn(f"{abridged_list(sites, max_shown=3)}: {weakness}")


def _fit_weakness(study: SiteStudy) -> str | None:
    """The most serious reason to doubt a site's fit, in words, or None."""
    if study.normal_weather is None:
        return "no temperatures on any day with readings, so heating and cooling are not estimated"
    if np.isnan(study.response.table.today_c[1:-1]).any():
        return "some days have no temperature; they take that of nearby days, and an empty temp_c marks them"
    if study.days < _MIN_DAYS_FOR_SAMPLE:
        return (
            f"fewer than {_MIN_DAYS_FOR_SAMPLE} days to fit, too few for a normal year or a typical building"
        )
    if study.days < _MIN_DAYS_FOR_GOOD_FIT:
        return f"fewer than {_MIN_DAYS_FOR_GOOD_FIT} days to fit, so heating and cooling are rough"
    if study.normal is None:
        return "the weather does not cover all twelve months, so there is no normal year"
    if (study.extrapolated_share or 0) > _MAX_EXTRAPOLATED_SHARE:
        return "the normal year has weather colder or warmer than any that was fitted"
    return None
