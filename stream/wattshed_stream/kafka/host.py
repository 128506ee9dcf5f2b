"""Holds a worker's partitions: loads them, feeds them each record exactly once, and checkpoints them.

It takes nothing on trust from whoever delivers records. One that it has seen is skipped, and if
some are missing it fetches them itself.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import TopicPartition

from wattshed_common.errors import WattshedError
from wattshed_stream.engine import EngineOptions, SnapshotError
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.checkpoints import CHECKPOINT_COMPRESSION, KafkaCheckpoints
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.kafka.outputs import OutputSender
from wattshed_stream.kafka.reading import bounds, header, read_range
from wattshed_stream.log.checkpoint import newest_first
from wattshed_stream.log.partition import Partition
from wattshed_stream.metrics.engine import EngineMetrics

log = logging.getLogger(__name__)

_LINGER_MS = 20
_ADVICE = "Start a worker with --accept-loss to go on from what is left"


class PartitionHost:
    def __init__(
        self,
        cluster: Cluster,
        partitions: int,
        options: EngineOptions,
        metrics: EngineMetrics,
        clients: tuple[Any, Any, Any, Any],
        accept_loss: bool,
    ) -> None:
        producer, self._reader, checkpoint_writer, checkpoint_reader = clients
        self.held: dict[int, Partition] = {}
        self.checkpoints = KafkaCheckpoints(cluster, checkpoint_writer, checkpoint_reader)
        self._cluster = cluster
        self._partitions = partitions
        self._options = options
        self._metrics = metrics
        self._accept_loss = accept_loss
        self._outputs = OutputSender(cluster, producer)
        self._damaged: dict[int, set[str]] = defaultdict(set)
        # Held from a record's processing until its outputs are queued, so no checkpoint comes between.
        self._processing = asyncio.Lock()
        self._is_in_mid_record = False
        metrics.fleet.partitions = self.held

    async def handle(self, record: Any, end_offset: int) -> None:
        """``record`` has the fields of aiokafka's, with its timestamp in milliseconds."""
        async with self._processing:
            partition = self.held.get(record.partition)
            if partition is None or partition.offset < record.offset:
                partition = await self.catch_up(record.partition, record.offset)
            if record.offset == partition.offset:
                await self._apply(partition, record)
            partition.end_offset = end_offset

    def keep_only(self, indexes: Collection[int]) -> None:
        for index in self.held.keys() - set(indexes):
            del self.held[index]

    async def checkpoint(self, partition: Partition) -> int:
        """Store its outputs and then its state, and give the offset from which to go on."""
        with self._metrics.checkpoint_seconds.time():
            async with self._processing:
                self._check_whole()
                checkpoint = partition.checkpoint()
            await self._outputs.flush()
            await self.checkpoints.write(checkpoint)
        self._metrics.checkpoints.labels("written").inc()
        await self.checkpoints.prune(partition.index, self._damaged[partition.index])
        return checkpoint.manifest.offset

    async def catch_up(self, index: int, offset: int) -> Partition:
        """Bring a partition at least as far as ``offset``, from the best state there is."""
        place = TopicPartition(self._cluster.name(topics.INPUTS), index)
        first, end = await bounds(self._reader, place)
        partition = self.held[index] = await self._best_state(index, first)
        if partition.offset > end:
            self._lose(
                f"the state of partition {index} is at offset {partition.offset}, but its log ends at {end}"
            )
            # A later origin keeps versions rising, though offsets go back.
            partition.offset, partition.origin_ms = first, 0
            self._damaged[index] |= (await self.checkpoints.manifests(index)).keys()
        if partition.offset < first:
            self._lose(f"offsets {partition.offset} to {first - 1} of partition {index} expired unprocessed")
            self._metrics.skipped_records.inc(first - partition.offset)
            partition.offset = first
        partition.end_offset = end
        async for record in read_range(self._reader, place, partition.offset, offset):
            # Offsets may jump over the markers of another producer's transactions.
            partition.offset = record.offset
            await self._apply(partition, record)
            await asyncio.sleep(0)
        if partition.offset < offset and (await bounds(self._reader, place))[0] > partition.offset:
            raise WattshedError(f"partition {index} expired while it was being read; lengthen its retention")
        partition.offset = max(partition.offset, offset)
        return partition

    async def _apply(self, partition: Partition, record: Any) -> None:
        self._check_whole()
        self._is_in_mid_record = True
        if partitions := header(record, topics.SPLIT_HEADER):
            partition.narrow(partition.index, partitions)
        outputs = partition.apply(record.value or b"", record.timestamp)
        await self._outputs.send(outputs, partition.index, partition.origin_ms, record.offset)
        self._is_in_mid_record = False

    def _check_whole(self) -> None:
        """State that is ahead of its outputs must never be saved, or they would be lost for good."""
        if self._is_in_mid_record:
            raise WattshedError("a record was left half processed, so this worker must start again")

    async def _best_state(self, index: int, first_offset: int) -> Partition:
        held = self.held.get(index)
        found = await self.checkpoints.manifests(index)
        manifests = newest_first(manifest for manifest in found.values() if manifest)
        for manifest in manifests:
            if held and held.offset >= manifest.offset:
                break
            checkpoint = await self.checkpoints.read(manifest)
            try:
                partition = Partition(index, self._partitions, self._options, self._metrics, checkpoint)
            except SnapshotError as error:
                log.error("partition %d: the checkpoint at %d is damaged: %s", index, manifest.offset, error)
                self._metrics.checkpoints.labels("damaged").inc()
                self._damaged[index].add(manifest.id)
                continue
            log.info(
                "partition %d: %d sites at offset %d", index, partition.engine.site_count, partition.offset
            )
            self._metrics.checkpoints.labels("restored").inc()
            return partition
        if held:
            return held
        if await self.checkpoints.manifests(index) != found:
            # The former owner was still replacing them.
            return await self._best_state(index, first_offset)
        if found and (first_offset or any(manifest.inherited for manifest in manifests)):
            self._lose(f"partition {index} has no sound checkpoint, and its log lacks its sites' past")
        return Partition(index, self._partitions, self._options, self._metrics)

    def _lose(self, what: str) -> None:
        if not self._accept_loss:
            raise WattshedError(f"{what}. {_ADVICE}")
        log.error("%s; going on, as --accept-loss allows", what)


@asynccontextmanager
async def open_host(
    cluster: Cluster,
    partitions: int,
    options: EngineOptions,
    metrics: EngineMetrics,
    accept_loss: bool = False,
) -> AsyncIterator[PartitionHost]:
    reading = {"auto_offset_reset": "none", "fetch_max_wait_ms": 50}
    async with (
        cluster.producer(linger_ms=_LINGER_MS) as producer,
        cluster.consumer(**reading) as reader,
        cluster.producer(CHECKPOINT_COMPRESSION) as checkpoint_writer,
        cluster.consumer(**reading) as checkpoint_reader,
    ):
        # Learn these now: a producer that first needs a topic while Kafka is down gives up on it.
        for topic in topics.OUTPUTS:
            await producer.partitions_for(cluster.name(topic))
        for topic in (topics.SNAPSHOTS, topics.CHECKPOINTS):
            await checkpoint_writer.partitions_for(cluster.name(topic))
        clients = producer, reader, checkpoint_writer, checkpoint_reader
        yield PartitionHost(cluster, partitions, options, metrics, clients, accept_loss)
