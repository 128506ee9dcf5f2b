"""The settings that an operator gives for sites and feeders. A site with none uses the defaults."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import msgspec

from wattshed_common.messages.base import Message, Name, NonNegative, Positive, Role, Settings, UnixSeconds
from wattshed_common.messages.devices import Battery, Car, HotWater, Solar
from wattshed_common.messages.tariff import Tariff

DEFAULT_ZONE = "Australia/Sydney"
DEFAULT_GROUP = "default"


def zone_named(name: str) -> ZoneInfo:
    """Return the IANA time zone, or raise a ValueError that gives an example of a valid name."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; expected a name such as {DEFAULT_ZONE}") from None


class ChannelSettings(Settings, frozen=True):
    """Corrections to what a monitor reports for one channel."""

    role: Role | None = None
    #: A sign of -1 corrects a current clamp that was fitted backwards.
    sign: Literal[1, -1] = 1


class SiteSettings(Message, frozen=True, tag="site_settings", forbid_unknown_fields=True):
    """The whole of a site's settings. As an input, it changes the keys that differ from those in force."""

    site: Name
    name: str = ""
    zone: str = DEFAULT_ZONE
    #: An ISO 3166 country or subdivision such as ``AU-VIC``, or ``none``. The default follows the zone.
    holidays: str | None = None
    latitude: Annotated[float, msgspec.Meta(ge=-90, le=90)] | None = None
    longitude: Annotated[float, msgspec.Meta(ge=-180, le=180)] | None = None
    #: The station whose temperatures the site uses. The default is the nearest.
    weather_station: str | None = None
    group: Name = DEFAULT_GROUP
    feeder: str = ""
    occupants: Positive | None = None
    channels: dict[str, ChannelSettings] = {}
    #: A built-in tariff's name, or a tariff in full.
    tariff: str | Tariff | None = None
    #: Until this is true, setpoints are advisory and are never sent to the site.
    control: bool = False
    #: True if the site takes no part in demand-response events.
    dispatch_opt_out: bool = False
    battery: Battery | None = None
    hot_water: HotWater | None = None
    car: Car | None = None
    solar: Solar | None = None
    #: The limits of the site's grid connection, both as positive numbers.
    import_limit_kw: Positive | None = None
    export_limit_kw: NonNegative | None = None
    #: A value whose mean power is above this is rejected as impossible.
    max_power_kw: Positive = 10_000.0
    nominal_volts: Positive = 230.0
    #: For a site that uploads in batches, how long it may send nothing before it is reported as silent.
    silent_after_minutes: Positive | None = None
    #: The method that fills gaps in the readings. docs/cleaning.md describes both.
    imputer: Literal["default", "heyfield"] = "default"
    #: When the changed keys hold from. The default is now, but a site's first settings cover its past.
    from_s: UnixSeconds | None = None

    def __post_init__(self) -> None:
        zone_named(self.zone)
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")

    @property
    def has_devices(self) -> bool:
        return any(device is not None for device in (self.battery, self.hot_water, self.car, self.solar))


class FeederSettings(Message, frozen=True, tag="feeder_settings", forbid_unknown_fields=True):
    """The limits on the total grid power of a feeder's sites, both as positive numbers."""

    feeder: Name
    import_limit_kw: Positive | None = None
    export_limit_kw: NonNegative | None = None


class EraseSite(Message, frozen=True, tag="erase_site"):
    """A request to delete a site. The engine drops its state and forwards the request to the store."""

    site: Name
