"""Every part through one short outage of Kafka. The fault runs have longer ones, of up to 15 minutes."""

import sys
import time
from contextlib import ExitStack

import httpx

from tests.support.waiting import wait_for
from wattshed.demo.servers.service_process import ServiceProcess
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.wire import encode
from wattshed_stream.kafka.log import KafkaLog
from wattshed_stream.store import Store, store_location

#: The command line, with parts that give up their connections at once, as they would in a long outage.
IMPATIENT = (
    sys.executable,
    "-c",
    "from wattshed_stream.kafka.health import link; link.GIVE_UP_S = 0; link._PROBE_EVERY_S = 0.5\n"
    "from wattshed import cli; cli.main()",
)
#: Settings meant for other programs, each of which Faust would take as its own.
FOREIGN_SETTINGS = {
    "APP_VERSION": "1.4.2",
    "APP_ENV_PREFIX": "OTHER",
    "OTHER_BROKER_URL": "redis://127.0.0.1",
    "BROKER_URL": "redis://127.0.0.1",
    "FAUST_LOOP": "gevent",
    "F_WEB_PORT": "none",
    "DJANGO_SETTINGS_MODULE": "shop.settings",
}


def readiness(part):
    """The part's problems, or ``None`` while it does not answer."""
    try:
        response = httpx.get(f"http://127.0.0.1:{part.port}/readyz", trust_env=False, timeout=60)
    except httpx.TransportError:
        assert part.is_running, part.log_tail()
        return None
    problems = response.json()["problems"]
    assert response.status_code == (503 if problems else 200)
    return problems


def wait_for_problem(part, cause):
    wait_for(lambda: any(each.startswith(cause) for each in readiness(part) or ()), cause)


def test_every_part_outlasts_an_outage_and_says_what_is_wrong(kafka, cluster, mosquitto, tmp_path):
    start_s = int(time.time()) // 300 * 300 - 900
    readings = [Reading("home", start_s + 300 * index, 300, ("grid",), (0.1 * index,)) for index in (1, 2)]
    with KafkaLog(cluster, 1) as log:
        log.append([Tick(start_s - 7200)])  # The last tick of a bridge that has been down for two hours.
    with ExitStack() as opened:

        def start(*command):
            arguments = [*command, "--kafka", kafka.address, "--prefix", cluster.prefix]
            part = ServiceProcess(arguments, tmp_path / f"{command[0]}.log", FOREIGN_SETTINGS, IMPATIENT)
            opened.callback(part.start().kill)
            return part

        def post(reading):
            url, headers = (
                f"http://127.0.0.1:{api.port}/api/v1/readings",
                {"Content-Type": "application/json"},
            )
            return httpx.post(url, content=encode(reading), headers=headers, trust_env=False, timeout=60)

        store = opened.enter_context(Store(store_location(tmp_path)))
        worker, api = start("worker", "--session-timeout", 4), start("api", "--data", tmp_path)
        wait_for(lambda: readiness(worker) == [], "the worker")
        wait_for_problem(api, "consumers: no writer is running")
        assert post(readings[0]).status_code == 202

        kafka.kill()
        try:
            writer, bridge = start("writer", "--data", tmp_path), start("bridge", "--mqtt", mosquitto.url)
            parts = worker, api, writer, bridge
            for part in parts:
                wait_for_problem(part, "kafka: cannot reach Kafka")
                assert (
                    part.metric("wattshed_ready", check="kafka")
                    == part.metric("wattshed_kafka_connected")
                    == 0
                )
            wait_for(lambda: "closed the connections" in worker.log_tail(), "the worker to give up")
            assert worker.is_ready()
            assert api.is_ready()
            assert post(readings[1]).status_code == 503
        finally:
            kafka.start().wait_until_ready()

        wait_for(lambda: all(readiness(part) == [] for part in parts), "every part to be ready")
        assert post(readings[1]).status_code == 202
        wait_for(lambda: len(store.intervals.rows("home")) == 2, "the readings")
        assert [row.kwh for row in store.intervals.rows("home")] == [0.1, 0.2]
        assert store.messages.dead_letters().items == []
        assert all(part.metric("wattshed_kafka_connected") == 1 for part in parts)
        assert worker.stop() == 0
    assert not [part.log_tail(99) for part in parts if "Traceback" in part.log_tail(999)]
