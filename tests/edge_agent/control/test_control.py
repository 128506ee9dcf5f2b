"""Setpoints reach real relays and inverters through a real broker, and always let go."""

import json

import pytest

from tests.support.edge_household import T0
from wattshed_common.control import BatteryDevice, CarDevice, InverterDevice, TankDevice
from wattshed_common.messages.control import DeviceState, Setpoint, SetpointAck
from wattshed_common.messages.devices import Battery, Car, HotWater, Solar
from wattshed_common.messages.readings import ShortReading
from wattshed_edge.actuators.mqtt_relays import ShellyRelay, TasmotaRelay
from wattshed_edge.actuators.mqtt_target import MqttTarget
from wattshed_edge.actuators.sensors import Sensors
from wattshed_edge.config.settings import (
    MqttTargetSettings,
    SensorSettings,
    ShellyRelaySettings,
    TasmotaRelaySettings,
)
from wattshed_edge.control.overrides import listen_for_overrides
from wattshed_edge.control.site_control import SiteControl

POWER = "cmnd/tank/Power1"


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


def tank_home(household, **options):
    relay = TasmotaRelay(TasmotaRelaySettings(topic="tank"), household.bus)
    return Home(household, hot_water=(TankDevice(HotWater(min_on_s=0, min_off_s=0)), relay), **options)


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


def test_a_restart_releases_and_still_refuses_an_older_setpoint(household):
    before = tank_home(household)
    before.order("hot_water", power_kw=0)
    assert before.at(0)[POWER] == "OFF"
    after = tank_home(household, cursors=before.control.changed_cursors())
    assert after.at(10)[POWER] == "ON"
    assert (
        after.control.receive(setpoint("hot_water", issued=-60, power_kw=0), T0 + 10).status == "superseded"
    )


def test_a_battery_holds_import_under_a_cap_and_is_released_when_the_meter_falls_silent(household):
    home = Home(household, battery=(battery(), target(household, payload='{"kw": {kw}}', sign=-1)))
    home.order(power_kw=0, grid_max_kw=3)
    assert home.at(0, grid=2.0)["inverter/set"] == '{"kw": 0.0}'
    assert home.at(10, grid=7.0)["inverter/set"] == '{"kw": -4.0}'
    assert home.at(15) == {}  # The same measurement is not answered twice.
    assert home.at(20, grid=3.0) == {}
    assert home.at(30, grid=3.0, battery=1.5)["inverter/set"] == '{"kw": -1.5}'
    assert home.at(200)["inverter/set"] == "auto"


@pytest.mark.parametrize(("lag_s", "meter_every_s"), [(0, 5), (8, 5), (0, 60), (8, 15)])
def test_a_slow_unmetered_battery_behind_a_slow_meter_does_not_overshoot(household, lag_s, meter_every_s):
    home = Home(household, battery=(battery(), target(household)))
    home.order(power_kw=0, grid_min_kw=0, grid_max_kw=0)
    commands_kw = {-100: 0.0}
    for second in range(0, 200, 5):
        if second % meter_every_s == 0:
            grid_kw = 2.0 - commands_kw[max(at for at in commands_kw if at + lag_s < second)]
        if watts := home.at(second, grid=grid_kw).get("inverter/set"):
            commands_kw[second] = int(watts) / 1000
    assert set(commands_kw.values()) == {0.0, 2.0}
    assert commands_kw[max(commands_kw)] == 2.0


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
    assert home.at(0, grid=0.5, solar=0.0)["charger/amps"] == "0"
    sent = home.at(60, grid=-7.5, solar=8.0)
    assert sent == {"charger/mode": "manual", "charger/amps": "16", "inverter/set": "5180"}


