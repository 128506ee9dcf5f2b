"""Start the Kafka service or the embedded one with its edge agents, and restart any process that ends."""

import asyncio
import math
import os
import random
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from aiokafka import TopicPartition
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from evaluation.chaos.instrumented_service import BROKEN_SITE_VARIABLE
from evaluation.chaos.run_control import CLOCK_SPEED, FOLDER_VARIABLE, RunControl
from evaluation.chaos.scenario import EDGE_AGENTS, Scenario
from evaluation.site_life.ledger import SiteLedger
from wattshed.demo.servers.kafka import Kafka, Quorum
from wattshed.demo.servers.mosquitto import Mosquitto
from wattshed.demo.servers.postgres import Postgres
from wattshed.demo.servers.process import Process, free_port
from wattshed.demo.servers.service_process import WATTSHED, ServiceProcess
from wattshed_common.errors import WattshedError
from wattshed_common.messages.wire import Input
from wattshed_stream.embedded.log import SqliteLog
from wattshed_stream.embedded.service import LOG_FILE
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.kafka.log import KafkaLog
from wattshed_stream.kafka.reading import bounds, read_range
from wattshed_stream.store import Store, store_location

PARTITIONS = 4
# These periods are far shorter than in service, so that a run has many timeouts, checkpoints and ticks.
SESSION_TIMEOUT_S = 4
_CHECKPOINT_S = 3
#: The time between ticks, which are the messages that give the engine the time, in simulated seconds.
_TICK_S = 120
#: The longest wait for anything, in real seconds.
_TIMEOUT_S = 240
_INSTRUMENTED_WATTSHED = (sys.executable, "-m", "evaluation.chaos.instrumented_service")
#: Mosquitto's own defaults, with which it drops what a slow or absent bridge has not taken.
_LOSSY_MOSQUITTO = ("max_queued_messages 1000", "max_inflight_messages 20", "persistence false")
#: Topic settings that make Kafka compact within seconds.
_COMPACT_AT_ONCE = {
    "cleanup.policy": "compact",
    "segment.ms": "1000",
    "min.cleanable.dirty.ratio": "0.001",
    "delete.retention.ms": "1000",
}


class ChaosError(Exception):
    """The service broke one of its guarantees, or did not recover from a fault."""


