"""Load a worker's partitions, apply each record to them exactly once, and checkpoint them.

Faust, the stream-processing library that delivers the records, is not relied on to deliver each once. A
record that was already applied is skipped, and any that are missing are fetched directly from Kafka.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from wattshed_common.errors import WattshedError
from wattshed_stream.engine import EngineOptions, SnapshotError
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.checkpoints import CHECKPOINT_COMPRESSION, KafkaCheckpoints
from wattshed_stream.kafka.cluster import Cluster, KafkaUnavailableError
from wattshed_stream.kafka.notes import KafkaNotes
from wattshed_stream.kafka.outputs import OutputSender
from wattshed_stream.kafka.reading import bounds, header, read_range
from wattshed_stream.log.checkpoint import newest_first
from wattshed_stream.log.crash_guard import CrashGuard
from wattshed_stream.log.partition import Partition
from wattshed_stream.metrics.engine import EngineMetrics

log = logging.getLogger(__name__)

#: How long the producer waits for more outputs to send in one batch.
_LINGER_MS = 20
_LOSS_ADVICE = "Start a worker with --accept-loss to go on from what is left"


class _Clients(NamedTuple):
    """A host's Kafka clients. Checkpoints have their own, so that they do not delay inputs and outputs."""

    output_producer: Any
    input_consumer: Any
    checkpoint_producer: Any
    checkpoint_consumer: Any


class PartitionHost:
    """The partitions that one worker holds in memory. Create it with ``open_host``."""

    def __init__(
        self,
        cluster: Cluster,
        partitions: int,
        options: EngineOptions,
        metrics: EngineMetrics,
        clients: _Clients,
        accept_loss: bool,
        record_timeout_s: float,
    ) -> None:
        self._reader = clients.input_consumer
        self.loaded: dict[int, Partition] = {}
        self.checkpoints = KafkaCheckpoints(cluster, clients.checkpoint_producer, clients.checkpoint_consumer)
        self._cluster = cluster
        self._partitions = partitions
        self._options = options
        self._metrics = metrics
        self._accept_loss = accept_loss
        self._record_timeout_s = record_timeout_s
        self._notes = KafkaNotes(cluster, clients.checkpoint_producer, clients.input_consumer)
        self._guards: dict[int, CrashGuard] = {}
        self._outputs = OutputSender(cluster, clients.output_producer)
        self._damaged: dict[int, set[str]] = defaultdict(set)
        # This lock is held until a record's outputs are queued, so that no checkpoint is taken in between.
        self._processing = asyncio.Lock()
        self._is_in_mid_record = False
        self._last_handled_s = time.monotonic()
        metrics.fleet.partitions = self.loaded

    @property
    def idle_s(self) -> float:
        """How long it is since a delivered record was last being handled."""
        return 0.0 if self._processing.locked() else time.monotonic() - self._last_handled_s

    async def handle(self, record: Any, end_offset: int) -> None:
        """Apply a delivered record, first catching up to it if needed.

        ``record`` has the fields of aiokafka's ``ConsumerRecord``, with its timestamp in milliseconds.
        """
        async with self._processing:
            guard = self._guards.get(record.partition)
            if guard is None or guard.partition.offset < record.offset:
                guard = await self._load(record.partition, record.offset)
            if record.offset == guard.partition.offset:
                await self._apply(guard, record)
            guard.partition.end_offset = end_offset
            self._last_handled_s = time.monotonic()

    def keep_only(self, indexes: Collection[int]) -> None:
        """Drop the state of every partition that is not listed."""
        for index in self.loaded.keys() - set(indexes):
            del self.loaded[index]
        for index in self._guards.keys() - self.loaded.keys():
            del self._guards[index]

    async def checkpoint(self, partition: Partition) -> int:
        """Flush the outputs, store the partition's state, and return the offset to resume from."""
        with self._metrics.checkpoint_seconds.time():
            async with self._processing:
                self._require_no_partial_record()
                checkpoint = partition.checkpoint()
            await self._outputs.flush()
            await self.checkpoints.write(checkpoint)
        self._metrics.checkpoints.labels("written").inc()
        await self.checkpoints.prune(partition.index, self._damaged[partition.index])
        return checkpoint.manifest.offset

    async def catch_up(self, index: int, offset: int) -> Partition:
        """Load a partition's newest usable state, and replay its log at least as far as ``offset``."""
        return (await self._load(index, offset)).partition

    async def _load(self, index: int, offset: int) -> CrashGuard:
        topic_partition = TopicPartition(self._cluster.name(topics.INPUTS), index)
        first, end = await bounds(self._reader, topic_partition)
        partition = self.loaded[index] = await self._newest_state(index, first)
        if partition.offset > end:
            self._report_loss(
                f"the state of partition {index} is at offset {partition.offset}, but its log ends at {end}"
            )
            # The offset is about to go back, but the store needs the version of each output to keep rising.
            # Versions count from origin_ms. Clearing it makes the next record's time the new origin.
            partition.offset = first
            partition.origin_ms = 0
            self._damaged[index] |= (await self.checkpoints.manifests(index)).keys()
        if partition.offset < first:
            self._report_loss(
                f"offsets {partition.offset} to {first - 1} of partition {index} expired unprocessed"
            )
            self._metrics.skipped_records.inc(first - partition.offset)
            partition.offset = first
        partition.end_offset = end
        guard = CrashGuard(partition, await self._notes.read(index), self._record_timeout_s)
        if index in self.loaded:  # It may have been reassigned meanwhile.
            self._guards[index] = guard
        async for record in read_range(
            consumer=self._reader, topic_partition=topic_partition, start=partition.offset, end=offset
        ):
            # Offsets may jump over the markers of another producer's transactions.
            partition.offset = record.offset
            await self._apply(guard, record)
            await asyncio.sleep(0)
        if partition.offset < offset and (await bounds(self._reader, topic_partition))[0] > partition.offset:
            raise WattshedError(f"partition {index} expired while it was being read; lengthen its retention")
        partition.offset = max(partition.offset, offset)
        return guard

    async def _apply(self, guard: CrashGuard, record: Any) -> None:
        partition = guard.partition
        self._require_no_partial_record()
        self._is_in_mid_record = True
        if partitions := header(record, topics.SPLIT_HEADER):
            # Partitions were added at this record, so drop the sites that have moved to the new ones.
            partition.narrow(partition.index, partitions)
        outputs = await self._notes.apply(guard, record.value or b"", record.timestamp)
        await self._outputs.send(outputs, partition.index, partition.origin_ms, record.offset)
        self._is_in_mid_record = False

    def _require_no_partial_record(self) -> None:
        """Raise if a record's outputs were not all queued. Saving that state would lose them permanently."""
        if self._is_in_mid_record:
            raise KafkaUnavailableError(
                "a record was left half processed, so its partition must be loaded again"
            )

    async def _newest_state(self, index: int, first_offset: int) -> Partition:
        """Return the partition's state with the highest offset, whether in memory or in a checkpoint.

        If there is no usable state, return an empty partition.
        """
        loaded = self.loaded.get(index)
        found = await self.checkpoints.manifests(index)
        manifests = newest_first(manifest for manifest in found.values() if manifest)
        for manifest in manifests:
            if loaded and loaded.offset >= manifest.offset:
                break
            checkpoint = await self.checkpoints.read(manifest)
            try:
                partition = Partition(
                    index=index,
                    partitions=self._partitions,
                    options=self._options,
                    metrics=self._metrics,
                    checkpoint=checkpoint,
                )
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
        if loaded:
            return loaded
        if await self.checkpoints.manifests(index) != found:
            # The previous owner replaced the checkpoints while they were being read, so try again.
            return await self._newest_state(index, first_offset)
        partition = Partition(index, self._partitions, self._options, self._metrics)
        if found and (first_offset or any(manifest.inherited for manifest in manifests)):
            self._report_loss(f"partition {index} has no sound checkpoint, and its log lacks its sites' past")
            partition.engine.note_lost_state()
        return partition

    def _report_loss(self, loss: str) -> None:
        """Raise an error about lost data, or only log it if the operator has accepted the loss."""
        if not self._accept_loss:
            raise WattshedError(f"{loss}. {_LOSS_ADVICE}")
        log.error("%s; going on, as --accept-loss allows", loss)


