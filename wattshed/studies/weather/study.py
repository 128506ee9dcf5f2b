"""Fit the weather model to every site of some files, and sum up the sample."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from wattshed.io.terminal import warn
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

_FEW_DAYS = 60
#: With fewer a site has no normal year, and stands for no population while others can.
_TOO_FEW_DAYS = 21
_MUCH_EXTRAPOLATED = 0.05


@dataclass(frozen=True)
class WeatherStudyOptions:
    method: Method = "pooled"
    by_season: bool = False
    grid: Grid = field(default_factory=Grid)
    stratum_shares: Mapping[str, float] = field(default_factory=dict)
    homes: Sequence[int] = (1, 10, 100, 1000)
    confidence: float = 0.95


@dataclass(frozen=True, eq=False)
class SiteStudy:
    settings: SiteSettings
    response: SiteResponse
    #: For each elapsed hour of the site's days, as in its segments.
    starts_s: np.ndarray
    clock_hours: np.ndarray
    temp_c: Floats
    #: Which of those hours lie between its first reading and its last.
    in_span: np.ndarray
    #: The days of normal weather; ``None`` for a site that had no temperatures to be fitted to.
    record: WeatherDays | None = None
    normal: NormalYear | None = None

    @property
    def days(self) -> int:
        """Those with both readings and a temperature."""
        return int(self.response.table.is_usable.sum())

    @property
    def midnights(self) -> np.ndarray:
        """The index of each day's first hour."""
        return np.flatnonzero(np.diff(self.clock_hours, prepend=24) < -1)

    @property
    def extrapolated_share(self) -> float | None:
        return extrapolated_share(self.response.table, self.record) if self.record else None


@dataclass(frozen=True, eq=False)
class WeatherStudy:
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
    records: dict[tuple[Station, Calendar], WeatherDays] = {}
    studies = []
    for series in sites:
        station = stations.station_for(series.settings)
        normal_station = normal_stations.station_for(series.settings) or _only(station, normal_stations)
        key = (normal_station or Station(), series.calendar)
        if key not in records:
            records[key] = weather_record(*key)
        if study := _study_site(series, station, records[key], options):
            studies.append(study)
    if not studies:
        raise InputError("no site has a whole hour of actual readings to fit the weather model to")
    sample = [study for study in studies if study.record is not None]
    if not sample:
        raise InputError(
            "the weather has no temperatures for any day with readings; check its dates and station, "
            "and that it has a value at least every six hours"
        )
    sample = [study for study in sample if study.days >= _TOO_FEW_DAYS] or sample
    _warn_of_weak_fits(studies)
    weights = stratum_weights([study.settings.group for study in sample], options.stratum_shares)
    responses, own_records = (
        [study.response for study in sample],
        [study.record for study in sample if study.record],
    )
    peaks = coincident_peaks(responses, own_records, weights, options.homes, options.confidence)
    return WeatherStudy(options, studies, sample, weights, typical_building(responses, weights), peaks)


def _only(station: Station | None, normal_stations: Stations) -> Station | None:
    """A lone record of normal weather serves every site that has a station, whatever it is called."""
    records = list(normal_stations.by_name.values())
    return records[0] if station is not None and len(records) == 1 else None


def _study_site(
    series: SiteSeries, station: Station | None, record: WeatherDays, options: WeatherStudyOptions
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
    study = SiteStudy(series.settings, response, starts_s, clock_hours, temp_c, in_span)
    if study.days < _TOO_FEW_DAYS:
        return replace(study, record=record if study.days else None)
    return replace(study, record=record, normal=normal_year(response.in_weather(record), record))


def _warn_of_weak_fits(studies: Sequence[SiteStudy]) -> None:
    troubles: dict[str, list[str]] = {}
    for study in studies:
        if trouble := _trouble(study):
            troubles.setdefault(trouble, []).append(study.settings.site)
    for trouble, sites in troubles.items():
        others = f" and {len(sites) - 3} more" if len(sites) > 3 else ""
        warn(f"{', '.join(sites[:3])}{others}: {trouble}")


def _trouble(study: SiteStudy) -> str | None:
    if study.record is None:
        return "no temperatures on any day with readings, so heating and cooling are not estimated"
    if np.isnan(study.response.table.today_c[1:-1]).any():
        return "some days have no temperature; they take that of nearby days, and an empty temp_c marks them"
    if study.days < _TOO_FEW_DAYS:
        return f"fewer than {_TOO_FEW_DAYS} days to fit, too few for a normal year or a typical building"
    if study.days < _FEW_DAYS:
        return f"fewer than {_FEW_DAYS} days to fit, so heating and cooling are rough"
    if study.normal is None:
        return "the weather does not cover all twelve months, so there is no normal year"
    if (study.extrapolated_share or 0) > _MUCH_EXTRAPOLATED:
        return "the normal year has weather colder or warmer than any that was fitted"
    return None
