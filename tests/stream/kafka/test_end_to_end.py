"""Measured homes through every real part, compared with ``replay``."""

import csv
import gzip
import time
from contextlib import ExitStack

import msgspec
import pytest

from tests.support.kafka import read_topic
from tests.support.waiting import wait_for
from wattshed.demo.servers.process import Process, free_port
from wattshed.demo.servers.service_process import WATTSHED, ServiceProcess
from wattshed.io.feeds.weather import read_weather
from wattshed.io.meters.by_site import site_readings
from wattshed.io.meters.readings import read_readings
from wattshed.studies.replay.site_run import replay_site
from wattshed.studies.replay.tables import final_intervals
from wattshed_common.messages.control import Setpoint, SetpointAck
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import EndOfData
from wattshed_common.messages.forecasts import Forecast, WeatherFit
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.sites import SiteSettings
from wattshed_stream.embedded.log import SqliteLog
from wattshed_stream.embedded.service import LOG_FILE
from wattshed_stream.kafka.log import KafkaLog
from wattshed_stream.log.checkpoint import decode_manifest
from wattshed_stream.log.records import partition_of
from wattshed_stream.store import Store, store_location

HOMES, PARTITIONS = 6, 4
#: The clocks go forward on 7 October.
FIRST, MIDDLE, LAST = "2012-09-15", "2012-09-30", "2012-10-15"


class Homes:
    """A month of six measured homes in two files, and what ``replay`` makes of it."""

    def __init__(self, data, folder):
        with gzip.open(data / "sydney_homes.csv.gz", "rt") as file:
            columns, *rows = csv.reader(file)
        self.sites = sorted({row[0] for row in rows if FIRST <= row[2] < MIDDLE})[:HOMES]
        self.files = [folder / "first.csv", folder / "second.csv"]
        for path, (first, last) in zip(self.files, [(FIRST, MIDDLE), (MIDDLE, LAST)], strict=True):
            with path.open("w", newline="") as file:
                kept = [row for row in rows if row[0] in self.sites and first <= row[2] < last]
                csv.writer(file).writerows([columns, *kept])
        table = read_readings(self.files)
        (whole,) = read_weather([data / "sydney_weather.csv.gz"])
        span_s = range(table["start_s"].min() - 86_400, table["start_s"].max() + 3 * 86_400)
        times_s, temp_c = zip(
            *(point for point in zip(whole.times_s, whole.temp_c, strict=True) if point[0] in span_s),
            strict=True,
        )
        observed = msgspec.structs.replace(whole, times_s=times_s, temp_c=temp_c)
        self.weather = [observed, msgspec.structs.replace(observed, is_forecast=True)]
        self.replayed = {
            site: replay_site(SiteSettings(site), site_readings(rows), [observed])
            for site, rows in table.groupby("site")
        }
        self.closing = [EndOfData(site) for site in self.sites]

    def send(self, half, url, folder):
        command = [
            *WATTSHED,
            "edge",
            "--replay",
            self.files[half],
            "--mqtt",
            url,
            "--spool",
            folder / "spool",
        ]
        return Process(command, folder / "edge.log").start()

    def differences(self, store):
        found = []
        for site, wanted in self.replayed.items():
            table = (
                final_intervals(wanted.intervals).astype(object).where(lambda values: values.notna(), None)
            )
            comparisons = {
                "intervals": (
                    [(row.start_s, row.kwh, row.quality) for row in store.intervals.rows(site)],
                    list(zip(table["start_s"], table["kwh"], table["quality"], strict=True)),
                ),
                "sessions": (store.messages.history(EvSession, site), wanted.ev_sessions),
                "forecasts": (store.messages.history(Forecast, site), wanted.forecasts),
                "profiles": (set(store.messages.history(Profile, site)), set(wanted.profiles)),
                "weather": (store.messages.latest(WeatherFit, site), wanted.weather_fit),
            }
            assert wanted.forecasts and wanted.profiles
            found += [f"{site} {name}" for name, (live, replayed) in comparisons.items() if live != replayed]
        return found

    def await_same_results(self, store):
        deadline_s = time.monotonic() + 90
        while self.differences(store) and time.monotonic() < deadline_s:
            time.sleep(1)
        assert self.differences(store) == []


