"""Time workers as they clear a backlog from Kafka.

One worker is compared with the forwarder, an agent in the Faust stream library that only copies each reading
to another topic. Two workers are then compared with one.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from benchmarks.processes import cpu_s, wait_until
from benchmarks.speed.fleet import STEP_S, CopiedHome, TemplateHomes, by_partition, template_homes
from benchmarks.speed.report import SpeedReport
from benchmarks.speed.testbed import (
    CHILD_ENVIRONMENT,
    Testbed,
    append_inputs,
    record_count,
    store_checkpoints,
)
from wattshed.demo.servers.process import Process
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.wire import encode
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_stream.bridge.bridge import TICK_S
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster

#: The readings in each Kafka record. The bridge packs more than this into a record when the whole fleet
#: reports at once, as the benchmark's ``fleet`` part shows.
READINGS_PER_RECORD = 40
_CHANNELS = 6
#: How many five-minute steps are used to time the forwarder, and how many to compare two workers with one.
_FORWARDER_STEPS = 10
_TWO_WORKER_STEPS = 18
_WORKER_ON_LOG_TIME = (sys.executable, "-m", "benchmarks.speed.worker_on_log_time")
#: The session timeout is long, so that a worker keeps its partitions while it is frozen.
_WORKER_ARGUMENTS = ("worker", "--session-timeout", 120)


class _BacklogRun(NamedTuple):
    """What the workers did to clear a backlog, and the time that it took all of them together."""

    cluster: Cluster
    readings: int
    checkpoints: int
    cpu_s: float
    wall_s: float


def _input_records(templates: TemplateHomes, homes: Sequence[CopiedHome], steps: int) -> Iterator[bytes]:
    """One partition's input log, with ticks, weather and readings as often as they come in service."""
    tick_s = int(TICK_S)
    for step in range(steps):
        start_s = templates.start_s + step * STEP_S
        end_s = start_s + STEP_S
        for at_s in range(start_s, end_s, tick_s):
            yield encode([Tick(at_s + tick_s)])
        if end_s % HOUR_S == 0:
            yield encode(templates.weather_at(end_s))
        readings = templates.readings(homes, step)
        for first in range(0, len(readings), READINGS_PER_RECORD):
            yield encode(readings[first : first + READINGS_PER_RECORD])


def _clear_backlog(
    testbed: Testbed, partitions: Sequence[Sequence[CopiedHome]], *, steps: int, worker_count: int
) -> _BacklogRun:
    """Time the workers from when they have restored their state until they finish the last record."""
    templates = template_homes()
    cluster = testbed.new_topics(len(partitions))
    workers = [
        testbed.start_command(cluster, *_WORKER_ARGUMENTS, program=_WORKER_ON_LOG_TIME)
        for _ in range(worker_count)
    ]

    def total(name: str, **labels: str) -> float:
        return sum(worker.metric(f"wattshed_{name}", **labels) for worker in workers)

    store_checkpoints(cluster, templates, partitions)
    occupied = [index for index, homes in enumerate(partitions) if homes]
    backlog = [
        (index, record)
        for index in occupied
        for record in _input_records(templates, partitions[index], steps)
    ]
    partitions_each = len(partitions) // worker_count
    wait_until(
        lambda: all(worker.metric("wattshed_partitions") == partitions_each for worker in workers), *workers
    )
    # A first record makes the worker restore each partition before the timing starts.
    append_inputs(cluster, [(index, encode([Tick(templates.start_s)])) for index in occupied])
    wait_until(lambda: total("records_total") == len(occupied), *workers)

    # The workers are frozen while the backlog is written, so that they never wait for input.
    for worker in workers:
        worker.freeze()
    append_inputs(cluster, backlog)
    started_s = time.monotonic()
    cpu_before_s = sum(map(cpu_s, workers))
    for worker in workers:
        worker.thaw()
    wait_until(lambda: total("records_total") == len(occupied) + len(backlog), *workers)
    used_cpu_s = sum(map(cpu_s, workers)) - cpu_before_s
    wall_s = time.monotonic() - started_s

    readings = steps * sum(map(len, partitions))
    checkpoints = int(total("checkpoints_total", outcome="written"))
    channel_values = total("interval_values_total", quality="actual")
    if channel_values != _CHANNELS * readings or total("alerts_total", kind="model_fault"):
        sys.exit(f"{channel_values:,.0f} values came of {readings:,} readings, or a model failed")
    for worker in workers:
        worker.kill()
    return _BacklogRun(cluster, readings=readings, checkpoints=checkpoints, cpu_s=used_cpu_s, wall_s=wall_s)


