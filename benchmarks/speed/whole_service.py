"""The whole service carrying a fleet on one worker: Mosquitto, bridge, Kafka, worker, writer and PostgreSQL.

Each five minutes' readings are sent at once and followed in real time. The idle rest of the five minutes
is skipped, apart from its ticks.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

import numpy as np
import psycopg

from benchmarks.speed.edges import Edges
from benchmarks.speed.figures import Figures, cpu_s, ended_children_cpu_s, peak_gb, wait_until
from benchmarks.speed.homes import MIDNIGHT_S, STEP_S, Originals, by_partition, originals
from benchmarks.speed.rig import Rig, record_count, store_checkpoints
from wattshed.demo.servers.mosquitto import Mosquitto
from wattshed.demo.servers.postgres import Postgres
from wattshed_common.messages.feeds import Tick
from wattshed_common.runtime.clock import Clock
from wattshed_stream.bridge.bridge import TICK_S
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.log import KafkaLog
from wattshed_stream.kafka.topics import DEFAULT_PARTITIONS as PARTITIONS
from wattshed_stream.log.partition import CHECKPOINT_S

_PLANNED_EVERY = 5
_HALF_HOUR_S = 1800
_WATCHED_HOMES = 500
_STORED = "SELECT site FROM intervals WHERE site = ANY(%s) AND start_s = %s AND channel = 'grid'"


class Round(NamedTuple):
    """One reading from every home, and all that came of it."""

    stored_s: list[float]
    setpoint_s: list[float]
    cpu_s: dict[str, float]
    plans: float
    readings_per_record: float
    output_bytes: int
    store_bytes: int


class WholeService:
    def __init__(self, rig: Rig, homes: Originals, size: int, opened: ExitStack) -> None:
        self.rig, self.homes, self.copies = rig, homes, homes.copies(size, _PLANNED_EVERY)
        self.cluster = cluster = rig.new_service(PARTITIONS)
        broker = opened.enter_context(Mosquitto(rig.folder / cluster.prefix))
        store_url = opened.enter_context(Postgres()).create_database("speed")
        clock = Clock.starting_at(homes.start_s).environment()
        self.parts = {
            "bridge": rig.part(cluster, "bridge", "--mqtt", broker.url, "--tick", 0, environment=clock),
            "writer": rig.part(cluster, "writer", "--store", store_url, environment=clock),
            "worker": rig.part(cluster, "worker"),
        }
        self.worker = self.parts["worker"]
        store_checkpoints(cluster, homes, by_partition(self.copies, PARTITIONS))
        for part in self.parts.values():
            opened.callback(part.kill)
        self._log = opened.enter_context(KafkaLog(cluster))
        self._edges = opened.enter_context(closing(Edges(broker)))
        self._store = opened.enter_context(psycopg.connect(store_url, autocommit=True))
        self._now_s = homes.start_s - int(TICK_S)
        self._tick_until(homes.start_s + STEP_S)
        self.wait_for_worker()

    def _tick_until(self, until_s: float) -> None:
        while self._now_s + TICK_S <= until_s:
            self._now_s += int(TICK_S)
            self._log.append([Tick(self._now_s)])

    def _logged_records(self) -> int:
        return record_count(self.cluster, topics.INPUTS, PARTITIONS)

    def wait_for_worker(self) -> None:
        logged = self._logged_records()
        wait_until(lambda: self.worker.metric("wattshed_records_total") >= logged, self.worker)

    def _totals(self) -> np.ndarray:
        (store_bytes,) = self._store.execute("SELECT pg_total_relation_size('intervals')").fetchone()
        plans = self.worker.metric("wattshed_plan_seconds_count")
        outputs = self.rig.bytes_in(self.cluster, *topics.OUTPUTS)
        return np.array([plans, outputs, store_bytes, *map(cpu_s, self.parts.values())])

    def run_round(self, step: int) -> Round:
        readings = self.homes.readings(self.copies, step)
        start_s, sent_at_s = readings[0].start_s, self._now_s
        places = np.random.default_rng(step).choice(len(readings), _WATCHED_HOMES, replace=False)
        awaited, stored_s = {readings[place].site for place in places}, []
        before, records_before = self._totals(), self._logged_records()
        began_s = self._edges.send(readings)

        def is_all_stored() -> bool:
            self._tick_until(sent_at_s + min(time.monotonic() - began_s, STEP_S))
            for (site,) in self._store.execute(_STORED, [list(awaited), start_s]).fetchall():
                awaited.remove(site)
                stored_s.append(time.monotonic() - began_s)
            return not awaited

        wait_until(is_all_stored, *self.parts.values())
        expected = (step + 1) * len(readings)
        wait_until(lambda: self.worker.metric("wattshed_readings_total") >= expected, *self.parts.values())
        records = self._logged_records() - records_before
        self._tick_until(sent_at_s + STEP_S)
        self._wait_until_idle()
        plans, output_bytes, store_bytes, *used_s = self._totals() - before
        setpoint_s = [at_s - began_s for at_s in self._edges.setpoint_s.values()]
        by_part_s = dict(zip(self.parts, used_s, strict=True))
        return Round(
            stored_s, setpoint_s, by_part_s, plans, len(readings) / records, output_bytes, store_bytes
        )

    def _wait_until_idle(self) -> None:
        bridge, writer = self.parts["bridge"], self.parts["writer"]
        self.wait_for_worker()
        wait_until(lambda: not bridge.metric("wattshed_bridge_unacknowledged_setpoints"), bridge)
        self.wait_for_worker()
        time.sleep(0.5)
        wait_until(lambda: not writer.metric("wattshed_writer_lag_records"), writer)


@contextmanager
def _service(rig: Rig, homes: Originals, size: int) -> Iterator[WholeService]:
    with ExitStack() as opened:
        yield WholeService(rig, homes, size, opened)


def _percentiles(delays_s: list[float]) -> str:
    return "p50 {:.1f} s, p99 {:.1f} s".format(*np.percentile(delays_s, [50, 99]))


def _run_rounds(service: WholeService, figures: Figures, when: str) -> tuple[Round, Round]:
    """The first round is left out: each site's first reading after a restore goes the long way."""
    _, busy, plain = (service.run_round(step) for step in range(3))
    if service.worker.metric("wattshed_alerts_total", kind="model_fault"):
        raise SystemExit(f"a model failed:\n{service.worker.log_tail()}")
    figures.show(f"homes, and plans {when}", f"{len(service.copies):,}, {busy.plans:,.0f}")
    figures.show("edge to stored interval, between plans", _percentiles(plain.stored_s))
    figures.show(f"edge to stored interval, {when}", _percentiles(busy.stored_s))
    figures.show(f"edge to setpoint, {when} ({len(busy.setpoint_s):,} homes)", _percentiles(busy.setpoint_s))
    for name in service.parts:
        used = f"{plain.cpu_s[name]:.1f} s, {busy.cpu_s[name]:.1f} s"
        figures.show(f"{name}'s CPU for a round between plans, and {when}", used)
    return busy, plain


