"""Build an agent from its settings."""

from pathlib import Path

from msgspec.structs import asdict

from edge_agent.agent import Agent
from edge_agent.control import SiteControl
from edge_agent.settings import EdgeSettings, EdgeSite
from edge_agent.sources.base import Source
from edge_agent.sources.replay import FileReplay
from edge_agent.sources.simple_household import SimpleHousehold, with_example_devices
from edge_agent.sources.simulated import SimulatedMonitor
from edge_agent.spool import Spool
from models.devices import devices_of
from runtime.clock import Clock
from runtime.mqtt import Broker


def build_agent(settings: EdgeSettings, spool_folder: Path, replay: Path | None, version: str) -> Agent:
    broker = Broker.from_url(**asdict(settings.mqtt))
    sources: list[Source] = []
    controls = []
    if replay:
        sources.append(FileReplay(replay))
        for name in sources[0].sites:
            devices = devices_of(
                with_example_devices(settings.sites.get(name, EdgeSite()).as_site_settings(name))
            )
            controls.append(SiteControl(name, devices, reports_state=False))
    for name, site in settings.sites.items():
        if site.simulate:
            household = SimpleHousehold(with_example_devices(site.as_site_settings(name)))
            sources.append(SimulatedMonitor(household.home, household))
            controls.append(SiteControl(name, household.home.devices))
    return Agent(broker, Spool(spool_folder), sources, controls, Clock.from_environment(), version=version)
