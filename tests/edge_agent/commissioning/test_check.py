"""``wattshed edge check`` finds wrong settings on the plant, says when it cannot tell, and does no harm."""

import signal
import subprocess
import sys
from itertools import groupby

import pytest

from evaluation.stand_ins.mqtt_service import MqttRecorder
from tests.support.commissioning import LIMITS, CheckedHome, settings_text
from tests.support.edge_household import T0
from tests.support.waiting import wait_for
from wattshed_edge.uplink.spool import Spool

ALL = ["battery", "solar", "hot_water", "car"]


def verdicts(findings):
    return {kind: finding.verdict for kind, finding in findings.items()}


def quiet_home(folder, kinds, **options):
    return CheckedHome(folder, kinds, switches_per_hour=0, **options)


def test_a_reversed_a_deaf_and_a_misscaled_device_are_found_through_a_real_broker(tmp_path, household):
    home = quiet_home(tmp_path, ALL, phases={"car": (0, 1, 2)}, keys={"car": "phases = [1]"})
    home.plant.inputs["battery"].scale = -1.0
    home.plant.inputs["solar"].scale = None
    home.plant.inputs["car"].scale = 690.0
    found = home.check_through(household)
    assert verdicts(found) == {"battery": "FAULT", "solar": "FAULT", "hot_water": "passed", "car": "FAULT"}
    assert "Set sign = -1 in sites.home.actuators.battery." in str(found["battery"])
    assert found["solar"].has_obeyed is False
    assert "Set watts_per_amp = 690 in" in str(found["car"])
    assert "Set phases = [1, 2, 3] in" in str(found["car"])
    assert found["hot_water"].scale == pytest.approx(home.plant.tank.rating_kw / 3.6, abs=0.03)
    assert dict(home.commands).items() >= {(f"{kind}/set", b"auto") for kind in ("battery", "solar", "car")}
    assert home.plant.relays["hot_water"].is_closed


@pytest.mark.parametrize("seed", range(4))
def test_a_busy_household_does_not_make_a_sound_device_faulty(tmp_path, seed):
    home = CheckedHome(tmp_path, ALL, seed=seed, switches_per_hour=30, metered=seed % 2)
    found = home.check_in_memory()
    assert "FAULT" not in verdicts(found).values()
    assert list(verdicts(found).values()).count("passed") >= 3
    battery = home.plant.battery
    assert found["battery"].scale == pytest.approx(battery.gain, abs=0.1)
    assert battery.command.delay_s <= found["battery"].delay_s <= battery.command.delay_s + 6


def test_a_full_car_a_hot_tank_and_no_sun_cannot_be_told(tmp_path):
    home = quiet_home(tmp_path, ["solar", "hot_water", "car"])
    home.plant.car.lacking_kwh = home.sunshine_kw = 0.0
    home.plant.tank.temp_c = home.plant.tank.opens_at_c
    assert set(verdicts(home.check_in_memory()).values()) == {"could not tell"}


@pytest.mark.parametrize("delay_s", [20, 45, 70])
def test_a_slow_device_is_neither_reversed_nor_deaf(tmp_path, delay_s):
    home = quiet_home(tmp_path, ["battery"])
    home.plant.battery.command.delay_s = delay_s
    found = home.check_in_memory()["battery"]
    [fault] = found.faults
    assert "Set response_s = " in fault
    assert (found.scale, found.delay_s) == (pytest.approx(1, abs=0.1), pytest.approx(delay_s + 3, abs=3))


@pytest.mark.parametrize("kind", ["battery", "solar", "car"])
def test_a_device_that_ignores_its_release_is_found_and_left_idle(tmp_path, kind):
    home = quiet_home(tmp_path, [kind])
    receive = home.receive
    home.receive = lambda topic, payload: payload == b"auto" or receive(topic, payload)
    found = home.check_in_memory()[kind]
    assert (found.has_obeyed, found.has_let_go, found.verdict) == (True, False, "FAULT")
    assert home.commands[-1] == (f"{kind}/set", b"0")


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("hot_water", {"grid": "sign = -1"}, "The grid meter reads backwards"),
        ("battery", {"grid": "sign = -1"}, "The grid meter reads backwards"),
        ("battery", {"battery channel": "sign = -1"}, "Its battery channel reads backwards"),
        ("solar", {"solar": "sign = -1"}, "Set sign = 1 in sites.home.actuators.solar"),
    ],
)
def test_the_sign_that_is_wrong_is_the_one_that_is_named(tmp_path, kind, keys, words):
    [fault] = quiet_home(tmp_path, [kind], metered=True, keys=keys).check_in_memory()[kind].faults
    assert words in fault


def test_a_battery_whose_step_is_what_it_would_do_anyway_is_not_said_to_keep_its_command(tmp_path):
    home = CheckedHome(tmp_path, ["battery"], seed=777)
    home.plant.battery.charge_fraction = 0.97
    found = home.check_in_memory()["battery"]
    assert (found.step_kw, found.has_obeyed, found.faults) == (-1, True, [])


def test_a_battery_that_cancels_the_steps_of_the_others_does_not_get_them_blamed(tmp_path):
    home = quiet_home(tmp_path, ["battery", "hot_water"])
    home.plant.inputs["battery"].scale = None
    assert verdicts(home.check_in_memory()) == {"battery": "FAULT", "hot_water": "could not tell"}


def test_the_steps_stay_inside_the_limits(tmp_path):
    home = quiet_home(tmp_path, ALL, keys={"site": "import_limit_kw = 3\nexport_limit_kw = 0"})
    found = home.check_in_memory()
    # The devices are on their own for the first seconds and the last.
    grid_kw = [powers_kw["grid"] for powers_kw in home.powers_kw[25:-5]]
    assert min(grid_kw) > -0.1
    assert max(grid_kw) < 3
    assert [found[kind].has_obeyed for kind in ALL] == [True, True, None, True]
    assert "leave no room" in str(found["hot_water"])