@asynccontextmanager
async def open_host(
    cluster: Cluster,
    partitions: int,
    options: EngineOptions,
    metrics: EngineMetrics,
    accept_loss: bool = False,
    record_timeout_s: float = 0.0,
) -> AsyncIterator[PartitionHost]:
    """Connect to Kafka and yield a host that holds no partitions yet."""
    consumer_settings = {"auto_offset_reset": "none", "fetch_max_wait_ms": 50}
    async with (
        cluster.producer(linger_ms=_LINGER_MS) as producer,
        cluster.consumer(**consumer_settings) as reader,
        cluster.producer(CHECKPOINT_COMPRESSION) as checkpoint_writer,
        cluster.consumer(**consumer_settings) as checkpoint_reader,
    ):
        # Fetch the topics' metadata now. A producer that first needs it while Kafka is down gives up.
        for topic in topics.OUTPUTS:
            await producer.partitions_for(cluster.name(topic))
        for topic in (topics.SNAPSHOTS, topics.CHECKPOINTS, topics.ATTEMPTS):
            await checkpoint_writer.partitions_for(cluster.name(topic))
        clients = _Clients(
            output_producer=producer,
            input_consumer=reader,
            checkpoint_producer=checkpoint_writer,
            checkpoint_consumer=checkpoint_reader,
        )
        yield PartitionHost(
            cluster=cluster,
            partitions=partitions,
            options=options,
            metrics=metrics,
            clients=clients,
            accept_loss=accept_loss,
            record_timeout_s=record_timeout_s,
        )
