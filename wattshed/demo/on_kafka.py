"""The demo's service as it runs in production: Mosquitto, a bridge, Kafka, two workers and a writer."""

import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from prometheus_client import Metric
from prometheus_client.registry import Collector

from wattshed.demo.servers.kafka import Kafka
from wattshed.demo.servers.mosquitto import Mosquitto
from wattshed.demo.servers.service_process import ServiceProcess
from wattshed_common.errors import WattshedError
from wattshed_common.runtime.clock import Clock
from wattshed_common.runtime.mqtt import Broker
from wattshed_common.runtime.thread_group import ThreadGroup
from wattshed_stream.api.server import Backend
from wattshed_stream.embedded.service import RunningService
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.kafka.log import KafkaLog
from wattshed_stream.metrics import new_registry
from wattshed_stream.store import Store, store_location

_PARTITIONS = 4


class _CombinedMetrics(Collector):
    """A collector of every child process's metrics, with a ``part`` label that names the process."""

    def __init__(self, parts: Mapping[str, ServiceProcess]) -> None:
        self._parts = parts

    def collect(self) -> Iterator[Metric]:
        merged: dict[str, Metric] = {}
        for name, part in self._parts.items():
            for family in part.metrics():
                if not family.name.startswith("wattshed_"):
                    continue
                if family.name not in merged:
                    merged[family.name] = Metric(family.name, family.documentation, family.type)
                for sample in family.samples:
                    merged[family.name].add_sample(sample.name, sample.labels | {"part": name}, sample.value)
        yield from merged.values()


@contextmanager
def run_on_kafka(
    folder: Path, start_s: int, speed: float, tick_s: float, stop: threading.Event
) -> Iterator[RunningService]:
    """Start the servers and the service's parts as child processes, and stop them when the block ends.

    The simulated clock starts at ``start_s``, and runs ``speed`` times as fast as real time.
    """
    with ExitStack() as cleanup:
        mosquitto = cleanup.enter_context(Mosquitto(folder / "mosquitto"))
        print("Starting Apache Kafka. The first time, Maven fetches it.", file=sys.stderr)
        kafka = cleanup.enter_context(Kafka(folder / "kafka"))
        input_log = cleanup.enter_context(KafkaLog(Cluster((kafka.address,)), _PARTITIONS))
        store = cleanup.enter_context(Store(store_location(folder)))
        clock = Clock.starting_at(start_s, speed)
        commands: dict[str, list[object]] = {
            "bridge": ["bridge", "--mqtt", mosquitto.url, "--tick", tick_s],
            "worker-1": ["worker"],
            "worker-2": ["worker"],
            "writer": ["writer", "--data", folder],
        }
        parts = {
            name: ServiceProcess(
                [*command, "--kafka", kafka.address], folder / f"{name}.log", clock.environment()
            )
            for name, command in commands.items()
        }
        for part in parts.values():
            # Nothing is kept, so there is no reason to wait for a checkpoint.
            cleanup.callback(part.start().kill)
        for part in parts.values():
            part.wait_until_ready()
        print(f"Kafka: {kafka.address}", flush=True)
        registry = new_registry()
        registry.register(_CombinedMetrics(parts))
        threads = cleanup.enter_context(ThreadGroup(stop))
        threads.start("parts", lambda: _raise_if_a_part_exits(parts, stop))
        backend = Backend(store, input_log.append, clock, registry)
        yield RunningService(backend, Broker(mosquitto.host, mosquitto.port), threads)


def _raise_if_a_part_exits(parts: Mapping[str, ServiceProcess], stop: threading.Event) -> None:
    while not stop.wait(1):
        for name, part in parts.items():
            if not part.is_running:
                raise WattshedError(f"{name} has stopped:\n{part.log_tail()}")