class Stack:
    """All the processes of one run. They start when its ``with`` block begins, and are killed at its end."""

    store: Store
    broker_port: int
    #: The name of the process that serves the API.
    api_name: str

    def __init__(self, folder: Path, seed: int) -> None:
        self.folder = folder
        self.seed = seed
        self.rng = random.Random(seed)
        self.scenario = Scenario(seed)
        self.control = RunControl(folder)
        self.control.set_clock(speed=0, at_s=self.scenario.start_s)
        self.processes: dict[str, Process] = {}
        #: The names of the processes that must stay down. ``wait_until`` restarts any other that ends.
        self.stopped_on_purpose: set[str] = set()
        self.restarts: Counter[str] = Counter()
        #: The messages that a fault has made fatal. No other may be set aside, however often it is killed.
        self.expected_set_aside: list[str] = []
        #: What has been sent for each site that a fault has added to the scenario's.
        self.ledgers: dict[str, SiteLedger] = {}
        self._resources = ExitStack()
        repository = str(Path(__file__).parents[2])
        self._environment = {
            FOLDER_VARIABLE: str(folder),
            BROKEN_SITE_VARIABLE: self.scenario.broken_site,
            "PYTHONPATH": os.pathsep.join(filter(None, [repository, os.getenv("PYTHONPATH")])),
        }

    def __enter__(self) -> "Stack":
        with ExitStack() as on_failure:
            on_failure.push(self)
            self._start_service()
            self._start_edges()
            self.control.set_clock(speed=CLOCK_SPEED)
            on_failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes.values():
            process.kill()
        self._resources.close()

    def _start_service(self) -> None:
        raise NotImplementedError

    def append_to_log(self, inputs: Sequence[Input]) -> None:
        """Write straight to the input log, as one record for each partition."""
        self._submit(inputs)

    def _submit(self, inputs: Sequence[Input]) -> None:
        raise NotImplementedError

    def finish(self, closing_inputs: Sequence[Input]) -> list[list[bytes]]:
        """Stop taking readings, log these last inputs, and return each partition's whole input log."""
        raise NotImplementedError

    def restore_to_empty_service(self) -> None:
        """Back up the store, end the service, and start one that has nothing but the backup."""
        raise NotImplementedError

    def _copy_store(self, old_options: Sequence[object], new_options: Sequence[object]) -> None:
        backup = self.folder / "backup.jsonl.gz"
        for command, options in (("backup", old_options), ("restore", new_options)):
            arguments = [*WATTSHED, "store", command, str(backup), *map(str, options)]
            done = subprocess.run(arguments, capture_output=True, text=True, check=False)
            if done.returncode:
                raise ChaosError(f"store {command} failed: {done.stderr}")

    def start_command(self, name: str, arguments: Sequence[object]) -> Process:
        """Start ``wattshed`` with these arguments, as the process of this name."""
        self.processes[name] = ServiceProcess(
            arguments=arguments,
            log_path=self.folder / f"{name}.log",
            environment=self._environment,
            program=_INSTRUMENTED_WATTSHED,
        )
        return self.processes[name].start()

    def _start_edges(self) -> None:
        def start(name: str, module: str, arguments: Sequence[object]) -> None:
            command = [sys.executable, "-m", f"evaluation.chaos.{module}", *map(str, arguments)]
            self.processes[name] = Process(
                command=command, log_path=self.folder / f"{name}.log", port=0, environment=self._environment
            ).start()

        link_port = free_port()
        start("links", module="relay", arguments=[link_port, self.broker_port])
        for index in range(EDGE_AGENTS):
            name = f"edge-{index}"
            self.scenario.write_edge_files(self.folder / name, index)
            start(name, module="edge", arguments=[self.folder / name, link_port, self.seed + index])

    def active_names(self, kind: str) -> list[str]:
        """The names of the processes of a kind, such as ``worker``, except those stopped on purpose."""
        return [
            name for name in self.processes if name.startswith(kind) and name not in self.stopped_on_purpose
        ]

    def count_in_logs(self, text: str, kind: str = "") -> int:
        """How often this text appears in the logs of all processes, or of those of one kind."""
        logs = (process.log_path for name, process in self.processes.items() if name.startswith(kind))
        return sum(path.read_text(errors="replace").count(text) for path in logs)

    def wait_until(
        self, what: str, condition: Callable[[], object], poll_s: float = 0.25, timeout_s: float = _TIMEOUT_S
    ) -> None:
        """Wait for a true result, restarting processes that end. ``what`` is for the error on a timeout."""
        deadline_s = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > deadline_s:
                raise ChaosError(f"waited {timeout_s:.0f} s for {what}")
            for name, process in self.processes.items():
                if not process.is_running and name not in self.stopped_on_purpose:
                    self.restarts[name] += 1
                    process.start()
            time.sleep(poll_s)

    def wait(self, seconds: float) -> None:
        """Let real time pass, restarting processes that end."""
        until_s = time.monotonic() + seconds
        self.wait_until("time to pass", lambda: time.monotonic() > until_s, poll_s=0.1, timeout_s=math.inf)

    def fast_forward(self, simulated_s: float, real_s: float) -> None:
        """Advance the clock by ``simulated_s`` in about ``real_s``. Edge agents send a burst of readings."""
        until_s = self.control.now_s() + simulated_s
        self.control.set_clock(speed=simulated_s / real_s)
        self.wait_until("the clock", lambda: self.control.now_s() >= until_s, poll_s=0.02)
        self.control.set_clock(speed=CLOCK_SPEED)

    def stop_for_good(self, *names: str) -> None:
        """Ask these processes to stop, and do not start them again."""
        self.stopped_on_purpose |= set(names)
        for name in names:
            self.processes[name].stop()

    @contextmanager
    def killed(self, *names: str) -> Iterator[None]:
        """Kill these processes, and start them again at the end of the ``with`` block."""
        self.stopped_on_purpose |= set(names)
        for name in names:
            self.processes[name].kill()
        yield
        self.stopped_on_purpose -= set(names)
        for name in names:
            self.processes[name].start()


