"""Real workers on real Kafka, with a backlog to clear: against a bare Faust agent, and two against one."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from benchmarks.speed.figures import Figures, cpu_s, wait_until
from benchmarks.speed.homes import STEP_S, Copy, Originals, by_partition, originals
from benchmarks.speed.rig import IMPORT_PATH, ON_LOG_TIME, Rig, append, record_count, store_checkpoints
from wattshed.demo.servers.process import Process
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.wire import encode
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_stream.bridge.bridge import TICK_S
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster

#: Fewer than the bridge packs when the whole fleet reports at once, as the `fleet` part shows.
READINGS_PER_RECORD = 40
_FORWARDED_STEPS = 10
_SCALING_STEPS = 18


class Work(NamedTuple):
    cluster: Cluster
    readings: int
    checkpoints: int
    cpu_s: float
    wall_s: float


def _records(homes: Originals, copies: Sequence[Copy], steps: int) -> Iterator[bytes]:
    for step in range(steps):
        end_s = homes.start_s + (step + 1) * STEP_S
        for at_s in range(end_s - STEP_S, end_s, int(TICK_S)):
            yield encode([Tick(at_s + int(TICK_S))])
        if end_s % HOUR_S == 0:
            yield encode(homes.weather_at(end_s))
        readings = homes.readings(copies, step)
        for first in range(0, len(readings), READINGS_PER_RECORD):
            yield encode(readings[first : first + READINGS_PER_RECORD])


def _work_through(rig: Rig, shares: Sequence[Sequence[Copy]], steps: int, worker_count: int) -> Work:
    """Timed from when the workers hold their state until the last record is done."""
    homes, cluster = originals(), rig.new_service(len(shares))
    busy = {index: copies for index, copies in enumerate(shares) if copies}
    options = "worker", "--session-timeout", 120
    workers = [rig.part(cluster, *options, program=ON_LOG_TIME) for _ in range(worker_count)]

    def total(name: str, **labels: str) -> float:
        return sum(worker.metric(f"wattshed_{name}", **labels) for worker in workers)

    store_checkpoints(cluster, homes, shares)
    log = [(index, record) for index, copies in busy.items() for record in _records(homes, copies, steps)]
    each = len(shares) // worker_count
    wait_until(lambda: all(worker.metric("wattshed_partitions") == each for worker in workers), *workers)
    append(cluster, [(index, encode([Tick(homes.start_s)])) for index in busy])
    wait_until(lambda: total("records_total") == len(busy), *workers)
    for worker in workers:
        worker.freeze()
    append(cluster, log)
    began_s, began_cpu_s = time.monotonic(), sum(map(cpu_s, workers))
    for worker in workers:
        worker.thaw()
    wait_until(lambda: total("records_total") == len(busy) + len(log), *workers)
    used_s, wall_s = sum(map(cpu_s, workers)) - began_cpu_s, time.monotonic() - began_s
    readings = steps * sum(map(len, shares))
    checkpoints = int(total("checkpoints_total", outcome="written"))
    channel_values = total("interval_values_total", quality="actual")
    if channel_values != 6 * readings or total("alerts_total", kind="model_fault"):
        sys.exit(f"{channel_values:,.0f} values came of {readings:,} readings, or a model failed")
    for worker in workers:
        worker.kill()
    return Work(cluster, readings, checkpoints, used_s, wall_s)


def _forwarded_per_cpu_s(rig: Rig, copies: Sequence[Copy]) -> float:
    cluster = rig.new_service(1)
    readings = [reading for step in range(_FORWARDED_STEPS) for reading in originals().readings(copies, step)]
    names = cluster.name(topics.INPUTS), cluster.name(topics.SITES)
    command = [sys.executable, "-m", "benchmarks.speed.forwarder", rig.kafka.address, *names, rig.folder]
    agent = Process(command, rig.folder / "forwarder.log", 0, IMPORT_PATH).start()
    try:
        append(cluster, [(0, encode(readings[0]))])
        wait_until(lambda: record_count(cluster, topics.SITES, 1), agent)
        agent.freeze()
        append(cluster, [(0, encode(reading)) for reading in readings])
        began_cpu_s = cpu_s(agent)
        agent.thaw()
        wait_until(lambda: record_count(cluster, topics.SITES, 1) > len(readings), agent)
        return len(readings) / (cpu_s(agent) - began_cpu_s)
    finally:
        agent.kill()


def worker(rig: Rig, figures: Figures, fleet_size: int) -> None:
    """One of the fleet's twelve partitions for a whole day, with planning off, against a Faust forwarder."""
    copies = by_partition(originals().copies(fleet_size), topics.DEFAULT_PARTITIONS)[0]
    before = _forwarded_per_cpu_s(rig, copies)
    work = _work_through(rig, [copies] + [[]] * (topics.DEFAULT_PARTITIONS - 1), DAY_S // STEP_S, 1)
    after = _forwarded_per_cpu_s(rig, copies)
    rate, peer_rate = work.readings / work.cpu_s, (before + after) / 2
    figures.show("homes, readings, checkpoints", f"{len(copies):,}, {work.readings:,}, {work.checkpoints}")
    figures.show("forwarder before and after, readings per CPU-second", f"{before:,.0f}, {after:,.0f}")
    figures.show("worker, readings per CPU-second", f"{rate:,.0f}")
    figures.judge("worker over forwarder", f"{rate / peer_rate:.2f}×", "at least 2", rate >= 2 * peer_rate)
    for what, names in (("input", [topics.INPUTS]), ("outputs", topics.OUTPUTS)):
        figures.show(
            f"{what} in Kafka, a home-day", f"{rig.bytes_in(work.cluster, *names) / len(copies) / 1e3:.1f} KB"
        )


def two_workers(rig: Rig, figures: Figures, fleet_size: int) -> None:
    """Two partitions for an hour and a half, through midnight, on one worker and then on two."""
    shares = by_partition(originals().copies(fleet_size // 10), 2)
    one, two = (_work_through(rig, shares, _SCALING_STEPS, count) for count in (1, 2))
    figures.show("one worker, seconds and CPU-seconds", f"{one.wall_s:.1f}, {one.cpu_s:.1f}")
    figures.show("two workers, seconds and CPU-seconds", f"{two.wall_s:.1f}, {two.cpu_s:.1f}")
    ratio = one.wall_s / two.wall_s
    figures.judge("two workers over one, work per second", f"{ratio:.2f}×", "at least 1.7", ratio >= 1.7)