def test_a_step_that_passes_a_limit_through_a_wrong_scale_is_ended_at_once(tmp_path):
    home = quiet_home(tmp_path, ["battery"], metered=True, keys={"site": "import_limit_kw = 3"})
    home.plant.inputs["battery"].scale = 1000.0
    assert "kW or more for a step of 1.0 kW" in home.check_in_memory()["battery"].faults[0]
    assert 0 < sum(powers_kw["grid"] > 3 for powers_kw in home.powers_kw) <= 8


@pytest.mark.parametrize(("scale", "max_discharge_wh"), [(1.0, 0), (-1.0, 15)])
def test_a_battery_at_its_reserve_is_only_told_to_charge(tmp_path, scale, max_discharge_wh):
    home = quiet_home(tmp_path, ["battery"])
    home.plant.battery.charge_fraction = 0.2
    home.plant.inputs["battery"].scale = scale
    found = home.check_in_memory()["battery"]
    assert found.scale == pytest.approx(scale, abs=0.1)
    assert all(payload == b"auto" or int(payload) <= 0 for _, payload in home.commands)
    lost_wh = 10_000 * (0.2 - home.plant.battery.charge_fraction)
    assert lost_wh <= max_discharge_wh


def test_a_tank_is_not_heated_past_its_maximum(tmp_path):
    home = quiet_home(tmp_path, ["hot_water"])
    home.plant.tank.temp_c, home.plant.tank.opens_at_c, home.plant.tank.closes_at_c = 71, 90, 85
    assert "at its max_temp_c" in home.check_in_memory()["hot_water"].doubts[0]
    assert not any(powers_kw["hot_water"] for powers_kw in home.powers_kw[20:-2])


def test_a_heat_pump_keeps_its_shortest_times_on_and_off(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "hot_water", "{ power_kw = 1, heat_per_kwh = 3 }")
    home = quiet_home(tmp_path, ["hot_water"])
    assert home.check_in_memory()["hot_water"].verdict == "passed"
    is_running = (powers_kw["hot_water"] > 0 for powers_kw in home.powers_kw)
    runs_s = [len(list(run)) for _, run in groupby(is_running)]
    # The first run is its own, and the last is its release.
    assert min(runs_s[1:-1]) >= 300


def test_a_trip_is_never_closed_over_and_is_kept_for_the_next_run(tmp_path):
    home = quiet_home(tmp_path, ["hot_water"])
    relay = home.plant.relays["hot_water"]
    relay.is_overloaded = True
    for _ in range(2):
        [fault] = home.check_in_memory()["hot_water"].faults
        assert "has tripped" in fault
        # A restart makes the relay forget its own reason, so only the spool has it.
        relay.restart(home.now_s)
    assert (relay.recloses, relay.is_closed) == (0, False)


def test_a_tasmota_that_a_dead_agent_left_open_is_waited_for(tmp_path):
    home = quiet_home(tmp_path, ["hot_water"], relay="tasmota")
    home.plant.relays["hot_water"].closes_at_power_on = True
    home.plant.receive("cmnd/hot_water/TimedPower1", b"300000,0", home.now_s)
    home.plant.outbox.clear()
    found = home.check_in_memory()["hot_water"]
    assert found.verdict == "passed", str(found)


def test_a_meter_that_says_nothing_is_a_fault_and_nothing_is_stepped(tmp_path):
    home = quiet_home(tmp_path, ["battery"])
    home.plant.meter.is_silent = True
    assert verdicts(home.check_in_memory()) == {"meter": "FAULT"}
    assert {payload for _, payload in home.commands} == {b"auto"}


@pytest.mark.parametrize("stops_after_s", [1, 20, 60])
def test_an_interrupted_check_releases_everything(tmp_path, stops_after_s):
    home = quiet_home(tmp_path, ["battery", "hot_water"])
    home.stops_at_s = T0 + stops_after_s
    assert set(verdicts(home.check_in_memory()).values()) == {"could not tell"}
    assert dict(home.commands)["battery/set"] == b"auto"
    assert home.plant.relays["hot_water"].is_closed


def check_command(folder, url, site_keys=""):
    (folder / "edge.toml").write_text(settings_text(["battery"], keys={"site": site_keys}))
    return [
        sys.executable,
        "-m",
        "wattshed",
        "edge",
        "check",
        "--config",
        folder / "edge.toml",
        "--mqtt",
        url,
    ]


def test_ctrl_c_releases_the_device_and_the_command_says_so(tmp_path, mosquitto):
    command = check_command(tmp_path, mosquitto.url, "response_s = 1")
    with (
        MqttRecorder(mosquitto.url, "battery/set") as house,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as check,
    ):
        watts = iter(range(100, 10**6))

        def is_commanded():
            house.publish("meter", {"l1": next(watts), "l2": 0, "l3": 0})
            return b"0" in house.payloads("battery/set")

        wait_for(is_commanded)
        check.send_signal(signal.SIGINT)
        assert "The check was interrupted." in check.communicate()[0]
        assert check.returncode == 130
        wait_for(lambda: house.payloads("battery/set")[-1] == b"auto")


def test_the_command_refuses_a_spool_that_an_agent_has_open(tmp_path, mosquitto):
    spool = Spool(tmp_path / "spool")
    result = subprocess.run(
        check_command(tmp_path, mosquitto.url), capture_output=True, text=True, check=False
    )
    spool.close()
    assert result.returncode == 1
    assert "an agent is running on this spool; stop it" in result.stderr
