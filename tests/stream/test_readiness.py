"""The checks behind ``/readyz`` that need no Kafka."""

import threading

import httpx

from tests.support.waiting import wait_for
from wattshed.demo.servers.process import free_port
from wattshed_common.messages.status import GroupStatus
from wattshed_common.runtime.mqtt import Broker
from wattshed_common.runtime.readiness import TimedCheck
from wattshed_stream.api.server import start_web_server
from wattshed_stream.dispatch import jobs
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.embedded.service import EmbeddedOptions, run_embedded
from wattshed_stream.kafka.health.progress import ProgressWatch
from wattshed_stream.store import Store
from wattshed_stream.store.readiness import results_check


def test_serve_names_a_missing_broker_and_a_failing_dispatch_loop(tmp_path, monkeypatch):
    divisors = [0]
    monkeypatch.setattr(Coordinator, "step", lambda *_: 1 / divisors[0])
    monkeypatch.setattr(jobs, "_RETRIES_PER_PERIOD", 600)
    options = EmbeddedOptions(tmp_path, broker=Broker(port=free_port()))
    with run_embedded(options, lambda: 1_800_000_000, threading.Event()) as service:
        url = start_web_server(service.threads, service.backend, "127.0.0.1", 0)
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as web:
            wait_for(lambda: "dispatch" in web.get("/readyz").text)
            response = web.get("/readyz")
            metrics = web.get("/metrics").text
            # The clock is stopped, so the loop recovers only if it tries the same minute's step again.
            divisors[0] = 1
            wait_for(lambda: "dispatch" not in web.get("/readyz").text)
    assert response.status_code == 503
    assert response.json()["problems"] == [
        f"mqtt: {options.broker}: cannot connect",
        "dispatch: its last step failed with ZeroDivisionError; see the log",
    ]
    assert 'wattshed_ready{check="mqtt"} 0.0' in metrics
    assert 'wattshed_ready{check="store"} 1.0' in metrics


def test_a_partition_whose_results_have_stopped_is_named_unless_it_is_empty_or_gone(tmp_path):
    now_s = 1_800_000_000
    with Store(tmp_path / "store") as store:
        check = results_check(store, lambda: now_s, tick_s=10, partitions=lambda: 3)
        assert check() == []
        ages_and_sites = [(20, 3), (200, 3), (9000, 0), (9000, 3)]
        statuses = [
            GroupStatus(index, "fleet", "", at_s=now_s - age_s, sites=sites)
            for index, (age_s, sites) in enumerate(ages_and_sites)
        ]
        store.write(statuses, 1)
        assert check() == ["the newest results of partitions [1] are up to 200 s old"]
        assert results_check(store, lambda: now_s, tick_s=100, partitions=lambda: 3)() == []


def test_a_partition_is_stalled_only_while_records_wait(monkeypatch):
    watch = ProgressWatch()
    # Partition 0 advances, 1 is stuck, 2 has nothing to do, 3 is never delivered, and 4 has had no records.
    for now_s, first, end in ((0, 5, 10), (70, 6, 11)):
        monkeypatch.setattr("wattshed_stream.kafka.health.progress.monotonic", lambda now_s=now_s: now_s)
        watch.update(range(5), offsets={0: first, 1: 5, 2: 10}, ends={0: end, 1: end, 2: 10, 3: end, 4: 10})
    assert watch.stalled(60) == [1, 3]


def test_a_frozen_server_fails_its_check_and_is_asked_once():
    thawed, asked = threading.Event(), []
    check = TimedCheck(lambda: asked.append(thawed.wait()) or [], timeout_s=0.05)
    assert check() == check() == ["no answer in 0.05 s"]
    assert [thread.name for thread in threading.enumerate()].count("readiness") == 1
    thawed.set()
    wait_for(lambda: check() == [])
