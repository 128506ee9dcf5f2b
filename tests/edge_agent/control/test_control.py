"""Setpoints reach real relays and inverters through a real broker, and always let go."""

import pytest

from tests.support.edge_household import T0
from wattshed_common.control import BatteryDevice, CarDevice, InverterDevice
from wattshed_common.messages.control import Setpoint, SetpointAck
from wattshed_common.messages.devices import Battery, Car, Solar
from wattshed_common.messages.readings import ShortReading
from wattshed_edge.actuators.mqtt_target import MqttTarget
from wattshed_edge.config.settings import (
    MqttTargetSettings,
)
from wattshed_edge.control.overrides import listen_for_overrides
from wattshed_edge.control.site_control import SiteControl


def setpoint(device="battery", issued=0, lasts=1800, **fields):
    start_s = T0 + issued
    return Setpoint(f"at-{issued}", "home", device, start_s, start_s, start_s + lasts, "a reason", **fields)


def battery():
    return BatteryDevice(Battery(10, 5))


class Home:
    def __init__(self, household, cursors=None, sensors=None, **pairs):
        self.household, self.news = household, []
        devices, actuators = ({kind: pair[part] for kind, pair in pairs.items()} for part in (0, 1))
        self.control = SiteControl("home", devices, actuators, sensors)
        self.control.open(cursors or {})
        listen_for_overrides(household.bus, self.control)
        household.sent()

    def order(self, *arguments, **fields):
        assert self.control.receive(setpoint(*arguments, **fields), self.household.now_s).status == "applied"

    def at(self, second, is_linked=True, **powers_kw):
        """Step, and give the last payload sent on each topic."""
        self.household.now_s = T0 + second
        if powers_kw:
            self.control.observe(
                ShortReading("home", T0 + second, tuple(powers_kw), tuple(powers_kw.values()))
            )
        self.news += self.control.step(T0 + second, is_linked)
        return dict(self.household.sent())

    def statuses(self):
        return [item.status for item in self.news if isinstance(item, SetpointAck)]


def target(household, topic="inverter/set", **options):
    return MqttTarget(MqttTargetSettings(topic=topic, release_payload="auto", **options), household.bus)


@pytest.mark.parametrize(
    ("refused", "status"),
    [
        (setpoint(issued=-2000, power_kw=1), "expired"),
        (setpoint(issued=-20, power_kw=1), "superseded"),
        (setpoint(power_kw=5.5), "out_of_limits"),
        (setpoint(power_kw=1, lasts=86_400), "out_of_limits"),
        (setpoint("car", power_kw=1), "no_device"),
        (setpoint(power_kw=1, advisory=True), "failed"),
        (setpoint(issued=86_400, power_kw=1), "failed"),
    ],
)
def test_a_refused_setpoint_changes_nothing(refused, status):
    control, good = SiteControl("home", {"battery": battery()}), setpoint(issued=-10, power_kw=2)
    control.receive(good, T0)
    assert control.receive(refused, T0).status == status
    assert control.devices["battery"].setpoint_at(T0) == good
    assert control.receive(good, T0).status == "applied"


def test_a_hold_is_refreshed_and_released_once_when_it_expires(household):
    home = Home(household, battery=(battery(), target(household)))
    assert home.at(0) == {"inverter/set": "auto"}
    home.order(power_kw=-2)
    sent = [home.at(second).get("inverter/set") for second in (1, 30, 61, 1795, 1800, 1900)]
    assert sent == ["-2000", None, "-2000", "-2000", "auto", None]


def test_losing_the_link_releases_and_getting_it_back_resumes(household):
    home = Home(household, battery=(battery(), target(household)))
    home.order(power_kw=0)
    steps = [(0, True), (50, False), (120, False), (600, True), (610, False), (900, False), (1900, True)]
    assert [home.at(*step).get("inverter/set") for step in steps] == [
        "0",
        None,
        "auto",
        "0",
        None,
        "auto",
        None,
    ]


def test_a_battery_holds_import_under_a_cap_and_is_released_when_the_meter_falls_silent(household):
    home = Home(household, battery=(battery(), target(household, payload='{"kw": {kw}}', sign=-1)))
    home.at(-5, grid=2.0)
    home.order(power_kw=0, grid_max_kw=3)
    assert home.at(0, grid=2.0)["inverter/set"] == '{"kw": 0.0}'
    assert home.at(10, grid=7.0)["inverter/set"] == '{"kw": -4.0}'
    assert home.at(15) == {}  # The same measurement is not answered twice.
    assert home.at(20, grid=3.0) == {}
    assert home.at(30, grid=0.5)["inverter/set"] == '{"kw": -1.5}'
    assert home.at(200)["inverter/set"] == "auto"


@pytest.mark.parametrize(("lag_s", "meter_every_s"), [(0, 5), (8, 5), (0, 60), (8, 15)])
def test_a_slow_unmetered_battery_behind_a_slow_meter_does_not_overshoot(household, lag_s, meter_every_s):
    home = Home(household, battery=(battery(), target(household)))
    home.at(-meter_every_s, grid=2.0)
    home.order(power_kw=0, grid_min_kw=0, grid_max_kw=0)
    commands_kw = {-100: 0.0}
    for second in range(0, 200, 5):
        if second % meter_every_s == 0:
            grid_kw = 2.0 - commands_kw[max(at for at in commands_kw if at + lag_s < second)]
        if watts := home.at(second, grid=grid_kw).get("inverter/set"):
            commands_kw[second] = int(watts) / 1000
    # It stops 15 W short, so that the meter's noise leaves no export.
    assert set(commands_kw.values()) == {0.0, 1.985}
    assert commands_kw[max(commands_kw)] == 1.985


def test_a_car_absorbs_real_export_and_the_inverter_curtails_the_rest(household):
    charger = target(
        household, "charger/amps", payload="{amps}", engage_topic="charger/mode", engage_payload="manual"
    )
    inverter = InverterDevice(Solar(10, curtailable=True))
    home = Home(
        household, car=(CarDevice(Car(max_power_kw=3.68)), charger), solar=(inverter, target(household))
    )
    home.order("car", power_kw=0, grid_min_kw=0)
    home.order("solar", power_kw=10, grid_min_kw=-1)
    assert home.at(0, grid=0.5, solar=0.0, ev=0.0)["charger/amps"] == "0"
    sent = home.at(60, grid=-7.5, solar=8.0, ev=0.0)
    assert sent == {"charger/mode": "manual", "charger/amps": "16", "inverter/set": "5180"}


def test_the_override_switch_returns_a_device_to_its_own_behaviour_and_back(household):
    home = Home(household, battery=(battery(), target(household)))
    home.order(power_kw=2)
    home.at(0)
    for second, command, expected in [(10, "ON", "auto"), (20, "OFF", "2000")]:
        household.say("wattshed/local/sites/home/battery/override/set", command)
        assert home.at(second)["inverter/set"] == expected
