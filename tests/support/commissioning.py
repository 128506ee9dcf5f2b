"""A plant that ``wattshed edge check`` is run against, with time moved in step on both sides."""

import json
import math
import random

from tests.support.edge_household import T0
from wattshed.studies.plant.memory_broker import MemoryBroker
from wattshed_common.runtime.mqtt import Broker
from wattshed_edge.commissioning.run import Commissioning
from wattshed_edge.config.settings_file import read_settings
from wattshed_edge.mqtt.local_bus import LocalBus
from wattshed_models.simulation.plant.building import Wiring, build_plant

ACTUATORS = {
    "battery": 'type = "mqtt"\nsensors = [{ topic = "battery/charge_percent", charge_percent = "" }]',
    "solar": 'type = "mqtt"',
    "car": 'type = "mqtt"\npayload = "{amps}"\nsensors = [{ topic = "car/needed_kwh", needed_kwh = "" }]',
    "hot_water": 'type = "shelly"\nsensors = [{ topic = "hot_water/temp_c", temp_c = "" }]',
}
LIMITS = {
    "battery": "{ capacity_kwh = 10, power_kw = 5, reserve_fraction = 0.2 }",
    "solar": "{ capacity_kw = 5, curtailable = true }",
    "car": "{ max_power_kw = 7.4 }",
    "hot_water": "{ power_kw = 3.6, min_temp_c = 55, max_temp_c = 70 }",
}
ROLES = {"battery": "battery", "solar": "solar", "car": "ev", "hot_water": "hot_water"}


def settings_text(kinds, *, metered=False, keys=None, relay="shelly"):
    """A settings file. ``keys`` gives further lines for ``site``, ``grid`` or a kind of device."""
    keys = keys or {}
    lines = ['spool = "spool"', "[sites.home]", keys.get("site", "")]
    lines += [f"{kind} = {LIMITS[kind]}" for kind in kinds]
    monitor = '[[sites.home.monitors]]\ntype = "json"\ntopic = "meter"\npower_unit = "W"'
    lines += [monitor, 'role = "grid"\npower = ["l1", "l2", "l3"]', keys.get("grid", "")]
    for kind in kinds:
        if metered:
            lines += [
                monitor,
                f'role = "{ROLES[kind]}"\npower = "{ROLES[kind]}"',
                keys.get(f"{kind} channel", ""),
            ]
        lines += [
            f"[sites.home.actuators.{kind}]",
            ACTUATORS[kind].replace("shelly", relay),
            keys.get(kind, ""),
        ]
        is_relay = kind == "hot_water"
        lines.append(f'topic = "{kind}"' if is_relay else f'topic = "{kind}/set"\nrelease_payload = "auto"')
    return "\n".join(lines) + "\n"


class CheckedHome:
    """A three-phase plant with a cool tank, an empty car and sunshine. A test may alter it before ``check``.

    The household switches a kettle, an oven or a fridge ``switches_per_hour`` times, and its load wanders.
    """

    def __init__(self, folder, kinds, *, seed=0, switches_per_hour=20, phases=None, **options):
        self.path = folder / "edge.toml"
        self.path.write_text(settings_text(kinds, **options))
        self.settings = read_settings(self.path)
        site = self.settings.sites["home"].as_site_settings("home")
        relays = {"hot_water": options.get("relay", "shelly")}
        self.plant = plant = build_plant(
            site, Wiring(phase_count=3, phases=phases or {}, relays=relays), seed
        )
        self.sunshine_kw = 3.0 if "solar" in kinds else 0.0
        if plant.tank:
            plant.tank.temp_c = 45.0
        if plant.car:
            plant.car.lacking_kwh = 30.0
            plant.inputs["car"].scale = 230.0
        self.now_s = T0
        self.stops_at_s = math.inf
        #: Each step's power on every channel, and every command that the plant received.
        self.powers_kw, self.commands = [], []
        self._rng = random.Random(seed)
        self._switch_chance_per_s = switches_per_hour / 3600
        self._appliances = []

    def check(self, bus, exchange, step_s=1):
        """Run the check, and give its findings by device.

        ``exchange`` passes the plant's messages to ``bus``, and gives what the agent has sent.
        """

        def pause():
            for topic, payload in exchange(self.step(step_s)):
                self.receive(topic, payload)

        commissioning = Commissioning(
            self.settings,
            self.path.parent / "spool",
            now_s=lambda: self.now_s,
            pause=pause,
            should_stop=lambda: self.now_s >= self.stops_at_s,
        )
        commissioning.parts.bus, commissioning.parts.uses_bus = bus, True
        findings = {}
        for finding in commissioning.findings():
            pause()
            findings[finding.device] = finding
        return findings

    def check_through(self, household):
        """Run the check through a real broker."""

        def exchange(messages):
            household.now_s = self.now_s
            sent = [(topic, payload.encode()) for topic, payload in household.sent()]
            household.say_all((topic, payload) for topic, payload, _ in messages)
            return sent

        return self.check(household.bus, exchange, step_s=2)

    def check_in_memory(self):
        broker = MemoryBroker()

        def exchange(messages):
            for message in messages:
                broker.publish(*message)
            sent, broker.commands[:] = broker.commands[:], []
            return sent

        return self.check(LocalBus(Broker(), "test", open_link=broker.open_link), exchange)

    def receive(self, topic, payload):
        if topic in self.plant.command_topics:
            self.commands.append((topic, payload))
        self.plant.receive(topic, payload, self.now_s)

    def step(self, step_s):
        """Run the plant, and give what it has published."""
        plant, rng = self.plant, self._rng
        if rng.random() < self._switch_chance_per_s * step_s / 2:
            ends_s = self.now_s + rng.uniform(20, 300)
            self._appliances.append((ends_s, rng.randrange(3), rng.choice([0.15, 0.8, 1.2, 2.0, 2.4])))
        self._appliances = [each for each in self._appliances if each[0] > self.now_s]
        load_kw = [0.2 + rng.gauss(0, 0.02) for _ in range(3)]
        for _, phase, power_kw in self._appliances:
            load_kw[phase] += power_kw
        plant.household = plant.household._replace(load_kw=tuple(load_kw), sunshine_kw=self.sunshine_kw)
        plant.update(self.now_s)
        plant.run(self.now_s, step_s)
        self.now_s += step_s
        self.powers_kw.append(dict(plant.power_kw))
        said, plant.outbox[:] = plant.outbox[:], []
        if sample := plant.meter.newest(self.now_s):
            watts = {name: 1000 * kw for name, kw in zip(plant.meter.channels, sample.power_kw, strict=True)}
            watts |= {f"l{phase + 1}": 230 * amps for phase, amps in enumerate(sample.phase_amps)}
            said.append(("meter", json.dumps(watts).encode(), False))
        return said
