"""Outdoor temperatures by weather station, as they were known at a given time.

A point is one temperature at one time, either observed or forecast.
"""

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

#: Just outside the lowest and highest air temperatures on record.
PLAUSIBLE_TEMP_C = (-90.0, 60.0)
#: Temperatures are interpolated between points up to this far apart. Our choice: a straight line
#: over a longer span would miss the day's peak.
_MAX_INTERPOLATED_S = 6 * HOUR_S
#: Beyond the first or last point, or in a longer gap, a temperature is given only this near a point.
_MAX_EXTRAPOLATED_S = HOUR_S
#: A site with coordinates of its own uses no station further away than this. Our choice.
_MAX_STATION_DISTANCE_KM = 300.0
#: A station is retired once another has observations this far beyond its last temperature. Our choice.
_RETIRED_AFTER_S = 3 * DAY_S
_EARTH_RADIUS_KM = 6371.0
#: A station's cache of hourly temperatures is emptied when it holds this many results.
_MAX_CACHED_QUERIES = 64
#: 400 days of half hours, which covers the year that the weather model is fitted to.
_DEFAULT_MAX_POINTS = 400 * DAY_S // 1800


class _TemperatureSeries(State):
    """One station's observed temperatures, or its forecast ones, in time order."""

    times_s: np.ndarray = msgspec.field(default_factory=lambda: np.empty(0, np.int64))
    temp_c: np.ndarray = msgspec.field(default_factory=lambda: np.empty(0, np.float32))

    def update(self, weather: Weather, max_points: int | None) -> None:
        # Reversed, because np.unique keeps the first of equal times and the newest value must win.
        times_s = np.concatenate([self.times_s, np.array(weather.times_s, np.int64)])[::-1]
        temp_c = np.concatenate([self.temp_c, np.array(weather.temp_c, np.float32)])[::-1]
        times_s, newest = np.unique(times_s, return_index=True)
        kept = slice(-max_points if max_points else None, None)
        self.times_s = times_s[kept]
        self.temp_c = temp_c[newest][kept]

    def followed_by(self, later: "_TemperatureSeries") -> "_TemperatureSeries":
        """These points, and then the other series' points that come after them."""
        is_after = later.times_s > self.times_s[-1:].max(initial=-1)
        return _TemperatureSeries(
            times_s=np.append(self.times_s, later.times_s[is_after]),
            temp_c=np.append(self.temp_c, later.temp_c[is_after]),
        )

    def at(self, times_s: np.ndarray, known_until_s: float = math.inf) -> Floats:
        """Temperatures from the points no later than ``known_until_s``, or NaN far from any point."""
        earliest_s = times_s[0] - _MAX_INTERPOLATED_S
        latest_s = int(min(times_s[-1] + _MAX_INTERPOLATED_S, known_until_s))
        first, end = self.times_s.searchsorted((earliest_s, latest_s + 1))
        if end <= first:
            return np.full(len(times_s), np.nan)
        points_s = self.times_s[first:end]
        temp_c = np.interp(times_s, points_s, self.temp_c[first:end])

        widest_spacing_s = (points_s[1:] - points_s[:-1]).max(initial=0)
        if widest_spacing_s <= _MAX_INTERPOLATED_S:  # No long gaps, so only the ends can be unknown.
            temp_c[: times_s.searchsorted(points_s[0] - _MAX_EXTRAPOLATED_S)] = np.nan
            temp_c[times_s.searchsorted(points_s[-1] + _MAX_EXTRAPOLATED_S, "right") :] = np.nan
            return temp_c

        following = points_s.searchsorted(times_s)
        after_s = points_s[np.minimum(following, len(points_s) - 1)]
        before_s = points_s[np.maximum(following - 1, 0)]
        to_nearest_point_s = np.minimum(np.abs(after_s - times_s), np.abs(times_s - before_s))
        is_beyond_ends = after_s == before_s
        is_in_long_gap = after_s - before_s > _MAX_INTERPOLATED_S
        temp_c[(to_nearest_point_s > _MAX_EXTRAPOLATED_S) & (is_beyond_ends | is_in_long_gap)] = np.nan
        return temp_c


