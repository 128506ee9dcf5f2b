"""One Kafka node for the whole run, and ways to fill and measure its topics."""

import asyncio
import itertools
import os
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Self

from aiokafka import TopicPartition

from benchmarks.speed.homes import Copy, Originals
from wattshed.demo.servers.kafka import Kafka
from wattshed.demo.servers.service_process import WATTSHED, ServiceProcess
from wattshed_common.errors import WattshedError
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.checkpoints import CHECKPOINT_COMPRESSION, KafkaCheckpoints
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.log.checkpoint import FORMAT, Checkpoint, Manifest, checksum_of, into_chunks

#: So that a child can import this package.
IMPORT_PATH = {
    "PYTHONPATH": os.pathsep.join(filter(None, [str(Path(__file__).parents[2]), os.getenv("PYTHONPATH")]))
}
ON_LOG_TIME = (sys.executable, "-m", "benchmarks.speed.log_time")


class Rig:
    def __enter__(self) -> Self:
        self._opened = ExitStack()
        self.folder = Path(self._opened.enter_context(tempfile.TemporaryDirectory(prefix="wattshed-speed-")))
        self._numbers = itertools.count()
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    @cached_property
    def kafka(self) -> Kafka:
        return self._opened.enter_context(Kafka(self.folder / "kafka"))

    def new_service(self, partitions: int) -> Cluster:
        """Empty topics under a prefix of their own."""
        cluster = Cluster((self.kafka.address,), f"speed{next(self._numbers)}")
        asyncio.run(topics.ensure_topics(cluster, partitions))
        return cluster

    def part(
        self,
        cluster: Cluster,
        *arguments: object,
        program: Sequence[str] = WATTSHED,
        environment: Mapping[str, str] = {},
    ) -> ServiceProcess:
        command = [*arguments, "--kafka", self.kafka.address, "--prefix", cluster.prefix]
        log_path = self.folder / f"{arguments[0]}-{next(self._numbers)}.log"

        def start() -> ServiceProcess:
            part = ServiceProcess(command, log_path, {**IMPORT_PATH, **environment}, program)
            self._opened.callback(part.kill)
            return part.start().wait_until_ready()

        try:
            return start()
        except WattshedError:  # Now and then an outgoing connection takes the free port first.
            return start()

    def bytes_in(self, cluster: Cluster, *names: str) -> int:
        """As compressed on Kafka's disk."""
        data = self.folder / "kafka" / "data"
        return sum(log.stat().st_size for name in names for log in data.glob(f"{cluster.name(name)}-*/*.log"))


def store_checkpoints(cluster: Cluster, homes: Originals, shares: Sequence[Sequence[Copy]]) -> None:
    """Make it look as if a worker had learned these homes, a share to each partition."""

    async def store() -> None:
        async with cluster.producer(CHECKPOINT_COMPRESSION) as producer:
            for index, copies in enumerate(shares):
                chunks = list(into_chunks(homes.snapshot(index, copies)))
                manifest = Manifest(
                    FORMAT,
                    "copied",
                    index,
                    len(shares),
                    offset=0,
                    origin_ms=int(time.time() * 1000),
                    inherited=True,
                    chunks=len(chunks),
                    checksum=checksum_of(chunks),
                )
                await KafkaCheckpoints(cluster, producer, None).write(Checkpoint(manifest, chunks))

    asyncio.run(store())


def append(cluster: Cluster, records: Iterable[tuple[int, bytes]]) -> None:
    """Write each record to its partition of the input log."""

    async def send() -> None:
        async with cluster.producer(linger_ms=20) as producer:
            name = cluster.name(topics.INPUTS)
            await asyncio.gather(*[await producer.send(name, value, partition=at) for at, value in records])

    asyncio.run(send())


def record_count(cluster: Cluster, topic: str, partitions: int) -> int:
    async def count() -> int:
        async with cluster.consumer() as consumer:
            places = [TopicPartition(cluster.name(topic), index) for index in range(partitions)]
            return sum((await consumer.end_offsets(places)).values())

    return asyncio.run(count())
