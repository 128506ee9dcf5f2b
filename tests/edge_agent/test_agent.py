"""The whole agent against Mosquitto, through outages, kills and a full disk."""

import datetime as dt
import random
import resource
import sys
import time
from contextlib import contextmanager

import httpx
import pytest

from evaluation.stand_ins.mqtt_service import MqttRecorder
from evaluation.stand_ins.wattwatchers_api import KEY, WattwatchersStandIn, long_record
from tests.support.edge_household import T0
from tests.support.edge_service import Service
from tests.support.waiting import wait_for
from wattshed.demo.servers.process import Process, free_port
from wattshed_common.control import HouseholdDemand, SimulatedHome
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.mqtt_topics import site_topic
from wattshed_common.messages.readings import EdgeStatus, ShortReading
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.runtime.mqtt import Broker
from wattshed_edge.agent import Agent
from wattshed_edge.control.site_control import SiteControl
from wattshed_edge.sources.replay import FileReplay
from wattshed_edge.sources.simulated import SimulatedMonitor
from wattshed_edge.uplink.spool import FILE_NAME, Spool

SITES = ("a", "unit 1/2+#")


def readings_file(folder, count):
    """The file, and each site and start's energy."""
    expected = {(site, T0 + 1800 * index): index / 1000 for site in SITES for index in range(count)}
    rows = [
        f"{site},grid,{dt.datetime.fromtimestamp(start_s, dt.UTC).isoformat()},30,{kwh}\n"
        for (site, start_s), kwh in expected.items()
    ]
    (folder / "readings.csv").write_text("site,channel,start,minutes,kwh\n" + "".join(rows))
    return folder / "readings.csv", expected


def logged(service):
    return {(reading.site, reading.start_s): reading.kwh[0] for reading in service.logged}


def edge(folder, url, *arguments, port=0, environment=None):
    command = [
        sys.executable,
        "-m",
        "wattshed",
        "edge",
        "--mqtt",
        url,
        "--spool",
        folder / "spool",
        *arguments,
    ]
    metrics = ["--metrics-port", str(port)] if port else []
    return Process([*command, *metrics], folder / "edge.log", port, environment)


class HandClock:
    now_s = T0

    def __call__(self):
        return self.now_s


@contextmanager
def simulated_agent(url, folder, clock):
    home = SimulatedHome(SiteSettings("home", battery=Battery(10, 5)))
    monitor = SimulatedMonitor(home, lambda *_: HouseholdDemand(load_kw=1.2), start_s=T0, short_s=60)
    controls = [SiteControl("home", home.devices)]
    agent = Agent(Broker.from_url(url), Spool(folder), [monitor], controls, clock, tick_s=0.02).start()
    try:
        yield agent
    finally:
        agent.stop()


def test_a_replay_arrives_in_order_and_exits_and_is_not_sent_twice(mosquitto, tmp_path, cli):
    path, expected = readings_file(tmp_path, 300)
    with Service(mosquitto.url) as service:
        cli("edge", "--replay", path, "--mqtt", mosquitto.url, "--spool", tmp_path / "spool")
        again = cli("edge", "--replay", path, "--mqtt", mosquitto.url, "--spool", tmp_path / "spool")
    assert logged(service) == expected
    assert [key for key in logged(service) if key[0] == "a"] == list(expected)[:300]
    assert "0 readings confirmed; 0 wait" in again.stderr


def test_what_the_broker_acknowledged_but_the_service_never_got_is_sent_again(mosquitto, tmp_path):
    path, expected = readings_file(tmp_path, 60)
    chance = random.Random(1)
    with Service(mosquitto.url, lambda _: chance.random() > 0.1) as service:
        agent = Agent(Broker.from_url(mosquitto.url), Spool(None), [FileReplay(path)], resend_after_s=0.3)
        agent.run(until_drained=True)
    assert logged(service) == expected
    assert agent.status.resent > 0


def test_kills_of_the_agent_and_the_broker_lose_nothing_and_make_nothing_twice(mosquitto, tmp_path):
    path, expected = readings_file(tmp_path, 1200)
    with Service(mosquitto.url) as service, edge(tmp_path, mosquitto.url, "--replay", path) as agent:
        for enough, victim in [(1, agent), (600, mosquitto), (900, agent)]:
            wait_for(lambda enough=enough: len(service.logged) >= enough)
            victim.kill()
            victim.start()
        wait_for(lambda: not agent.is_running, timeout_s=120)
        assert agent.stop() == 0
    assert logged(service) == expected
    assert len({(reading.sender, reading.sequence) for reading in service.logged}) == len(expected)


