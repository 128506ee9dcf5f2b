"""The Kafka node and the folder that all parts of a run share, and functions to fill and count its topics."""

import asyncio
import itertools
import os
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Self

from aiokafka import TopicPartition

from benchmarks.speed.fleet import CopiedHome, TemplateHomes
from wattshed.demo.servers.kafka import Kafka
from wattshed.demo.servers.service_process import WATTSHED, ServiceProcess
from wattshed_common.errors import WattshedError
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.checkpoints import CHECKPOINT_COMPRESSION, KafkaCheckpoints
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.log.checkpoint import FORMAT, Checkpoint, Manifest, checksum_of, into_chunks

_REPOSITORY = str(Path(__file__).parents[2])
#: Lets a child process import this package.
CHILD_ENVIRONMENT = {"PYTHONPATH": os.pathsep.join(filter(None, [_REPOSITORY, os.getenv("PYTHONPATH")]))}


class Testbed:
    """Starts Kafka when it is first needed. All that it starts is stopped when its ``with`` block ends."""

    def __enter__(self) -> Self:
        self._resources = ExitStack()
        self.folder = Path(
            self._resources.enter_context(tempfile.TemporaryDirectory(prefix="wattshed-speed-"))
        )
        self._numbers = itertools.count()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @cached_property
    def kafka(self) -> Kafka:
        return self._resources.enter_context(Kafka(self.folder / "kafka"))

    def new_topics(self, partition_count: int) -> Cluster:
        """Create the empty topics of a new service, under a prefix of their own."""
        cluster = Cluster((self.kafka.address,), f"speed{next(self._numbers)}")
        asyncio.run(topics.ensure_topics(cluster, partition_count))
        return cluster

    def start_command(
        self,
        cluster: Cluster,
        *arguments: object,
        program: Sequence[str] = WATTSHED,
        environment: Mapping[str, str] = {},
    ) -> ServiceProcess:
        """Start ``wattshed`` with these arguments on this service's topics, and wait until it is ready."""
        command = [*arguments, "--kafka", self.kafka.address, "--prefix", cluster.prefix]
        log_path = self.folder / f"{arguments[0]}-{next(self._numbers)}.log"

        def start() -> ServiceProcess:
            process = ServiceProcess(
                command, log_path, environment={**CHILD_ENVIRONMENT, **environment}, program=program
            )
            self._resources.callback(process.kill)
            return process.start().wait_until_ready()

        try:
            return start()
        except WattshedError:
            # Try once more, because an outgoing connection sometimes takes the port that was chosen for the
            # process before the process can listen on it.
            return start()

    def bytes_on_disk(self, cluster: Cluster, *topic_names: str) -> int:
        """The compressed size of these topics."""
        data_folder = self.folder / "kafka" / "data"
        segments = (
            path for name in topic_names for path in data_folder.glob(f"{cluster.name(name)}-*/*.log")
        )
        return sum(segment.stat().st_size for segment in segments)


def store_checkpoints(
    cluster: Cluster, templates: TemplateHomes, partitions: Sequence[Sequence[CopiedHome]]
) -> None:
    """Write a checkpoint for each partition, as if a worker had already learned its homes."""

    async def store() -> None:
        async with cluster.producer(CHECKPOINT_COMPRESSION) as producer:
            for index, homes in enumerate(partitions):
                chunks = list(into_chunks(templates.snapshot(index, homes)))
                manifest = Manifest(
                    format=FORMAT,
                    id="copied",
                    partition=index,
                    partitions=len(partitions),
                    offset=0,
                    origin_ms=int(time.time() * 1000),
                    inherited=True,
                    chunks=len(chunks),
                    checksum=checksum_of(chunks),
                )
                await KafkaCheckpoints(cluster=cluster, producer=producer, consumer=None).write(
                    Checkpoint(manifest, chunks)
                )

    asyncio.run(store())


def append_inputs(cluster: Cluster, records: Iterable[tuple[int, bytes]]) -> None:
    """Write to the input log. Each record is given as its partition and its bytes."""

    async def send() -> None:
        async with cluster.producer(linger_ms=20) as producer:
            name = cluster.name(topics.INPUTS)
            deliveries = [await producer.send(name, value, partition=index) for index, value in records]
            await asyncio.gather(*deliveries)

    asyncio.run(send())


def record_count(cluster: Cluster, topic: str, partition_count: int) -> int:
    """How many records have been written to a topic."""

    async def count() -> int:
        async with cluster.consumer() as consumer:
            partitions = [TopicPartition(cluster.name(topic), index) for index in range(partition_count)]
            return sum((await consumer.end_offsets(partitions)).values())

    return asyncio.run(count())