class KafkaStack(Stack):
    """Mosquitto, a bridge, Kafka, two workers, a writer, PostgreSQL and the API."""

    cluster: Cluster
    api_name = "api"

    def _start_service(self) -> None:
        enter = self._resources.enter_context
        self._postgres = postgres = enter(Postgres())
        mosquitto = enter(Mosquitto(self.folder / "mosquitto", _LOSSY_MOSQUITTO))
        self.processes |= {"postgres": postgres, "mosquitto": mosquitto}
        self._start_kafka()
        self.broker_port = mosquitto.port
        self._store_url = postgres.create_database("chaos")
        self.store = enter(Store(self._store_url))
        self._submit(self.scenario.opening_inputs)
        asyncio.run(self._compact_checkpoints_at_once())
        self._mqtt_url = mosquitto.url
        self._start_parts()

    def _start_parts(self) -> None:
        self._start_part("bridge", "--mqtt", self._mqtt_url, "--tick", _TICK_S)
        self._add_writer("writer")
        self._start_part("api", "--store", self._store_url)
        self.add_worker("worker-1")
        self.add_worker("worker-2")
        for process in self.processes.values():
            process.wait_until_ready()

    def _start_kafka(self) -> None:
        self._start_one_node(self.folder / "kafka")

    def _start_one_node(self, folder: Path) -> None:
        kafka = self.processes["kafka"] = self._resources.enter_context(Kafka(folder))
        self.cluster = Cluster((kafka.address,))

    def restore_to_empty_service(self) -> None:
        old_url, self._store_url = self._store_url, self._postgres.create_database("restored")
        self._copy_store(["--store", old_url], ["--store", self._store_url])
        for name in list(self.processes):
            if name.startswith(("kafka", "bridge", "worker", "writer", "api")):
                self.processes.pop(name).kill()
                self.stopped_on_purpose.discard(name)
        self.store = self._resources.enter_context(Store(self._store_url))
        self._start_one_node(self.folder / "new-kafka")
        self._start_parts()

    def _start_part(self, name: str, *options: object) -> Process:
        """Start the command that ``name`` begins with."""
        command = name.partition("-")[0]
        return self.start_command(name, [command, "--kafka", ",".join(self.cluster.servers), *options])

    def add_worker(self, name: str) -> Process:
        return self._start_part(name, "--session-timeout", SESSION_TIMEOUT_S, "--checkpoint", _CHECKPOINT_S)

    def _add_writer(self, name: str) -> None:
        self._start_part(name, "--session-timeout", SESSION_TIMEOUT_S, "--store", self._store_url)

    def add_second_copies(self) -> list[str]:
        """Start one more of each part, and return their names. The bridge has an MQTT broker of its own."""
        names = [f"{kind}-{len(self.processes)}" for kind in ("worker", "writer", "api", "bridge")]
        worker, writer, api, bridge = names
        mosquitto = self._resources.enter_context(Mosquitto(self.folder / f"mosquitto-of-{bridge}"))
        self.add_worker(worker)
        self._add_writer(writer)
        self._start_part(api, "--store", self._store_url)
        self._start_part(bridge, "--mqtt", mosquitto.url, "--tick", _TICK_S)
        return names

    def _submit(self, inputs: Sequence[Input]) -> None:
        with KafkaLog(self.cluster, PARTITIONS) as input_log:
            input_log.append(inputs)

    async def _compact_checkpoints_at_once(self) -> None:
        # Kafka resets every setting that the request leaves out.
        settings = _COMPACT_AT_ONCE | {"min.insync.replicas": str(max(1, len(self.cluster.servers) - 1))}
        topic = ConfigResource(ConfigResourceType.TOPIC, self.cluster.name(topics.CHECKPOINTS), settings)
        async with self.cluster.admin() as admin:
            await admin.alter_configs([topic])

    def records(self, topic: str) -> list[list[Any]]:
        """Every Kafka record in each partition of a topic."""

        async def read() -> list[list[Any]]:
            async with self.cluster.consumer(auto_offset_reset="none", fetch_max_wait_ms=20) as consumer:
                by_partition = []
                for index in range(PARTITIONS):
                    partition = TopicPartition(self.cluster.name(topic), index)
                    first, end = await bounds(consumer, partition)
                    by_partition.append(
                        [record async for record in read_range(consumer, partition, first, end)]
                    )
                return by_partition

        return asyncio.run(read())

    def finish(self, closing_inputs: Sequence[Input]) -> list[list[bytes]]:
        self.stop_for_good("bridge", "api")
        self._submit(closing_inputs)
        return [[record.value for record in partition] for partition in self.records(topics.INPUTS)]


