"""The measured homes with their weather, and which of them the forecast's network was not fitted to."""

from dataclasses import dataclass, replace

import msgspec

from training.measured_data import data_file, read_data_set
from wattshed.io.feeds.weather import read_weather
from wattshed_models.core.context import SiteContext
from wattshed_models.core.series import Day
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Station, Stations

#: Each data set's time zone, and the name of its weather file if it has one.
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
    """A home's meter data, and its weather station if the data set has one."""

    series: SiteSeries
    station: Station | None

    @property
    def context(self) -> SiteContext:
        return SiteContext(self.series.settings, self.station)

    def days(self) -> list[Day]:
        """The home's local days by the hour, with their temperatures."""
        return list(self.series.days(self.station.day_temp_c if self.station else None))

    def grid_only(self) -> "HomeWithWeather":
        """The same home as it would be with no sub-meters."""
        return replace(self, series=replace(self.series, kwh={"grid": self.series.kwh["grid"]}))


def load_homes(name: str) -> list[HomeWithWeather]:
    """The homes of a data set, in order of site id. The observed temperature also serves as its forecast."""
    zone, weather_name = _ZONE_AND_WEATHER[name]
    station = None
    if weather_name:
        observed = read_weather([data_file(f"{weather_name}.csv.gz")])
        forecast = [msgspec.structs.replace(message, is_forecast=True) for message in observed]
        (station,) = Stations.holding(observed + forecast).by_name.values()
    return [HomeWithWeather(series, station) for series in read_data_set(name, zone)]


def is_set_aside(name: str, index: int) -> bool:
    """Whether the home at ``index`` in the data set was left out when the forecast's network was fitted.

    That is every second London home, and every third home of the other sets.
    """
    return index % 2 == 1 if name == "london_homes" else index % 3 == 1