class Station(State):
    """One weather station's observed and forecast temperatures."""

    latitude: float | None = None
    longitude: float | None = None
    observed: _TemperatureSeries = msgspec.field(default_factory=_TemperatureSeries)
    forecast: _TemperatureSeries = msgspec.field(default_factory=_TemperatureSeries)

    @property
    def last_observed_s(self) -> int | None:
        return int(self.observed.times_s[-1]) if len(self.observed.times_s) else None

    @property
    def last_point_s(self) -> int:
        """The time of its last temperature, observed or forecast, or 0 if it has none."""
        return max(int(series.times_s[-1:].max(initial=0)) for series in (self.observed, self.forecast))

    def join(self, retired: "Station", live: "Station") -> None:
        """Hold a retired station's temperatures, and then those of the station that took over from it."""
        self.latitude, self.longitude = live.latitude, live.longitude
        self.observed = retired.observed.followed_by(live.observed)
        self.forecast = retired.forecast.followed_by(live.forecast)
        self._cached_temp_c.clear()

    @cached_property
    def _cached_temp_c(self) -> dict[tuple[int, int, float], Floats]:
        """A cache of ``hourly_temp_c``, keyed by its arguments. Most sites ask for the same hours."""
        return {}

    def update(self, weather: Weather, max_points: int | None) -> None:
        series = self.forecast if weather.is_forecast else self.observed
        series.update(weather, max_points)
        self._cached_temp_c.clear()

    def hourly_temp_c(self, start_s: int, hours: int, known_at_s: float = math.inf) -> Floats:
        """The temperature in the middle of each hour: observed up to ``known_at_s``, else forecast or NaN."""
        query = (start_s, hours, known_at_s)
        cached = self._cached_temp_c
        if query not in cached:
            if len(cached) >= _MAX_CACHED_QUERIES:
                cached.clear()
            cached[query] = self._interpolate_hours(start_s, hours, known_at_s)
        return cached[query].copy()

    def _interpolate_hours(self, start_s: int, hours: int, known_at_s: float) -> Floats:
        times_s = start_s + HOUR_S // 2 + HOUR_S * np.arange(hours)
        if known_at_s <= start_s:
            return self.forecast.at(times_s)
        observed_c = self.observed.at(times_s, known_at_s)
        is_unobserved = np.isnan(observed_c) | (times_s > known_at_s)
        if not is_unobserved.any():
            return observed_c
        return np.where(is_unobserved, self.forecast.at(times_s), observed_c)

    def day_temp_c(self, day: LocalDay) -> Floats | None:
        """The day's hourly temperatures as known at its end, or ``None`` if none was known."""
        temp_c = self.hourly_temp_c(day.start_s, day.hours, known_at_s=day.end_s)
        return None if np.isnan(temp_c).all() else temp_c


