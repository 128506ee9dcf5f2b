"""The measured homes with their weather, and which of them the forecast's network was fitted to."""

from dataclasses import dataclass, replace

import msgspec

from benchmarks.measured import data_file
from wattshed.io.feeds.weather import read_weather
from wattshed.io.meters.by_site import site_series
from wattshed.io.meters.readings import read_readings
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.context import SiteContext
from wattshed_models.core.series import Day
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Station, Stations

_ZONE_AND_WEATHER = {
    "sydney_homes": ("Australia/Sydney", "sydney_weather"),
    "sydney_homes_later": ("Australia/Sydney", None),
    "ev_mix": ("Australia/Sydney", "sydney_weather"),
    "solar_home": ("Australia/Sydney", "sydney_weather"),
    "london_homes": ("Europe/London", "london_weather"),
    "ev_konstanz": ("Europe/Berlin", None),
    "heat_pump_home": ("America/Indiana/Indianapolis", "heat_pump_weather"),
}


@dataclass(frozen=True)
class HomeWithWeather:
    series: SiteSeries
    station: Station | None

    @property
    def context(self) -> SiteContext:
        return SiteContext(self.series.settings, self.station)

    def days(self) -> list[Day]:
        return list(self.series.days(self.station.day_temp_c if self.station else None))

    def grid_alone(self) -> "HomeWithWeather":
        return replace(self, series=replace(self.series, kwh={"grid": self.series.kwh["grid"]}))


def load_homes(name: str) -> list[HomeWithWeather]:
    """In order of site. The observed temperature also stands in for its forecast."""
    zone, weather_name = _ZONE_AND_WEATHER[name]
    station = None
    if weather_name:
        observed = read_weather([data_file(f"{weather_name}.csv.gz")])
        forecast = [msgspec.structs.replace(message, is_forecast=True) for message in observed]
        (station,) = Stations.holding(observed + forecast).by_name.values()
    readings = read_readings([data_file(f"{name}.csv.gz")])
    return [
        HomeWithWeather(series, station)
        for series in site_series(readings, lambda site: SiteSettings(site, zone=zone))
    ]


def is_set_aside(name: str, index: int) -> bool:
    """Whether the home at this place in its set was kept out of the fit."""
    return index % 2 == 1 if name == "london_homes" else index % 3 == 1