def _forwarder_readings_per_cpu_s(testbed: Testbed, homes: Sequence[CopiedHome]) -> float:
    """Time a bare Faust agent that copies each reading, as a record of its own, to another topic."""
    cluster = testbed.new_topics(partition_count=1)
    readings = [
        reading for step in range(_FORWARDER_STEPS) for reading in template_homes().readings(homes, step)
    ]
    arguments = [
        testbed.kafka.address,
        cluster.name(topics.INPUTS),
        cluster.name(topics.SITES),
        testbed.folder,
    ]
    command = [sys.executable, "-m", "benchmarks.speed.forwarder", *arguments]
    forwarder = Process(
        command, testbed.folder / "forwarder.log", port=0, environment=CHILD_ENVIRONMENT
    ).start()

    def forwarded_count() -> int:
        return record_count(cluster, topics.SITES, partition_count=1)

    try:
        # The timing starts after a first record has come through.
        append_inputs(cluster, [(0, encode(readings[0]))])
        wait_until(forwarded_count, forwarder)
        forwarder.freeze()
        append_inputs(cluster, [(0, encode(reading)) for reading in readings])
        cpu_before_s = cpu_s(forwarder)
        forwarder.thaw()
        wait_until(lambda: forwarded_count() > len(readings), forwarder)
        return len(readings) / (cpu_s(forwarder) - cpu_before_s)
    finally:
        forwarder.kill()


def one_worker(testbed: Testbed, report: SpeedReport, fleet_size: int) -> None:
    """Compare one worker's readings per CPU-second with the forwarder's.

    The worker processes a whole day of one of the fleet's twelve partitions, with planning off.
    """
    homes = by_partition(template_homes().copies(fleet_size), topics.DEFAULT_PARTITIONS)[0]
    partitions = [homes] + [[]] * (topics.DEFAULT_PARTITIONS - 1)
    rate_before = _forwarder_readings_per_cpu_s(testbed, homes)
    run = _clear_backlog(testbed, partitions, steps=DAY_S // STEP_S, worker_count=1)
    rate_after = _forwarder_readings_per_cpu_s(testbed, homes)

    worker_rate = run.readings / run.cpu_s
    ratio = worker_rate / ((rate_before + rate_after) / 2)
    report.show("homes, readings, checkpoints", f"{len(homes):,}, {run.readings:,}, {run.checkpoints}")
    report.show(
        "forwarder before and after, readings per CPU-second", f"{rate_before:,.0f}, {rate_after:,.0f}"
    )
    report.show("worker, readings per CPU-second", f"{worker_rate:,.0f}")
    report.check("worker over forwarder", f"{ratio:.2f}×", target="at least 2", is_met=ratio >= 2)
    for label, topic_names in (("input", [topics.INPUTS]), ("outputs", topics.OUTPUTS)):
        home_day_bytes = testbed.bytes_on_disk(run.cluster, *topic_names) / len(homes)
        report.show(f"{label} in Kafka, a home-day", f"{home_day_bytes / 1e3:.1f} KB")


def two_workers(testbed: Testbed, report: SpeedReport, fleet_size: int) -> None:
    """Time one worker and then two on the same backlog: 90 minutes of two partitions, through midnight."""
    partitions = by_partition(template_homes().copies(fleet_size // 10), partition_count=2)
    one = _clear_backlog(testbed, partitions, steps=_TWO_WORKER_STEPS, worker_count=1)
    two = _clear_backlog(testbed, partitions, steps=_TWO_WORKER_STEPS, worker_count=2)
    report.show("one worker, seconds and CPU-seconds", f"{one.wall_s:.1f}, {one.cpu_s:.1f}")
    report.show("two workers, seconds and CPU-seconds", f"{two.wall_s:.1f}, {two.cpu_s:.1f}")
    ratio = one.wall_s / two.wall_s
    report.check(
        "two workers over one, work per second", f"{ratio:.2f}×", target="at least 1.7", is_met=ratio >= 1.7
    )
