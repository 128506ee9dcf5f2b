"""Temperatures by station, as they were known at a given time."""

import math
from collections.abc import Iterable
from functools import cached_property

import msgspec
import numpy as np

from wattshed_common.messages.feeds import Weather
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay
from wattshed_models.core.state import Floats, State
from wattshed_models.core.zones import site_location

#: Readings further apart than this leave the hours between them unknown.
_LONGEST_BRIDGE_S = 6 * HOUR_S
#: Beyond this a station says little about a site that has given its own coordinates.
_FURTHEST_STATION_KM = 300.0
_MOST_ANSWERS = 64
PLAUSIBLE_TEMP_C = (-90.0, 60.0)


class _Track(State):
    times_s: np.ndarray = msgspec.field(default_factory=lambda: np.empty(0, np.int64))
    temp_c: np.ndarray = msgspec.field(default_factory=lambda: np.empty(0, np.float32))

    def merge(self, weather: Weather, most_points: int | None) -> None:
        times_s = np.concatenate([self.times_s, np.array(weather.times_s, np.int64)])[::-1]
        temp_c = np.concatenate([self.temp_c, np.array(weather.temp_c, np.float32)])[::-1]
        times_s, newest = np.unique(times_s, return_index=True)
        kept = slice(-most_points if most_points else None, None)
        self.times_s, self.temp_c = times_s[kept], temp_c[newest][kept]

    def at(self, times_s: np.ndarray, known_until_s: float = math.inf) -> Floats:
        """Interpolated values, from the points no later than ``known_until_s``."""
        last_s = int(min(times_s[-1] + _LONGEST_BRIDGE_S, known_until_s))
        first, end = self.times_s.searchsorted((times_s[0] - _LONGEST_BRIDGE_S, last_s + 1))
        if end <= first:
            return np.full(len(times_s), np.nan)
        known_s = self.times_s[first:end]
        temp_c = np.interp(times_s, known_s, self.temp_c[first:end])
        if (known_s[1:] - known_s[:-1]).max(initial=0) <= _LONGEST_BRIDGE_S:  # Only the ends can be unknown.
            temp_c[: times_s.searchsorted(known_s[0] - HOUR_S)] = np.nan
            temp_c[times_s.searchsorted(known_s[-1] + HOUR_S, "right") :] = np.nan
            return temp_c
        following = known_s.searchsorted(times_s)
        after_s = known_s[np.minimum(following, len(known_s) - 1)]
        before_s = known_s[np.maximum(following - 1, 0)]
        far = np.minimum(np.abs(after_s - times_s), np.abs(times_s - before_s)) > HOUR_S
        temp_c[far & ((after_s == before_s) | (after_s - before_s > _LONGEST_BRIDGE_S))] = np.nan
        return temp_c


class Station(State):
    latitude: float | None = None
    longitude: float | None = None
    observed: _Track = msgspec.field(default_factory=_Track)
    forecast: _Track = msgspec.field(default_factory=_Track)

    @property
    def last_observed_s(self) -> int | None:
        return int(self.observed.times_s[-1]) if len(self.observed.times_s) else None

    @cached_property
    def _answers(self) -> dict[tuple[int, int, float], Floats]:
        """A station's sites all ask the same few questions."""
        return {}

    def merge(self, weather: Weather, most_points: int | None) -> None:
        (self.forecast if weather.is_forecast else self.observed).merge(weather, most_points)
        self._answers.clear()

    def hourly_temp_c(self, start_s: int, hours: int, known_at_s: float = math.inf) -> Floats:
        """Mid-hour temperatures: observed up to ``known_at_s``, else forecast, else NaN."""
        question, answers = (start_s, hours, known_at_s), self._answers
        if question not in answers:
            if len(answers) >= _MOST_ANSWERS:
                answers.clear()
            answers[question] = self._hourly_temp_c(*question)
        return answers[question].copy()

    def _hourly_temp_c(self, start_s: int, hours: int, known_at_s: float) -> Floats:
        times_s = start_s + HOUR_S // 2 + HOUR_S * np.arange(hours)
        if known_at_s <= start_s:
            return self.forecast.at(times_s)
        temp_c = self.observed.at(times_s, known_at_s)
        unknown = np.isnan(temp_c) | (times_s > known_at_s)
        return np.where(unknown, self.forecast.at(times_s), temp_c) if unknown.any() else temp_c

    def day_temp_c(self, day: LocalDay) -> Floats | None:
        """The day's hours as known when it closed, or ``None`` if none is."""
        temp_c = self.hourly_temp_c(day.start_s, day.hours, day.end_s)
        return None if np.isnan(temp_c).all() else temp_c


class Stations(State):
    """Every station heard from. Each keeps its newest points: by default a year of half hours."""

    by_name: dict[str, Station] = {}
    most_points: int | None = 400 * DAY_S // 1800

    @classmethod
    def holding(cls, weather: Iterable[Weather]) -> "Stations":
        """All of a file's weather, however long."""
        stations = cls(most_points=None)
        for message in weather:
            stations.update(message)
        return stations

    def update(self, weather: Weather) -> None:
        station = self.by_name.setdefault(weather.station, Station())
        if weather.latitude is not None and weather.longitude is not None:
            station.latitude, station.longitude = weather.latitude, weather.longitude
        station.merge(weather, self.most_points)

    def places(self) -> dict[str, tuple[float | None, float | None]]:
        return {name: (station.latitude, station.longitude) for name, station in self.by_name.items()}

    def name_for(self, settings: SiteSettings) -> str | None:
        """The station the site names, else the nearest, else the only one that has no place."""
        if settings.weather_station is not None:
            return settings.weather_station if settings.weather_station in self.by_name else None
        here = site_location(settings)
        placed = [
            (_distance_km(here, (station.latitude, station.longitude)), name)
            for name, station in self.by_name.items()
            if station.latitude is not None and station.longitude is not None
        ]
        if placed and (settings.latitude is None or min(placed)[0] <= _FURTHEST_STATION_KM):
            return min(placed)[1]
        unplaced = [name for name, station in self.by_name.items() if station.latitude is None]
        return unplaced[0] if len(unplaced) == 1 else None

    def station_for(self, settings: SiteSettings) -> Station | None:
        name = self.name_for(settings)
        return None if name is None else self.by_name[name]


def _distance_km(here: tuple[float, float], there: tuple[float, float]) -> float:
    lat1, lon1, lat2, lon2 = map(math.radians, (*here, *there))
    cosine = math.sin(lat1) * math.sin(lat2) + math.cos(lat1) * math.cos(lat2) * math.cos(lon2 - lon1)
    return 6371.0 * math.acos(max(-1.0, min(1.0, cosine)))