def test_a_day_without_a_link_is_caught_up_in_order_and_frees_the_battery(mosquitto, tmp_path):
    clock = HandClock()
    with simulated_agent(mosquitto.url, tmp_path, clock) as agent:
        with Service(mosquitto.url) as service:
            wait_for(lambda: agent.status.is_connected)
            charge = Setpoint("charge", "home", "battery", T0, T0, T0 + 36_000, "cheap", power_kw=-0.6)
            wait_for(
                lambda: agent.status.unreadable or service.publish(site_topic("home", "setpoints"), b"?")
            )
            assert service.order(charge).status == "applied"
            clock.now_s += 300
            [first] = wait_for(lambda: service.logged)
            wait_for(lambda: agent.status.confirmed)
        assert (first.kwh[0], first.kwh[2]) == (pytest.approx(0.15), pytest.approx(-0.05))
        assert service.of(ShortReading)[0].power_kw[0] == pytest.approx(1.8)

        mosquitto.kill()
        wait_for(lambda: not agent.status.is_connected)
        for step_s, depth in [(300, 1), (86_100, 288)]:
            clock.now_s += step_s
            wait_for(lambda depth=depth: agent.status.spool_depth == depth)
        assert "no link" in agent.status.problems[0]

        mosquitto.start().wait_until_ready()
        with Service(mosquitto.url) as service:
            wait_for(lambda: not agent.status.spool_depth)
            assert service.order(charge).status == "expired"
    caught_up = {reading.start_s: reading for reading in service.logged}
    assert sorted(caught_up) == list(range(T0 + 300, T0 + 86_700, 300))
    assert caught_up[T0 + 900].kwh[2] == pytest.approx(0.1)
    assert {reading.sent_s for reading in service.logged} == {clock.now_s}


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_with_no_room_to_grow_the_spool_fills_and_then_everything_still_arrives(mosquitto, tmp_path):
    path, expected = readings_file(tmp_path, 4500)
    Spool(tmp_path / "spool").close()
    limit = (tmp_path / "spool" / FILE_NAME).stat().st_size
    mosquitto.kill()
    port = free_port()
    agent = edge(tmp_path, mosquitto.url, "--replay", path, port=port).start()
    try:
        resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (limit, limit))
        agent.wait_until_ready()
        wait_for(lambda: FILE_NAME in httpx.get(f"http://127.0.0.1:{port}/healthz", trust_env=False).text)
        agent.freeze()
        mosquitto.start().wait_until_ready()
        with Service(mosquitto.url) as service:
            agent.thaw()
            wait_for(lambda: not agent.is_running, timeout_s=200)
    finally:
        code = agent.stop()
    assert (code, logged(service)) == (0, expected)


def test_a_simulated_site_has_six_channels_metrics_a_will_and_no_numpy(mosquitto, tmp_path):
    port, tracing = free_port(), {"PYTHONPROFILEIMPORTTIME": "1"}
    simulated = edge(tmp_path, mosquitto.url, "--simulate", "--site", "x", port=port, environment=tracing)
    with Service(mosquitto.url) as service, simulated, httpx.Client(trust_env=False) as client:
        reading = wait_for(lambda: service.logged)[0]
        now_s = int(time.time())
        assert (
            service.order(Setpoint("s", "x", "battery", now_s, now_s, now_s + 600, "", power_kw=1)).status
            == "applied"
        )
        counted = 'wattshed_edge_setpoints_total{status="applied"} 1.0'
        wait_for(lambda: counted in client.get(f"http://127.0.0.1:{port}/metrics").text)
        assert client.get(f"http://127.0.0.1:{port}/healthz").json() == {"healthy": True, "problems": []}
        simulated.kill()
        wait_for(lambda: [status.online for status in service.of(EdgeStatus)] == [True, False])
    assert len(reading.kwh) == len(reading.volts_min) == len(reading.amps_max) == 6
    imported = {line.rpartition("|")[2].strip() for line in simulated.log_path.read_text().splitlines()}
    assert "paho" in imported
    assert not imported & {"numpy", "pandas", "faust"}


def test_a_settings_file_joins_a_cloud_monitor_a_relay_and_home_assistant(mosquitto, tmp_path):
    now_s = int(time.time())
    (tmp_path / "key").write_text(KEY + "\n")
    with (
        WattwatchersStandIn() as api,
        Service(mosquitto.url) as service,
        MqttRecorder(mosquitto.url, "#") as house,
    ):
        api.add_device("D1", 5)
        api.upload("D1", [long_record(now_s - 60, -360_000)])
        (tmp_path / "edge.toml").write_text(f"""
            wattwatchers = {{ url = "{api.url}", key_file = "key", backfill_days = 1 }}
            [home_assistant]
            [sites.home]
            wattwatchers = "D1"
            channels.C1.sign = -1
            hot_water = {{ min_on_s = 0 }}
            actuators.hot_water = {{ type = "tasmota", topic = "tank" }}
        """)
        with edge(tmp_path, mosquitto.url, "--config", tmp_path / "edge.toml") as agent:
            assert wait_for(lambda: service.logged)[0].kwh == (0.1,)
            wait_for(lambda: house.payloads("homeassistant/device/wattshed_home/config"))
            service.order(
                Setpoint("rest", "home", "hot_water", now_s, now_s, now_s + 600, "peak", power_kw=0)
            )
            wait_for(lambda: b"OFF" in house.payloads("cmnd/tank/Power1"))
            assert agent.stop() == 0
        wait_for(lambda: house.payloads("cmnd/tank/Power1")[-1] == b"ON")
    assert KEY not in agent.log_path.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to read"),
        (["--replay", "absent.csv"], "absent.csv: No such file"),
        (["--simulate", "--site", ""], "--site: a site's id"),
    ],
)
def test_a_mistake_on_the_command_line_is_one_clear_message(cli, mosquitto, tmp_path, arguments, message):
    assert message in cli("edge", "--mqtt", mosquitto.url, "--spool", tmp_path, *arguments, fails=True).stderr
