"""A default location and holiday region for a site that has given only its time zone."""

import datetime as dt
import re
from functools import cache
from importlib import resources
from typing import NamedTuple

from wattshed_common.messages.sites import SiteSettings, zone_named

#: ISO 3166-2 regions, for the zones whose public holidays are not those of the whole country.
_HOLIDAY_REGIONS = {
    "Australia/Sydney": "AU-NSW",
    "Australia/Broken_Hill": "AU-NSW",
    "Australia/Lord_Howe": "AU-NSW",
    "Australia/Melbourne": "AU-VIC",
    "Australia/Brisbane": "AU-QLD",
    "Australia/Lindeman": "AU-QLD",
    "Australia/Adelaide": "AU-SA",
    "Australia/Perth": "AU-WA",
    "Australia/Eucla": "AU-WA",
    "Australia/Hobart": "AU-TAS",
    "Australia/Darwin": "AU-NT",
    "Australia/Canberra": "AU-ACT",
    "Europe/London": "GB-ENG",
}
#: Sign, degrees and minutes of latitude and then of longitude, as in "-3352+15113". Seconds are ignored.
_ISO_6709 = re.compile(r"([+-])(\d{2})(\d{2})\d{0,2}([+-])(\d{3})(\d{2})")
#: The latitudes assumed for a zone that names no city. They serve mainly to choose the hemisphere.
_SOUTHERN_LATITUDE = -34.0
_NORTHERN_LATITUDE = 42.0
#: A zone at least this many hours ahead of UTC is taken to be in Australia or New Zealand.
_MIN_SOUTHERN_OFFSET_HOURS = 9.5
#: Degrees of longitude for each hour of offset from UTC.
_LONGITUDE_PER_HOUR = 15


class _City(NamedTuple):
    country: str
    latitude: float
    longitude: float


@cache
def _cities_by_zone() -> dict[str, _City]:
    """Each zone's principal city, from the tz database's ``zone.tab``."""
    cities = {}
    for line in resources.files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8").splitlines():
        fields = line.split("\t")
        if len(fields) > 2 and (coordinates := _ISO_6709.match(fields[1])):
            parts = coordinates.groups()
            cities[fields[2]] = _City(fields[0], _degrees(*parts[:3]), _degrees(*parts[3:]))
    return cities


def _degrees(sign: str, degrees: str, minutes: str) -> float:
    magnitude = int(degrees) + int(minutes) / 60
    return -magnitude if sign == "-" else magnitude


@cache
def location_of(zone: str) -> tuple[float, float]:
    """Latitude and longitude of the zone's city, or a rough guess for an alias or a fixed offset.

    >>> [round(degrees, 1) for degrees in location_of("Australia/Sydney")]
    [-33.9, 151.2]
    """
    if city := _cities_by_zone().get(zone):
        return city.latitude, city.longitude
    offset = dt.datetime(2020, 7, 1, tzinfo=zone_named(zone)).utcoffset() or dt.timedelta()
    offset_hours = offset.total_seconds() / 3600
    is_southern = zone.startswith("Australia/") or offset_hours >= _MIN_SOUTHERN_OFFSET_HOURS
    latitude = _SOUTHERN_LATITUDE if is_southern else _NORTHERN_LATITUDE
    longitude = (_LONGITUDE_PER_HOUR * offset_hours + 180) % 360 - 180
    return latitude, longitude


def site_location(settings: SiteSettings) -> tuple[float, float]:
    """The site's own latitude and longitude, or else those of its time zone."""
    if settings.latitude is None or settings.longitude is None:
        return location_of(settings.zone)
    return settings.latitude, settings.longitude


@cache
def holiday_region_of(zone: str) -> str:
    """The ISO 3166 region whose public holidays apply in the zone, or ``"none"``."""
    if zone in _HOLIDAY_REGIONS:
        return _HOLIDAY_REGIONS[zone]
    import holidays  # Slow to import, and not needed by every command.

    city = _cities_by_zone().get(zone)
    return city.country if city and hasattr(holidays, city.country) else "none"
