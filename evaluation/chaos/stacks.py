"""The two services under test, each with its edge agents, kept running as a supervisor would."""

import asyncio
import os
import random
import sqlite3
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from evaluation.chaos.rigged import BROKEN_SITE_VARIABLE
from evaluation.chaos.scenario import EDGES, SPEED, Scenario
from evaluation.chaos.stage import FOLDER_VARIABLE, FaultTarget
from wattshed.demo.servers.kafka import Kafka
from wattshed.demo.servers.mosquitto import Mosquitto
from wattshed.demo.servers.postgres import Postgres
from wattshed.demo.servers.process import Process, free_port
from wattshed.demo.servers.service_process import ServiceProcess
from wattshed_common.messages.wire import Input
from wattshed_stream.embedded.log import SqliteLog
from wattshed_stream.embedded.service import LOG_FILE
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.kafka.log import KafkaLog
from wattshed_stream.kafka.reading import bounds, read_range
from wattshed_stream.store import Store, store_location

PARTITIONS = 4
SESSION_TIMEOUT_S = 4
PATIENCE_S = 240
_CHECKPOINT_S = 3
_TICK_S = 120
_RIGGED = (sys.executable, "-m", "evaluation.chaos.rigged")
#: Mosquitto's own defaults, with which it drops what a slow or absent bridge has not taken.
_LOSSY = ("max_queued_messages 1000", "max_inflight_messages 20", "persistence false")
_COMPACT_AT_ONCE = {
    "cleanup.policy": "compact",
    "segment.ms": "1000",
    "min.cleanable.dirty.ratio": "0.001",
    "delete.retention.ms": "1000",
}


class ChaosError(Exception):
    """The service broke a promise, or did not recover."""


class Stack:
    """What the faults act on."""

    store: Store
    broker_port: int

    def __init__(self, folder: Path, seed: int) -> None:
        self.folder = folder
        self.seed = seed
        self.chance = random.Random(seed)
        self.scenario = Scenario(seed)
        self.stage = FaultTarget(folder)
        self.stage.set_clock(0, self.scenario.start_s)
        self.processes: dict[str, Process] = {}
        #: Those that are down on purpose. Any other that ends is started again.
        self.held_down: set[str] = set()
        self.restarts: Counter[str] = Counter()
        self._opened = ExitStack()
        self._environment = {
            FOLDER_VARIABLE: str(folder),
            BROKEN_SITE_VARIABLE: self.scenario.broken_site,
            "PYTHONPATH": os.pathsep.join(
                filter(None, [str(Path(__file__).parents[2]), os.getenv("PYTHONPATH")])
            ),
        }

    def __enter__(self) -> "Stack":
        with ExitStack() as on_failure:
            on_failure.push(self)
            self._start_service()
            self._start_edges()
            self.stage.set_clock(SPEED)
            on_failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes.values():
            process.kill()
        self._opened.close()

    def _start_service(self) -> None:
        raise NotImplementedError

    def finish(self, closing_inputs: Sequence[Input]) -> list[list[bytes]]:
        """Stop taking input, log these last messages, and give every partition's whole log."""
        raise NotImplementedError

    def add_part(self, name: str, *arguments: object) -> Process:
        self.processes[name] = ServiceProcess(
            arguments, self.folder / f"{name}.log", self._environment, _RIGGED
        )
        return self.processes[name].start()

    def _start_edges(self) -> None:
        def start(name: str, module: str, *arguments: object) -> None:
            command = [sys.executable, "-m", f"evaluation.chaos.{module}", *map(str, arguments)]
            self.processes[name] = Process(command, self.folder / f"{name}.log", 0, self._environment).start()

        link_port = free_port()
        start("links", "relay", link_port, self.broker_port)
        for edge in range(EDGES):
            self.scenario.write_edge_files(self.folder / f"edge-{edge}", edge)
            start(f"edge-{edge}", "edge", self.folder / f"edge-{edge}", link_port, self.seed + edge)

    def named(self, kind: str) -> list[str]:
        return [name for name in self.processes if name.startswith(kind) and name not in self.held_down]

    def logged(self, kind: str, text: str) -> int:
        """How often processes of this kind have logged these words."""
        logs = (process.log_path for name, process in self.processes.items() if name.startswith(kind))
        return sum(path.read_text(errors="replace").count(text) for path in logs)

    def wait_until(self, what: str, is_so: Callable[[], object], every_s: float = 0.25) -> None:
        deadline_s = time.monotonic() + PATIENCE_S
        while not is_so():
            if time.monotonic() > deadline_s:
                raise ChaosError(f"waited {PATIENCE_S} s for {what}")
            for name, process in self.processes.items():
                if not process.is_running and name not in self.held_down:
                    self.restarts[name] += 1
                    process.start()
            time.sleep(every_s)

    def wait(self, seconds: float) -> None:
        until_s = time.monotonic() + seconds
        self.wait_until("time to pass", lambda: time.monotonic() > until_s, 0.1)

    @contextmanager
    def killed(self, *names: str) -> Iterator[None]:
        self.held_down |= set(names)
        for name in names:
            self.processes[name].kill()
        yield
        self.held_down -= set(names)
        for name in names:
            self.processes[name].start()


