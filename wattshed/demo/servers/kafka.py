"""Apache Kafka on loopback: one node or several, run from jars that Maven fetches into a cache."""

import base64
import os
import subprocess
import tempfile
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from wattshed.demo.servers.process import LOOPBACK, Process, ServerMissingError, find_program, free_port
from wattshed_common.errors import WattshedError

KAFKA_VERSION = "4.1.2"
_MAVEN_COPY_GOAL = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
# With only Java's quick JIT compiler and a one-thread garbage collector, the broker starts in half the CPU
# time.
_JAVA_OPTIONS = ["-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]


def kafka_jars() -> Path:
    """The folder of Kafka's jars, fetched on first use."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wattshed"
    jars = cache / f"kafka-{KAFKA_VERSION}"
    if jars.is_dir():
        return jars
    maven = find_program("mvn", "install Maven (Debian's package maven), which fetches Apache Kafka")
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        pom = Path(scratch, "pom.xml")
        pom.write_bytes(Path(__file__).with_name("kafka-pom.xml").read_bytes())
        options = [f"-Dkafka.version={KAFKA_VERSION}", "-DincludeScope=runtime", "-DoutputDirectory=jars"]
        command = [maven, "--batch-mode", "--quiet", _MAVEN_COPY_GOAL, *options]
        fetch = subprocess.run(command, cwd=scratch, capture_output=True, text=True, check=False)
        if fetch.returncode:
            raise ServerMissingError(f"Maven could not fetch Apache Kafka:\n{fetch.stdout[-1500:]}")
        # The folder is renamed into place, so a broken fetch leaves nothing. The rename fails harmlessly if
        # another process has fetched the jars meanwhile.
        with suppress(OSError):
            Path(scratch, "jars").rename(jars)
    return jars


class Quorum(NamedTuple):
    """What the nodes of one cluster share: its id, and the address at which each node votes."""

    cluster_id: str
    controllers: tuple[str, ...]

    @classmethod
    def of(cls, nodes: int) -> Self:
        cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        return cls(cluster_id, tuple(f"{LOOPBACK}:{free_port()}" for _ in range(nodes)))


class Kafka(Process):
    """A Kafka node that keeps its data in ``folder``. Without a ``quorum`` it is the whole cluster.

    ``settings`` override those of ``_node_settings``. With ``secure_port``, a SASL_SSL listener named
    SECURE is added, and ``users`` are the names and passwords that may sign in there by SCRAM-SHA-512.
    """

    def __init__(
        self,
        folder: Path,
        settings: Mapping[str, object] = {},
        secure_port: int = 0,
        users: Mapping[str, str] = {},
        quorum: Quorum | None = None,
        node_id: int = 1,
    ) -> None:
        java = find_program("java", "install Java 17 or later (Debian's package default-jre-headless)")
        folder.mkdir(parents=True, exist_ok=True)
        folder = folder.resolve()
        port = free_port()
        properties = folder / "server.properties"
        quorum = quorum or Quorum.of(1)
        merged = _node_settings(folder / "data", port, secure_port, quorum, node_id) | dict(settings)
        properties.write_text("".join(f"{key}={value}\n" for key, value in merged.items()))
        self._launcher = [java, *_JAVA_OPTIONS, "-cp", f"{kafka_jars()}/*"]
        self._format_storage(properties, users, quorum.cluster_id)
        super().__init__([*self._launcher, "kafka.Kafka", properties], folder / "kafka.log", port)

    def _format_storage(self, properties: Path, users: Mapping[str, str], cluster_id: str) -> None:
        arguments = ["format", f"--cluster-id={cluster_id}", f"--config={properties}"]
        for name, password in users.items():
            arguments += ["--add-scram", f"SCRAM-SHA-512=[name={name},password={password}]"]
        command = [*self._launcher, "kafka.tools.StorageTool", *arguments]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            raise WattshedError(f"could not format Kafka's storage:\n{result.stderr[-1500:]}")

    def __exit__(self, *_: object) -> None:
        # The node's data is thrown away, and an orderly shutdown takes seconds.
        self.kill()

    @property
    def address(self) -> str:
        return f"{LOOPBACK}:{self.port}"


def _node_settings(
    data: Path, port: int, secure_port: int, quorum: Quorum, node_id: int
) -> dict[str, object]:
    controller = quorum.controllers[node_id - 1]
    voters = ",".join(f"{number}@{address}" for number, address in enumerate(quorum.controllers, start=1))
    listeners = f"PLAINTEXT://{LOOPBACK}:{port}"
    if secure_port:
        listeners += f",SECURE://{LOOPBACK}:{secure_port}"
    return {
        "process.roles": "broker,controller",
        "node.id": node_id,
        "controller.quorum.voters": voters,
        "controller.listener.names": "CONTROLLER",
        "listeners": f"{listeners},CONTROLLER://{controller}",
        "advertised.listeners": listeners,
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_SSL",
        "log.dirs": data,
        "auto.create.topics.enable": "false",
        "offsets.topic.replication.factor": len(quorum.controllers),
        "offsets.topic.num.partitions": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "transaction.state.log.num.partitions": 1,
        "group.initial.rebalance.delay.ms": 0,
        "group.min.session.timeout.ms": 1000,
        # A node restarted after a kill waits this long for its old registration to lapse.
        "broker.session.timeout.ms": 6000,
        "broker.heartbeat.interval.ms": 500,
        "log.cleaner.dedupe.buffer.size": 16 * 2**20,
        "log.cleaner.backoff.ms": 1000,
        "log.index.size.max.bytes": 2**20,
    }
