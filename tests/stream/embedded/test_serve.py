import socket

import httpx
from msgspec.structs import replace

from tests.support.homes import home_readings
from tests.support.mqtt_probe import probe_on
from tests.support.waiting import wait_for
from wattshed.demo.servers.service_process import ServiceProcess
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.runtime.mqtt import Broker
from wattshed_stream.store import Store, store_location


def printed_broker(service):
    line = wait_for(
        lambda: [line for line in service.log_tail().splitlines() if line.startswith("MQTT")], "its port"
    )
    return Broker(port=int(line[-1].rpartition(":")[2]))


def test_serve_keeps_what_it_confirmed_through_a_kill_and_follows_the_registry(tmp_path):
    registry = tmp_path / "sites.toml"
    registry.write_text('[sites.home]\nname = "First"\n')
    arguments = ["serve", "--data", tmp_path / "data", "--sites", registry, "--mqtt-port", 0]
    readings = [
        replace(each, sender="spool", sequence=number) for number, each in enumerate(home_readings(1)[:20])
    ]
    with ServiceProcess(
        arguments, tmp_path / "serve.log", {"WATTSHED_TOKEN": "a-long-enough-secret"}
    ) as service:
        with probe_on(printed_broker(service)) as site:
            for reading in readings:
                site.send("home", "readings", reading)
            wait_for(lambda: len(site.confirmed()) == 20, "receipts")
        service.kill()
        service.start().wait_until_ready()
        with Store(store_location(tmp_path / "data")) as store:
            wait_for(lambda: len(store.intervals.rows("home")) >= 20, "the readings")
            assert [row.kwh for row in store.intervals.rows("home")][:20] == [
                each.kwh[0] for each in readings
            ]
            registry.write_text('[sites.home]\nname = "Second"\n')
            wait_for(lambda: store.messages.latest(SiteSettings, "home").name == "Second", "the new name")
        url = f"http://127.0.0.1:{service.port}/api/v1/sites"
        assert httpx.get(url, trust_env=False).status_code == 401
        assert (
            "Second"
            in httpx.get(url, headers={"Authorization": "Bearer a-long-enough-secret"}, trust_env=False).text
        )
        assert service.stop() == 0
    assert "Traceback" not in service.log_tail(999)


def test_a_taken_port_is_one_clear_message(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = cli("serve", "--data", tmp_path, "--port", port, "--mqtt-port", 0, fails=True)
    assert f"cannot listen on 127.0.0.1:{port}" in result.stderr