class KafkaStack(Stack):
    def _start_service(self) -> None:
        opened = self._opened.enter_context
        postgres, mosquitto = opened(Postgres()), opened(Mosquitto(self.folder / "mosquitto", _LOSSY))
        kafka = opened(Kafka(self.folder / "kafka"))
        self.processes |= {"postgres": postgres, "mosquitto": mosquitto, "kafka": kafka}
        self.broker_port, self.cluster = mosquitto.port, Cluster((kafka.address,))
        store_url = postgres.create_database("chaos")
        self.store = opened(Store(store_url))
        self._submit(self.scenario.opening)
        asyncio.run(self._compact_checkpoints_at_once())
        self.add_part(
            "bridge", "bridge", "--kafka", kafka.address, "--mqtt", mosquitto.url, "--tick", _TICK_S
        )
        self.add_part("writer", "writer", *self._group_options(), "--store", store_url)
        self.add_worker("worker-1")
        self.add_worker("worker-2")
        for process in self.processes.values():
            process.wait_until_ready()

    def _group_options(self) -> list[object]:
        return ["--kafka", self.cluster.servers[0], "--session-timeout", SESSION_TIMEOUT_S]

    def add_worker(self, name: str) -> Process:
        return self.add_part(name, "worker", *self._group_options(), "--checkpoint", _CHECKPOINT_S)

    def _submit(self, inputs: Sequence[Input]) -> None:
        with KafkaLog(self.cluster, PARTITIONS) as input_log:
            input_log.append(inputs)

    async def _compact_checkpoints_at_once(self) -> None:
        topic = ConfigResource(
            ConfigResourceType.TOPIC, self.cluster.name(topics.CHECKPOINTS), _COMPACT_AT_ONCE
        )
        async with self.cluster.admin() as admin:
            await admin.alter_configs([topic])

    def records(self, topic: str) -> list[list[Any]]:
        """All that each partition of a topic holds."""

        async def read() -> list[list[Any]]:
            async with self.cluster.consumer(auto_offset_reset="none", fetch_max_wait_ms=20) as consumer:
                places = [TopicPartition(self.cluster.name(topic), index) for index in range(PARTITIONS)]
                return [
                    [record async for record in read_range(consumer, place, *await bounds(consumer, place))]
                    for place in places
                ]

        return asyncio.run(read())

    def finish(self, closing_inputs: Sequence[Input]) -> list[list[bytes]]:
        self.held_down.add("bridge")
        self.processes["bridge"].stop()
        self._submit(closing_inputs)
        return [[record.value for record in partition] for partition in self.records(topics.INPUTS)]


class EmbeddedStack(Stack):
    # The service trims its log, and the verdict needs all of it.
    _KEEP_A_COPY = """
        CREATE TABLE copies (body BLOB);
        CREATE TRIGGER copy AFTER INSERT ON records WHEN new.written_ms AND NOT new.is_refused
        BEGIN INSERT INTO copies VALUES (new.body); END;
    """

    def _start_service(self) -> None:
        self._log_path = self.folder / "data" / LOG_FILE
        SqliteLog(self._log_path).close()
        with closing(sqlite3.connect(self._log_path)) as database:
            database.executescript(self._KEEP_A_COPY)
        self._submit(self.scenario.opening)
        self.store = self._opened.enter_context(Store(store_location(self._log_path.parent)))
        self.broker_port = free_port()
        self._options = ["--data", self._log_path.parent, "--checkpoint", _CHECKPOINT_S]
        self.add_part("serve", "serve", *self._options, "--mqtt-port", self.broker_port, "--tick", _TICK_S)
        self.processes["serve"].wait_until_ready()

    def _submit(self, inputs: Sequence[Input]) -> None:
        with closing(SqliteLog(self._log_path)) as input_log:
            input_log.append(inputs)

    def finish(self, closing_inputs: Sequence[Input]) -> list[list[bytes]]:
        self.processes["serve"].stop()
        self._submit(closing_inputs)
        with closing(sqlite3.connect(self._log_path)) as database:
            records = [body for (body,) in database.execute("SELECT body FROM copies ORDER BY rowid")]
        # On a port that no edge agent knows, so that it only works through its log.
        self.add_part("serve", "serve", *self._options, "--mqtt-port", 0, "--tick", 0)
        return [records]
