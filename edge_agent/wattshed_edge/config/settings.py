"""The edge agent's settings file, as types. ``settings_file`` reads it."""

from typing import Annotated, Literal

import msgspec

from wattshed_common.messages.base import Name, NonNegative, Positive, Role, Settings
from wattshed_common.messages.devices import Battery, Car, DeviceKind, HotWater, Solar
from wattshed_common.messages.sites import DEFAULT_ZONE, ChannelSettings, SiteSettings, zone_named
from wattshed_common.runtime.mqtt import DEFAULT_URL
from wattshed_edge.uplink.spool import DEFAULT_MAX_MB

LINK_GRACE_S = 120
OVERRIDE_S = 2 * 3600

TOPIC_PATTERN = r"^[^+#\x00-\x1f]+\Z"
Topic = Annotated[str, msgspec.Meta(pattern=TOPIC_PATTERN, max_length=512)]
#: Keys and list indexes joined by dots; empty for a payload that is the bare value.
KeyPath = str
#: Several are added up, as the phases of one supply are.
KeyPaths = KeyPath | list[KeyPath]
Index = Annotated[int, msgspec.Meta(ge=0, le=255)]
Sign = Literal[1, -1]


class BrokerSettings(Settings, frozen=True):
    url: str = DEFAULT_URL
    username: str | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


class MetricsSettings(Settings, frozen=True):
    port: Annotated[int, msgspec.Meta(ge=0, le=65535)] | None = None
    host: str = "127.0.0.1"


class HomeAssistantSettings(Settings, frozen=True):
    discovery_prefix: Topic = "homeassistant"


class WattwatchersSettings(Settings, frozen=True):
    url: str = "https://api-v3.wattwatchers.com.au"
    key_file: str | None = None
    #: Also poll the key's devices that no site names, each as a site named by its id.
    discover: bool = True
    backfill_days: Annotated[float, msgspec.Meta(ge=0, le=3660)] = 7
    #: Always on for a site with actuators.
    short_energy: bool = False


class _Monitor(Settings, frozen=True, tag_field="type", kw_only=True):
    """One channel of a monitor on the household's broker."""

    topic: Topic
    role: Role
    #: Unset: named after its role.
    channel: Name | None = None
    sign: Sign = 1
    #: A counter that grows faster than this has jumped, and has not counted.
    max_power_kw: Positive = 100.0

    @property
    def name(self) -> str:
        return self.channel or self.role


class Shelly3em(_Monitor, frozen=True, tag="shelly_3em"):
    """The three phases of a Pro 3EM, netted. ``topic`` is its MQTT prefix."""


class ShellyEm(_Monitor, frozen=True, tag="shelly_em"):
    """One clamp of a Pro EM, or of a 3EM in its single-phase profile."""

    index: Index = 0


class Tasmota(_Monitor, frozen=True, tag="tasmota"):
    #: Which of several channels, from 0. Unset: their sum.
    index: Index | None = None
    period_s: Annotated[int, msgspec.Meta(ge=1, le=3600)] = 300


class JsonMonitor(_Monitor, frozen=True, tag="json"):
    power: KeyPaths | None = None
    energy: KeyPaths | None = None
    export_energy: KeyPaths | None = None
    volts: KeyPaths | None = None
    amps: KeyPaths | None = None
    power_unit: Literal["W", "kW"] | None = None
    energy_unit: Literal["Wh", "kWh"] | None = None
    #: Where these come on topics of their own.
    energy_topic: Topic | None = None
    export_energy_topic: Topic | None = None
    period_s: Annotated[int, msgspec.Meta(ge=1, le=3600)] = 300
    #: It publishes only when a value changes, so silence means no change.
    on_change: bool = False
    availability_topic: Topic | None = None

    def __post_init__(self) -> None:
        if self.power is None and self.energy is None:
            raise ValueError("give power, energy or both")
        if self.export_energy is not None and self.energy is None:
            raise ValueError("export_energy needs energy as well")
        if self.power is not None and self.power_unit is None:
            raise ValueError('power needs power_unit, "W" or "kW"')
        if self.energy is not None and self.energy_unit is None:
            raise ValueError('energy needs energy_unit, "Wh" or "kWh"')


MonitorSettings = Shelly3em | ShellyEm | Tasmota | JsonMonitor


class SensorSettings(Settings, frozen=True):
    """Where a device tells of itself. Each key gives the path to that value in the payload."""

    topic: Topic
    power_w: KeyPath | None = None
    power_kw: KeyPath | None = None
    charge_percent: KeyPath | None = None
    temp_c: KeyPath | None = None
    plugged_in: KeyPath | None = None
    needed_kwh: KeyPath | None = None
    departure_s: KeyPath | None = None
    #: -1 where the device's power is signed the other way from a setpoint's.
    sign: Sign = 1


