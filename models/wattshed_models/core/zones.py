"""What a time zone's name says about a site that has given no location or holiday region."""

import datetime as dt
import re
from functools import cache
from importlib import resources

from wattshed_common.messages.sites import SiteSettings, zone_named

_SUBDIVISIONS = {
    "Australia/Sydney": "AU-NSW", "Australia/Broken_Hill": "AU-NSW", "Australia/Lord_Howe": "AU-NSW",
    "Australia/Melbourne": "AU-VIC", "Australia/Brisbane": "AU-QLD", "Australia/Lindeman": "AU-QLD",
    "Australia/Adelaide": "AU-SA", "Australia/Perth": "AU-WA", "Australia/Eucla": "AU-WA",
    "Australia/Hobart": "AU-TAS", "Australia/Darwin": "AU-NT", "Australia/Canberra": "AU-ACT",
    "Europe/London": "GB-ENG",
}  # fmt: skip
_ISO_6709 = re.compile(r"([+-])(\d{2})(\d{2})\d{0,2}([+-])(\d{3})(\d{2})")


@cache
def _zone_table() -> dict[str, tuple[str, float, float]]:
    """Country, latitude and longitude of each zone's principal city, from the tz database."""
    table = {}
    for line in resources.files("tzdata.zoneinfo").joinpath("zone.tab").read_text("utf-8").splitlines():
        fields = line.split("\t")
        if len(fields) > 2 and (place := _ISO_6709.match(fields[1])):
            latitude, longitude = (
                float(f"{sign}1") * (int(degrees) + int(minutes) / 60)
                for sign, degrees, minutes in (place.groups()[:3], place.groups()[3:])
            )
            table[fields[2]] = (fields[0], latitude, longitude)
    return table


@cache
def location_of(zone: str) -> tuple[float, float]:
    """Latitude and longitude of the zone's city; for an alias or a fixed offset, a rough stand-in."""
    if zone in _zone_table():
        return _zone_table()[zone][1:]
    offset = dt.datetime(2020, 7, 1, tzinfo=zone_named(zone)).utcoffset() or dt.timedelta()
    offset_hours = offset.total_seconds() / 3600
    southern = zone.startswith("Australia/") or offset_hours >= 9.5
    return (-34.0 if southern else 42.0), (15 * offset_hours + 180) % 360 - 180


def site_location(settings: SiteSettings) -> tuple[float, float]:
    if settings.latitude is None or settings.longitude is None:
        return location_of(settings.zone)
    return settings.latitude, settings.longitude


@cache
def holiday_region_of(zone: str) -> str:
    if zone in _SUBDIVISIONS:
        return _SUBDIVISIONS[zone]
    import holidays  # Slow to import, and not needed by every command.

    country = _zone_table().get(zone, ("",))[0]
    return country if hasattr(holidays, country) else "none"