class ThreeNodeStack(KafkaStack):
    """The same on a Kafka cluster of three nodes, of which the last is late for the first start."""

    def _start_kafka(self) -> None:
        quorum = Quorum.of(3)
        nodes = [
            Kafka(self.folder / f"kafka-{number}", quorum=quorum, node_id=number) for number in (1, 2, 3)
        ]
        self.processes |= {f"kafka-{number}": node for number, node in enumerate(nodes, start=1)}
        self.cluster = Cluster(tuple(node.address for node in nodes))
        for node in [nodes[0].start(), nodes[1].start()]:
            node.wait_until_ready()
        # One address alone does not show the size of the cluster.
        refusal = _refusal_to_create_topics(Cluster((nodes[0].address,)))
        if "needs 3 replicas" not in refusal:
            raise ChaosError(f"the topics were not refused for lack of a node: {refusal or 'no error'}")
        nodes[2].start().wait_until_ready()
        self.wait_until("the topics", lambda: not _refusal_to_create_topics(self.cluster))


def _refusal_to_create_topics(cluster: Cluster) -> str:
    try:
        asyncio.run(topics.ensure_topics(cluster, PARTITIONS))
    except WattshedError as error:
        return str(error)
    return ""


class EmbeddedStack(Stack):
    """``wattshed serve``, which has its own MQTT broker, SQLite log and SQLite store."""

    api_name = "serve"
    # The service trims its log, and the final check needs all of it.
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
        self._submit(self.scenario.opening_inputs)
        self.store = self._resources.enter_context(Store(store_location(self._log_path.parent)))
        self.broker_port = free_port()
        self._options = ["--data", self._log_path.parent, "--checkpoint", _CHECKPOINT_S]
        self.start_command(
            "serve", ["serve", *self._options, "--mqtt-port", self.broker_port, "--tick", _TICK_S]
        )
        self.processes["serve"].wait_until_ready()

    def append_to_log(self, inputs: Sequence[Input]) -> None:
        with self.killed("serve"):  # Only one process can have the log open.
            self._submit(inputs)

    def _submit(self, inputs: Sequence[Input]) -> None:
        with closing(SqliteLog(self._log_path)) as input_log:
            input_log.append(inputs)

    def finish(self, closing_inputs: Sequence[Input]) -> list[list[bytes]]:
        self.processes["serve"].stop()
        self._submit(closing_inputs)
        with closing(sqlite3.connect(self._log_path)) as database:
            records = [body for (body,) in database.execute("SELECT body FROM copies ORDER BY rowid")]
        # Restarted on a port that no edge agent knows, so that it only processes what is in its log.
        self.start_command("serve", ["serve", *self._options, "--mqtt-port", 0, "--tick", 0])
        return [records]

    def restore_to_empty_service(self) -> None:
        data = self.folder / "new-data"
        self._copy_store(["--data", self._log_path.parent], ["--data", data])
        self.processes["serve"].kill()
        self.store = self._resources.enter_context(Store(store_location(data)))
        self.start_command(
            "serve", ["serve", "--data", data, "--mqtt-port", self.broker_port, "--tick", _TICK_S]
        )