def test_a_cooling_tank_heats_whatever_the_setpoint_and_a_stale_sensor_is_dropped(household):
    sensors = Sensors(
        "home", "hot_water", [SensorSettings("probe", temp_c="DS18B20.Temperature")], household.bus
    )
    home = tank_home(household, sensors={"hot_water": sensors})
    home.order("hot_water", power_kw=0)
    for temp_c in (65, -127):
        household.say("probe", {"DS18B20": {"Temperature": temp_c}})
    assert home.at(0)[POWER] == "OFF"
    household.say("probe", {"DS18B20": {"Temperature": 58}})
    assert home.at(100)[POWER] == "ON"
    home.at(1000)
    assert [item.temp_c for item in home.news if isinstance(item, DeviceState)] == [65, None]


def test_tasmota_opens_with_a_timer_that_is_renewed(household):
    home = tank_home(household)
    home.order("hot_water", power_kw=0)
    opened = {"cmnd/tank/TimedPower1": "300000,0", POWER: "OFF"}
    assert home.at(0) == opened
    household.say("stat/tank/POWER", "OFF")
    assert POWER not in home.at(30)
    assert home.at(60) == opened
    home.control.release(T0 + 61)
    assert dict(household.sent()) == {"cmnd/tank/TimedPower1": "", POWER: "ON"}


def test_a_relay_that_does_not_answer_is_asked_again_and_reported(household):
    home = tank_home(household)
    home.order("hot_water", power_kw=3.6)
    assert [home.at(second)[POWER] for second in (0, 20, 70)] == ["ON"] * 3
    assert "has not confirmed" in home.control.problems(T0 + 70)[0]
    household.say("stat/tank/POWER", "ON")
    home.at(80)
    assert home.statuses() == ["failed", "applied"]


def test_a_manual_switch_overrides_for_two_hours_even_across_a_restart(household):
    home = tank_home(household)
    home.order("hot_water", power_kw=3.6)
    home.at(0)
    for state in ("ON", "OFF"):
        household.say("stat/tank/POWER", state)
    assert POWER not in home.at(10)
    assert home.statuses() == ["overridden"]
    assert home.news[-1].overridden

    restarted = tank_home(household, cursors=home.control.changed_cursors())
    assert restarted.control.receive(setpoint("hot_water", 20, power_kw=3.6), T0 + 20).status == "overridden"
    assert POWER not in restarted.at(7200)
    assert restarted.at(7215)[POWER] == "ON"


def test_a_relay_that_restarts_is_commanded_again_and_is_no_override(household):
    home = tank_home(household)
    home.order("hot_water", power_kw=3.6)
    home.at(0)
    for topic, payload in [
        ("stat/tank/POWER", "ON"),
        ("tele/tank/LWT", "Online"),
        ("stat/tank/POWER", "OFF"),
    ]:
        household.say(topic, payload)
    assert home.at(10)[POWER] == "ON"
    assert home.statuses() == []


def test_the_override_switch_returns_a_device_to_its_own_behaviour_and_back(household):
    home = Home(household, battery=(battery(), target(household)))
    home.order(power_kw=2)
    home.at(0)
    for second, command, expected in [(10, "ON", "auto"), (20, "OFF", "2000")]:
        household.say("wattshed/local/sites/home/battery/override/set", command)
        assert home.at(second)["inverter/set"] == expected


@pytest.mark.parametrize(("source", "statuses"), [("button", ["overridden"]), ("init", [])])
def test_shelly_opens_with_a_timer_and_tells_a_person_from_a_restart(household, source, statuses):
    relay = ShellyRelay(ShellyRelaySettings(topic="shelly", index=1), household.bus)
    home = Home(household, car=(CarDevice(Car()), relay))
    home.order("car", power_kw=0)
    request = json.loads(home.at(0)["shelly/rpc"])
    assert (request["method"], request["params"]) == (
        "Switch.Set",
        {"id": 1, "on": False, "toggle_after": 300},
    )
    household.say(f"{request['src']}/rpc", {"id": request["id"], "result": {"was_on": True}})
    assert "shelly/rpc" not in home.at(20)
    household.say("shelly/events/rpc", {"params": {"switch:1": {"output": True, "source": source}}})
    assert ("shelly/rpc" in home.at(30)) == (not statuses)
    assert home.statuses() == statuses
