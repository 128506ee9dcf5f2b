"""What an operator may say about a site. An unknown site runs on the defaults."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import msgspec

from wattshed_common.messages.base import Message, Name, NonNegative, Positive, Role, Settings
from wattshed_common.messages.devices import Battery, Car, HotWater, Solar
from wattshed_common.messages.tariff import Tariff

DEFAULT_ZONE = "Australia/Sydney"
DEFAULT_GROUP = "default"


def zone_named(name: str) -> ZoneInfo:
    """The zone, or a ValueError that says what a zone's name looks like."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; expected a name such as {DEFAULT_ZONE}") from None


class ChannelSettings(Settings, frozen=True):
    role: Role | None = None
    #: -1 corrects a reversed clamp.
    sign: Literal[1, -1] = 1


class SiteSettings(Message, frozen=True, tag="site_settings", forbid_unknown_fields=True):
    """The whole of a site's settings; each message replaces the last."""

    site: Name
    name: str = ""
    zone: str = DEFAULT_ZONE
    #: ISO 3166 country or subdivision, such as ``AU-VIC``, or ``none``. Unset: taken from the zone.
    holidays: str | None = None
    latitude: Annotated[float, msgspec.Meta(ge=-90, le=90)] | None = None
    longitude: Annotated[float, msgspec.Meta(ge=-180, le=180)] | None = None
    #: Unset: the nearest station.
    weather_station: str | None = None
    group: Name = DEFAULT_GROUP
    feeder: str = ""
    occupants: Positive | None = None
    channels: dict[str, ChannelSettings] = {}
    #: A built-in tariff's name, or a tariff in full.
    tariff: str | Tariff | None = None
    #: Until this is true, setpoints are advice and never reach the site.
    control: bool = False
    dispatch_opt_out: bool = False
    battery: Battery | None = None
    hot_water: HotWater | None = None
    car: Car | None = None
    solar: Solar | None = None
    import_limit_kw: Positive | None = None
    export_limit_kw: NonNegative | None = None
    #: A channel's mean power beyond this is impossible, and is rejected.
    max_power_kw: Positive = 10_000.0
    nominal_volts: Positive = 230.0
    #: For a site that sends in batches: how long it may be quiet before it counts as silent.
    silent_after_minutes: Positive | None = None
    imputer: Literal["default", "heyfield"] = "default"

    def __post_init__(self) -> None:
        zone_named(self.zone)
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")

    @property
    def has_devices(self) -> bool:
        return any(device is not None for device in (self.battery, self.hot_water, self.car, self.solar))


class FeederSettings(Message, frozen=True, tag="feeder_settings", forbid_unknown_fields=True):
    feeder: Name
    import_limit_kw: Positive | None = None
    export_limit_kw: NonNegative | None = None


class EraseSite(Message, frozen=True, tag="erase_site"):
    """Forget the site. The engine drops its state and passes this on to the store."""

    site: Name