class _Actuator(Settings, frozen=True, tag_field="type", kw_only=True):
    sensors: list[SensorSettings] = []


class ShellyRelaySettings(_Actuator, frozen=True, tag="shelly"):
    topic: Topic
    index: Index = 0


class TasmotaRelaySettings(_Actuator, frozen=True, tag="tasmota"):
    topic: Topic
    #: From 0, so this is ``Power1``.
    index: Index = 0


class WattwatchersSwitchSettings(_Actuator, frozen=True, tag="wattwatchers"):
    switch: Annotated[int, msgspec.Meta(ge=1, le=3)] = 1


class MqttTargetSettings(_Actuator, frozen=True, tag="mqtt"):
    topic: Topic
    #: What returns the device to its own behaviour. There is no control without it.
    release_payload: str
    release_topic: Topic | None = None
    payload: str = "{watts}"
    #: Sent before the power, for a device that must first be put in a manual mode.
    engage_topic: Topic | None = None
    engage_payload: str = ""
    sign: Sign = 1
    #: For ``{amps}``: 230 for one phase, 690 for three.
    watts_per_amp: Positive = 230.0

    def __post_init__(self) -> None:
        if not any(f"{{{name}}}" in self.payload for name in ("watts", "kw", "amps")):
            raise ValueError("payload must hold {watts}, {kw} or {amps}")


ActuatorSettings = (
    ShellyRelaySettings | TasmotaRelaySettings | WattwatchersSwitchSettings | MqttTargetSettings
)


class EdgeSite(Settings, frozen=True):
    simulate: bool = False
    #: The id of the site's Wattwatchers device, and corrections to its channels.
    wattwatchers: Annotated[str, msgspec.Meta(min_length=1)] | None = None
    channels: dict[str, ChannelSettings] = {}
    monitors: list[MonitorSettings] = []
    zone: str = DEFAULT_ZONE
    battery: Battery | None = None
    hot_water: HotWater | None = None
    car: Car | None = None
    solar: Solar | None = None
    export_limit_kw: NonNegative | None = None
    actuators: dict[DeviceKind, ActuatorSettings] = {}
    link_grace_s: Annotated[float, msgspec.Meta(ge=0, le=3600)] = LINK_GRACE_S
    override_s: Annotated[float, msgspec.Meta(gt=0, le=30 * 86_400)] = OVERRIDE_S

    def __post_init__(self) -> None:
        zone_named(self.zone)
        if self.simulate + bool(self.wattwatchers) + bool(self.monitors) > 1:
            raise ValueError("a site takes only one of simulate, wattwatchers and monitors")
        if self.channels and not self.wattwatchers:
            raise ValueError("channels corrects a Wattwatchers device; a monitor has its own role and sign")
        if self.simulate and self.actuators:
            raise ValueError("a simulated site cannot have actuators")
        for kind, actuator in self.actuators.items():
            if getattr(self, kind) is None:
                raise ValueError(f"actuators.{kind} needs a {kind} table with the device's limits")
            if kind in ("battery", "solar") and not isinstance(actuator, MqttTargetSettings):
                raise ValueError(f'a relay cannot set the power of the {kind}; use type = "mqtt"')
            if isinstance(actuator, WattwatchersSwitchSettings) and not self.wattwatchers:
                raise ValueError(f'actuators.{kind} needs wattwatchers = "DEVICE_ID" on its site')
        if "solar" in self.actuators and self.solar and not self.solar.curtailable:
            raise ValueError("actuators.solar needs curtailable = true in the solar table")

    def as_site_settings(self, site: str) -> SiteSettings:
        return SiteSettings(
            site, zone=self.zone, battery=self.battery, hot_water=self.hot_water, car=self.car,
            solar=self.solar, export_limit_kw=self.export_limit_kw,
        )  # fmt: skip


class EdgeSettings(Settings, frozen=True):
    spool: str | None = None
    max_spool_mb: Annotated[float, msgspec.Meta(ge=2, le=1e6)] = DEFAULT_MAX_MB
    mqtt: BrokerSettings = BrokerSettings()
    #: The household's broker. Unset: the same one as the service's.
    local_mqtt: BrokerSettings | None = None
    metrics: MetricsSettings = MetricsSettings()
    home_assistant: HomeAssistantSettings | None = None
    wattwatchers: WattwatchersSettings | None = None
    sites: dict[Name, EdgeSite] = {}
