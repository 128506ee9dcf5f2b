"""Time the whole service on one worker: Mosquitto, bridge, Kafka, worker, writer and PostgreSQL.

A round is one reading from every home. They are all sent at once, and followed in real time until the
service is idle. The rest of the five minutes is skipped, but its ticks are still sent.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

import numpy as np
import psycopg

from benchmarks.processes import cpu_s, ended_children_cpu_s, peak_memory_bytes, wait_until
from benchmarks.speed.edge_agents import FleetEdgeAgents
from benchmarks.speed.fleet import MIDNIGHT_S, STEP_S, TemplateHomes, by_partition, template_homes
from benchmarks.speed.report import SpeedReport
from benchmarks.speed.testbed import Testbed, record_count, store_checkpoints
from wattshed.demo.servers.mosquitto import Mosquitto
from wattshed.demo.servers.postgres import Postgres
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import Reading
from wattshed_common.runtime.clock import Clock
from wattshed_stream.bridge.bridge import TICK_S
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.log import KafkaLog
from wattshed_stream.kafka.topics import DEFAULT_PARTITIONS
from wattshed_stream.log.partition import CHECKPOINT_S

#: One home in this many has devices that the controller plans.
_PLANNED_EVERY = 5
_HALF_HOUR_S = 1800
#: Plans are made in one of the six rounds in a half hour. The other five are called plain.
_PLAIN_ROUNDS_PER_HALF_HOUR = 5
#: The delay to the store is timed for this many homes, picked at random.
SAMPLED_HOMES = 500
_STORED_SITES_SQL = "SELECT site FROM intervals WHERE site = ANY(%s) AND start_s = %s AND channel = 'grid'"


class _Usage(NamedTuple):
    """What the service has made and used, in total or in one round."""

    plans: float
    #: In Kafka's output topics, and in PostgreSQL's table of intervals.
    output_bytes: int
    store_bytes: int
    #: By the name of the process.
    cpu_s: dict[str, float]

    def since(self, earlier: "_Usage") -> "_Usage":
        return _Usage(
            plans=self.plans - earlier.plans,
            output_bytes=self.output_bytes - earlier.output_bytes,
            store_bytes=self.store_bytes - earlier.store_bytes,
            cpu_s={name: total_s - earlier.cpu_s[name] for name, total_s in self.cpu_s.items()},
        )


class _Round(NamedTuple):
    """The measurements of one round. The delays count from when its first reading was sent."""

    store_delays_s: list[float]
    setpoint_delays_s: list[float]
    readings_per_record: float
    usage: _Usage


class _WholeService:
    """The running service, whose models are already trained on the fleet. Closing ``resources`` stops it."""

    def __init__(
        self, testbed: Testbed, templates: TemplateHomes, fleet_size: int, resources: ExitStack
    ) -> None:
        self._testbed = testbed
        self._templates = templates
        self.homes = templates.copies(fleet_size, planned_every=_PLANNED_EVERY)
        self._cluster = cluster = testbed.new_topics(DEFAULT_PARTITIONS)
        broker = resources.enter_context(Mosquitto(testbed.folder / cluster.prefix))
        store_url = resources.enter_context(Postgres()).create_database("speed")
        clock = Clock.starting_at(templates.start_s).environment()
        # The bridge's own ticks are off, because this class sends them.
        self.processes = {
            "bridge": testbed.start_command(
                cluster, "bridge", "--mqtt", broker.url, "--tick", 0, environment=clock
            ),
            "writer": testbed.start_command(cluster, "writer", "--store", store_url, environment=clock),
            "worker": testbed.start_command(cluster, "worker"),
        }
        self.worker = self.processes["worker"]
        store_checkpoints(cluster, templates, by_partition(self.homes, DEFAULT_PARTITIONS))
        for process in self.processes.values():
            resources.callback(process.kill)
        self._input_log = resources.enter_context(KafkaLog(cluster))
        self._edge_agents = resources.enter_context(closing(FleetEdgeAgents(broker)))
        self._store = resources.enter_context(psycopg.connect(store_url, autocommit=True))
        self._last_tick_s = templates.start_s - int(TICK_S)
        self._tick_until(templates.start_s + STEP_S)
        self.wait_for_worker()

    def _tick_until(self, until_s: float) -> None:
        while self._last_tick_s + TICK_S <= until_s:
            self._last_tick_s += int(TICK_S)
            self._input_log.append([Tick(self._last_tick_s)])

    def _input_record_count(self) -> int:
        return record_count(self._cluster, topics.INPUTS, DEFAULT_PARTITIONS)

    def wait_for_worker(self) -> None:
        """Wait until the worker has processed all that is now in the input log."""
        logged = self._input_record_count()
        wait_until(lambda: self.worker.metric("wattshed_records_total") >= logged, self.worker)

    def _usage(self) -> _Usage:
        (store_bytes,) = self._store.execute("SELECT pg_total_relation_size('intervals')").fetchone()
        return _Usage(
            plans=self.worker.metric("wattshed_plan_seconds_count"),
            output_bytes=self._testbed.bytes_on_disk(self._cluster, *topics.OUTPUTS),
            store_bytes=store_bytes,
            cpu_s={name: cpu_s(process) for name, process in self.processes.items()},
        )

    def run_round(self, step: int) -> _Round:
        readings = self._templates.readings(self.homes, step)
        sampled_indices = np.random.default_rng(step).choice(len(readings), SAMPLED_HOMES, replace=False)
        round_start_s = self._last_tick_s
        usage_before = self._usage()
        records_before = self._input_record_count()

        sent_s = self._edge_agents.send(readings)
        store_delays_s = self._wait_until_stored([readings[index] for index in sampled_indices], sent_s)
        readings_so_far = (step + 1) * len(readings)
        wait_until(
            lambda: self.worker.metric("wattshed_readings_total") >= readings_so_far, *self.processes.values()
        )
        records = self._input_record_count() - records_before
        self._tick_until(round_start_s + STEP_S)
        self._wait_until_idle()
        return _Round(
            store_delays_s=store_delays_s,
            setpoint_delays_s=[at_s - sent_s for at_s in self._edge_agents.first_setpoint_s.values()],
            readings_per_record=len(readings) / records,
            usage=self._usage().since(usage_before),
        )

    def _wait_until_stored(self, readings: Sequence[Reading], sent_s: float) -> list[float]:
        """Send ticks in real time until these readings are stored, and return the delay of each.

        ``sent_s`` is on the monotonic clock.
        """
        round_start_s = self._last_tick_s
        awaited_sites = {reading.site for reading in readings}
        delays_s = []

        def poll() -> bool:
            self._tick_until(round_start_s + min(time.monotonic() - sent_s, STEP_S))
            rows = self._store.execute(_STORED_SITES_SQL, [list(awaited_sites), readings[0].start_s])
            for (site,) in rows.fetchall():
                awaited_sites.remove(site)
                delays_s.append(time.monotonic() - sent_s)
            return not awaited_sites

        wait_until(poll, *self.processes.values())
        return delays_s

    def _wait_until_idle(self) -> None:
        bridge, writer = self.processes["bridge"], self.processes["writer"]
        self.wait_for_worker()
        wait_until(lambda: not bridge.metric("wattshed_bridge_unacknowledged_setpoints"), bridge)
        # The acknowledgements are further input for the worker.
        self.wait_for_worker()
        time.sleep(0.5)
        wait_until(lambda: not writer.metric("wattshed_writer_lag_records"), writer)


@contextmanager
def _running_service(testbed: Testbed, templates: TemplateHomes, fleet_size: int) -> Iterator[_WholeService]:
    with ExitStack() as resources:
        yield _WholeService(testbed, templates, fleet_size, resources)


def _percentiles(delays_s: list[float]) -> str:
    p50_s, p99_s = np.percentile(delays_s, [50, 99])
    return f"p50 {p50_s:.1f} s, p99 {p99_s:.1f} s"


def _run_rounds(service: _WholeService, report: SpeedReport, when: str) -> tuple[_Round, _Round]:
    """Run three rounds, and return the busy one, in which plans are made, and the plain one after it."""
    # The first is not counted, because a site's first reading after a restore is slower.
    service.run_round(step=0)
    busy = service.run_round(step=1)
    plain = service.run_round(step=2)
    if service.worker.metric("wattshed_alerts_total", kind="model_fault"):
        raise SystemExit(f"a model failed:\n{service.worker.log_tail()}")
    report.show(f"homes, and plans {when}", f"{len(service.homes):,}, {busy.usage.plans:,.0f}")
    report.show("edge to stored interval, between plans", _percentiles(plain.store_delays_s))
    report.show(f"edge to stored interval, {when}", _percentiles(busy.store_delays_s))
    report.show(
        f"edge to setpoint, {when} ({len(busy.setpoint_delays_s):,} homes)",
        _percentiles(busy.setpoint_delays_s),
    )
    for name in service.processes:
        report.show(
            f"{name}'s CPU for a round between plans, and {when}",
            f"{plain.usage.cpu_s[name]:.1f} s, {busy.usage.cpu_s[name]:.1f} s",
        )
    return busy, plain


def _stop_and_check_worker(
    service: _WholeService, report: SpeedReport, *, busy: _Round, plain: _Round, peak_bytes: int
) -> None:
    """Stop the worker, which makes it checkpoint every partition, and check its CPU and memory."""
    # An ended process's CPU time can be read only as part of the total of all ended children.
    cpu_before_s = ended_children_cpu_s() + cpu_s(service.worker)
    service.worker.stop(timeout_s=600)
    checkpoint_cpu_s = ended_children_cpu_s() - cpu_before_s
    report.show("worker's CPU to checkpoint every partition and stop", f"{checkpoint_cpu_s:.1f} s")

    rounds_cpu_s = busy.usage.cpu_s["worker"] + _PLAIN_ROUNDS_PER_HALF_HOUR * plain.usage.cpu_s["worker"]
    share = rounds_cpu_s / _HALF_HOUR_S + checkpoint_cpu_s / CHECKPOINT_S
    report.check(
        "worker's share of a core over the half hour",
        f"{share:.1%}",
        target="at most 50%",
        is_met=share <= 0.5,
    )
    peak_gb = peak_bytes / 1e9
    report.check("worker's peak memory", f"{peak_gb:.2f} GB", target="at most 8", is_met=peak_gb <= 8)


def _time_recovery(service: _WholeService, report: SpeedReport) -> None:
    worker = service.worker
    killed_s = time.monotonic()
    worker.kill()
    worker.start()
    wait_until(lambda: worker.metric("wattshed_partitions"), worker)
    report.show("from SIGKILL to holding the partitions again", f"{time.monotonic() - killed_s:.0f} s")
    service.wait_for_worker()
    report.show(
        "to having restored them and replayed the three rounds", f"{time.monotonic() - killed_s:.0f} s"
    )


def half_hour(testbed: Testbed, report: SpeedReport, fleet_size: int) -> None:
    """The whole service on one worker with a fifth of the homes planned, and its recovery from a kill."""
    with _running_service(testbed, template_homes(), fleet_size) as service:
        busy, plain = _run_rounds(service, report, when="on the half hour")
        report.show("readings a record, from the bridge", f"{plain.readings_per_record:.0f}")
        report.show("PostgreSQL, a reading", f"{plain.usage.store_bytes / fleet_size:.0f} bytes")
        plan_bytes = (busy.usage.output_bytes - plain.usage.output_bytes) / busy.usage.plans
        report.show("outputs in Kafka, a plan", f"{plan_bytes:.0f} bytes")
        peak_before_kill_bytes = peak_memory_bytes(service.worker)
        _time_recovery(service, report)
        peak_bytes = max(peak_before_kill_bytes, peak_memory_bytes(service.worker))
        _stop_and_check_worker(service, report, busy=busy, plain=plain, peak_bytes=peak_bytes)


def midnight(testbed: Testbed, report: SpeedReport, fleet_size: int) -> None:
    """The whole service as every home passes midnight, the day's busiest half hour.

    This part of the benchmark runs only when it is asked for by name.
    """
    with _running_service(testbed, template_homes(MIDNIGHT_S - 2 * STEP_S), fleet_size) as service:
        busy, plain = _run_rounds(service, report, when="at midnight")
        peak_bytes = peak_memory_bytes(service.worker)
        _stop_and_check_worker(service, report, busy=busy, plain=plain, peak_bytes=peak_bytes)
