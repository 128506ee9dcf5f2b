"""Build an agent from its settings."""

from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path

from msgspec.structs import asdict, replace

from wattshed_common.control import SimulatedHome, devices_of
from wattshed_common.errors import InputError
from wattshed_common.runtime.mqtt import Broker
from wattshed_common.runtime.secrets import read_secret
from wattshed_edge.actuators.base import Actuator
from wattshed_edge.actuators.mqtt_relays import ShellyRelay, TasmotaRelay
from wattshed_edge.actuators.mqtt_target import MqttTarget
from wattshed_edge.actuators.sensors import Sensors
from wattshed_edge.actuators.wattwatchers_switch import WattwatchersSwitch
from wattshed_edge.agent import Agent
from wattshed_edge.config.settings import (
    ActuatorSettings,
    EdgeSettings,
    EdgeSite,
    MqttTargetSettings,
    ShellyRelaySettings,
    TasmotaRelaySettings,
    WattwatchersSettings,
    WattwatchersSwitchSettings,
)
from wattshed_edge.control.overrides import listen_for_overrides
from wattshed_edge.control.site_control import SiteControl
from wattshed_edge.mqtt.home_assistant import HomeAssistant
from wattshed_edge.mqtt.local_bus import LocalBus
from wattshed_edge.sources.base import Source
from wattshed_edge.sources.example_demand import ExampleDemand, with_example_devices
from wattshed_edge.sources.mqtt.source import MqttMonitors
from wattshed_edge.sources.replay import FileReplay
from wattshed_edge.sources.simulated import SimulatedMonitor
from wattshed_edge.sources.wattwatchers.source import WattwatchersFleet
from wattshed_edge.uplink.spool import Spool

_KEY_VARIABLE = "WATTSHED_WATTWATCHERS_KEY"


def build_agent(
    settings: EdgeSettings,
    spool_folder: Path,
    now_s: Callable[[], float],
    *,
    replay: Path | None = None,
    version: str = "",
) -> Agent:
    """Nothing is sent until the agent runs, so a mistake anywhere in the settings switches nothing."""
    if not (replay or settings.wattwatchers or any(map(_has_work, settings.sites.values()))):
        raise InputError("nothing to read: give --simulate, --replay FILE, or --config FILE with a monitor")
    broker = Broker.from_url(**asdict(settings.mqtt))
    spool = Spool(spool_folder, settings.max_spool_mb)
    try:
        parts = _Parts(settings, broker, spool.sender, now_s)
        for name, site in settings.sites.items():
            parts.add_site(name, site)
        if replay:
            parts.add_replay(FileReplay(replay))
        watcher = None
        if settings.home_assistant:
            watcher = HomeAssistant(parts.bus, settings.home_assistant.discovery_prefix, version)
    except BaseException:
        spool.close()
        raise
    controls = list(parts.controls.values())
    for control in controls if parts.uses_bus else ():
        listen_for_overrides(parts.bus, control)
    local = parts.bus if parts.uses_bus else None
    return Agent(broker, spool, parts.sources, controls, now_s, local=local, watcher=watcher, version=version)


def _has_work(site: EdgeSite) -> bool:
    return bool(site.simulate or site.wattwatchers or site.monitors or site.actuators)


class _Parts:
    def __init__(
        self, settings: EdgeSettings, broker: Broker, agent_id: str, now_s: Callable[[], float]
    ) -> None:
        self.sources: list[Source] = []
        self.controls: dict[str, SiteControl] = {}
        self.uses_bus = settings.local_mqtt is not None
        self._settings, self._broker, self._agent_id = settings, broker, agent_id
        self._fleet = None
        if settings.wattwatchers or any(site.wattwatchers for site in settings.sites.values()):
            account = settings.wattwatchers or WattwatchersSettings(discover=False)
            if not (key := read_secret(_KEY_VARIABLE, account.key_file)):
                raise InputError(
                    f"Wattwatchers needs its API key: set {_KEY_VARIABLE} or wattwatchers.key_file"
                )
            self._fleet = WattwatchersFleet(account, key, settings.sites, now_s)
            self.sources.append(self._fleet)

    @cached_property
    def bus(self) -> LocalBus:
        self.uses_bus = True
        local = self._settings.local_mqtt
        broker = Broker.from_url(**asdict(local), prefix="WATTSHED_LOCAL_MQTT") if local else self._broker
        return LocalBus(broker, self._agent_id)

    def add_site(self, name: str, site: EdgeSite) -> None:
        control_of = partial(SiteControl, name, link_grace_s=site.link_grace_s, override_s=site.override_s)
        if site.monitors:
            self.sources.append(MqttMonitors(name, site.monitors, self.bus))
        if site.simulate:
            example = with_example_devices(site.as_site_settings(name))
            home = SimulatedHome(example)
            self.sources.append(SimulatedMonitor(home, ExampleDemand(example)))
            self.controls[name] = control_of(home.devices)
        elif site.actuators:
            if site.car and not isinstance(site.actuators.get("car"), MqttTargetSettings):
                site = replace(
                    site, car=replace(site.car, min_power_kw=site.car.max_power_kw)
                )  # All or nothing.
            devices = devices_of(site.as_site_settings(name))
            self.controls[name] = control_of(
                {kind: device for kind, device in devices.items() if kind in site.actuators},
                {kind: self._actuator(site, given) for kind, given in site.actuators.items()},
                {
                    kind: Sensors(name, kind, given.sensors, self.bus)
                    for kind, given in site.actuators.items()
                    if given.sensors
                },
            )

    def add_replay(self, replay: FileReplay) -> None:
        """Simulated devices answer its sites' setpoints. Not being in the file, they report no state."""
        self.sources.append(replay)
        for name in replay.sites:
            site = self._settings.sites.get(name, EdgeSite())
            if _has_work(site):
                raise InputError(
                    f"sites.{name}: this site is in the replayed file, so it cannot also be live"
                )
            devices = devices_of(with_example_devices(site.as_site_settings(name)))
            self.controls[name] = SiteControl(name, devices, reports_state=False)

    def _actuator(self, site: EdgeSite, settings: ActuatorSettings) -> Actuator:
        match settings:
            case ShellyRelaySettings():
                return ShellyRelay(settings, self.bus)
            case TasmotaRelaySettings():
                return TasmotaRelay(settings, self.bus)
            case MqttTargetSettings():
                return MqttTarget(settings, self.bus)
            case WattwatchersSwitchSettings():
                assert self._fleet and site.wattwatchers
                return WattwatchersSwitch(self._fleet.switch(site.wattwatchers, settings.switch))