class Stations(State):
    """Every station that has sent weather."""

    # Where a field has ``name=``, that is its key in stored snapshots, which must not change.

    by_name: dict[str, Station] = {}
    #: How many of its newest points each series keeps. ``None`` keeps all.
    max_points: int | None = msgspec.field(default=_DEFAULT_MAX_POINTS, name="most_points")

    @classmethod
    def holding(cls, weather: Iterable[Weather]) -> "Stations":
        """Stations that keep all of the given weather, however long it is."""
        stations = cls(max_points=None)
        for message in weather:
            stations.update(message)
        return stations

    def update(self, weather: Weather) -> None:
        station = self.by_name.setdefault(weather.station, Station())
        if weather.latitude is not None and weather.longitude is not None:
            station.latitude, station.longitude = weather.latitude, weather.longitude
        station.update(weather, self.max_points)
        self.__dict__.pop("retired", None)
        for names, joined in self._joined.items():
            if weather.station in names:
                joined.join(*(self.by_name[name] for name in names))

    @cached_property
    def retired(self) -> frozenset[str]:
        """The stations that have stopped for days while another has gone on, until they report again."""
        newest_s = max((station.last_observed_s or 0 for station in self.by_name.values()), default=0)
        stations = self.by_name.items()
        return frozenset(name for name, each in stations if each.last_point_s < newest_s - _RETIRED_AFTER_S)

    @cached_property
    def _joined(self) -> dict[tuple[str, str], Station]:
        """The stations of sites that have moved, by the names of the retired station and the live one."""
        return {}

    def has_dropped(self, station: Station, time_s: int) -> bool:
        """Whether a station's observations of this time may have been dropped to make room for newer ones."""
        times_s = station.observed.times_s
        return len(times_s) == self.max_points and time_s < times_s[0]

    def locations(self) -> dict[str, tuple[float | None, float | None]]:
        """Each station's latitude and longitude."""
        return {name: (station.latitude, station.longitude) for name, station in self.by_name.items()}

    def name_for(self, settings: SiteSettings) -> str | None:
        """The name of the site's weather station, or ``None`` if no station serves it.

        A site that names a station gets only that one. Any other site gets the nearest station in range.
        Failing that, if exactly one station has no coordinates, the site gets that station. If the site's
        station has retired, it gets a live one in the same way, where there is one.
        """
        first_choice = self._first_choice(settings)
        if first_choice is None or first_choice not in self.retired:
            return first_choice
        live = {name: station for name, station in self.by_name.items() if name not in self.retired}
        retired = self.by_name[first_choice]
        if settings.latitude is None and retired.latitude is not None:
            # The retired station is the best sign of where the site is.
            settings = msgspec.structs.replace(
                settings, latitude=retired.latitude, longitude=retired.longitude
            )
        return self._nearest(settings, live) or first_choice

    def _first_choice(self, settings: SiteSettings) -> str | None:
        if settings.weather_station is not None:
            return settings.weather_station if settings.weather_station in self.by_name else None
        return self._nearest(settings, self.by_name)

    @staticmethod
    def _nearest(settings: SiteSettings, stations: dict[str, Station]) -> str | None:
        location = site_location(settings)
        distances = [
            (_distance_km(location, (station.latitude, station.longitude)), name)
            for name, station in stations.items()
            if station.latitude is not None and station.longitude is not None
        ]
        if distances:
            nearest_km, nearest = min(distances)
            # A site with no coordinates is only known to be somewhere in its time zone, so no distance limit
            # applies to it.
            if settings.latitude is None or nearest_km <= _MAX_STATION_DISTANCE_KM:
                return nearest
        unlocated = [name for name, station in stations.items() if station.latitude is None]
        return unlocated[0] if len(unlocated) == 1 else None

    def station_for(self, settings: SiteSettings) -> Station | None:
        """The site's temperatures. Those of a retired station still serve for the time that it reported."""
        first_choice, name = self._first_choice(settings), self.name_for(settings)
        if first_choice is None or name is None:
            return None
        if name == first_choice:
            return self.by_name[name]
        if (first_choice, name) not in self._joined:
            self._joined[first_choice, name] = Station()
            self._joined[first_choice, name].join(self.by_name[first_choice], self.by_name[name])
        return self._joined[first_choice, name]


def _distance_km(here: tuple[float, float], there: tuple[float, float]) -> float:
    """Great-circle distance between two latitudes and longitudes, by the spherical law of cosines."""
    lat1, lon1, lat2, lon2 = map(math.radians, (*here, *there))
    cosine = math.sin(lat1) * math.sin(lat2) + math.cos(lat1) * math.cos(lat2) * math.cos(lon2 - lon1)
    return _EARTH_RADIUS_KM * math.acos(max(-1.0, min(1.0, cosine)))