def _judge_worker(
    service: WholeService, figures: Figures, busy: Round, plain: Round, memory_gb: float
) -> None:
    """Stops the worker, which makes it checkpoint every partition."""
    before_s = ended_children_cpu_s() + cpu_s(service.worker)
    service.worker.stop(timeout_s=600)
    checkpoint_s = ended_children_cpu_s() - before_s
    figures.show("worker's CPU to checkpoint every partition and stop", f"{checkpoint_s:.1f} s")
    share = (busy.cpu_s["worker"] + 5 * plain.cpu_s["worker"]) / _HALF_HOUR_S + checkpoint_s / CHECKPOINT_S
    figures.judge("worker's share of a core over the half hour", f"{share:.1%}", "at most 50%", share <= 0.5)
    figures.judge("worker's peak memory", f"{memory_gb:.2f} GB", "at most 8", memory_gb <= 8)


def half_hour(rig: Rig, figures: Figures, fleet_size: int) -> None:
    """The whole service on one worker with a fifth of the homes planned, and then a kill."""
    with _service(rig, originals(), fleet_size) as service:
        busy, plain = _run_rounds(service, figures, "on the half hour")
        figures.show("readings a record, from the bridge", f"{plain.readings_per_record:.0f}")
        figures.show("PostgreSQL, a reading", f"{plain.store_bytes / fleet_size:.0f} bytes")
        plan_bytes = (busy.output_bytes - plain.output_bytes) / busy.plans
        figures.show("outputs in Kafka, a plan", f"{plan_bytes:.0f} bytes")
        worker, memory_gb = service.worker, peak_gb(service.worker)
        killed_s = time.monotonic()
        worker.kill()
        worker.start()
        wait_until(lambda: worker.metric("wattshed_partitions"), worker)
        figures.show("from SIGKILL to holding the partitions again", f"{time.monotonic() - killed_s:.0f} s")
        service.wait_for_worker()
        figures.show(
            "to having restored them and replayed the three rounds", f"{time.monotonic() - killed_s:.0f} s"
        )
        _judge_worker(service, figures, busy, plain, max(memory_gb, peak_gb(worker)))


def midnight(rig: Rig, figures: Figures, fleet_size: int) -> None:
    """The same as every home passes midnight, which is the day's busiest half hour. Run only by name."""
    with _service(rig, originals(MIDNIGHT_S - 2 * STEP_S), fleet_size) as service:
        busy, plain = _run_rounds(service, figures, "at midnight")
        _judge_worker(service, figures, busy, plain, peak_gb(service.worker))