@pytest.fixture(scope="module")
def homes(shared, tmp_path_factory):
    return Homes(shared / "data", tmp_path_factory.mktemp("homes"))


def checkpointed_past_the_weather(cluster):
    records = read_topic(cluster, "checkpoints", PARTITIONS)
    return {
        record.partition for record in records if record.value and decode_manifest(record.value).offset > 1
    }


def await_confirmation(edge):
    wait_for(lambda: not edge.is_running, "the edge agent's last receipt")
    assert edge.stop() == 0, edge.log_tail()


def test_two_workers_match_replay_though_one_is_killed_and_a_setpoint_gets_back(
    homes, cluster, mosquitto, tmp_path
):
    with ExitStack() as opened:

        def start(name, *arguments):
            part = ServiceProcess(
                [*arguments, "--kafka", cluster.servers[0], "--prefix", cluster.prefix],
                tmp_path / f"{name}.log",
            )
            opened.callback(part.start().kill)
            return part

        log = opened.enter_context(KafkaLog(cluster, PARTITIONS))
        store = opened.enter_context(Store(store_location(tmp_path)))
        log.append(homes.weather)
        bridge = start("bridge", "bridge", "--mqtt", mosquitto.url, "--tick", 0)
        start("writer", "writer", "--data", tmp_path)
        workers = [
            start(name, "worker", "--checkpoint", 2, "--session-timeout", 4) for name in ("one", "two")
        ]
        wait_for(
            lambda: all(each.metric("wattshed_partitions") == 2 for each in workers), "a fair share each"
        )
        bridge.wait_until_ready()

        await_confirmation(homes.send(0, mosquitto.url, tmp_path))
        victim = wait_for(
            lambda: [worker for worker in workers if worker.metric("wattshed_readings_total")], "readings"
        )[0]
        in_use = {partition_of(site, PARTITIONS) for site in homes.sites}
        wait_for(lambda: in_use <= checkpointed_past_the_weather(cluster), "checkpoints with sites in them")
        before = victim.metric("wattshed_readings_total")
        edge = homes.send(1, mosquitto.url, tmp_path)
        wait_for(lambda: victim.metric("wattshed_readings_total") > before, "readings after the checkpoint")
        victim.kill()
        await_confirmation(edge)
        log.append(homes.closing)
        homes.await_same_results(store)
        (survivor,) = set(workers) - {victim}
        assert survivor.metric("wattshed_checkpoints_total", outcome="restored") >= 1

        log.append([SiteSettings("live", tariff="tou", control=True, battery=Battery(10, 5))])
        command = [
            *WATTSHED,
            "edge",
            "--simulate",
            "--site",
            "live",
            "--mqtt",
            mosquitto.url,
            "--spool",
            tmp_path / "live",
        ]
        with Process(command, tmp_path / "live.log"):
            ack = wait_for(lambda: store.messages.history(SetpointAck, "live"), "an acknowledgement")[0]
        assert ack.status == "applied"
        assert ack.setpoint_id in [setpoint.id for setpoint in store.messages.history(Setpoint, "live")]


def test_the_embedded_service_matches_replay_though_it_is_killed(homes, tmp_path):
    def submit(inputs):
        log = SqliteLog(tmp_path / LOG_FILE)
        log.append(inputs)
        log.close()

    submit(homes.weather)
    port = free_port()
    arguments = ["serve", "--data", tmp_path, "--mqtt-port", port, "--tick", 0, "--checkpoint", 1]
    with (
        ServiceProcess(arguments, tmp_path / "serve.log") as service,
        Store(store_location(tmp_path)) as store,
    ):
        for half in (0, 1):
            await_confirmation(homes.send(half, f"mqtt://127.0.0.1:{port}", tmp_path))
        service.kill()
        submit(homes.closing)
        service.start()
        homes.await_same_results(store)
