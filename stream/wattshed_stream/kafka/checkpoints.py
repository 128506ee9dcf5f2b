"""Store checkpoints in Kafka.

A checkpoint is a partition's saved state, as chunks of bytes and a manifest that describes them. Chunks go in
a topic that we trim. Manifests go in a compacted topic, in which Kafka keeps only each key's last value.

Each checkpoint has its own key. A stalled worker that finishes an old checkpoint late therefore overwrites
nothing, and compaction cannot keep its stale value in place of a newer one.
"""

import asyncio
import logging
from collections.abc import Collection
from typing import Any

import msgspec
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from wattshed_common.errors import WattshedError
from wattshed_stream.engine import SnapshotError
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.kafka.reading import bounds, read_range
from wattshed_stream.log.checkpoint import (
    CHECKPOINTS_KEPT,
    Checkpoint,
    Manifest,
    decode_manifest,
    encode_manifest,
    newest_first,
)

log = logging.getLogger(__name__)

#: The state is mostly floats, on which zstd compression takes five times snappy's CPU time for little gain.
CHECKPOINT_COMPRESSION = "snappy"


class KafkaCheckpoints:
    """Reads, writes and prunes the checkpoints of any partition."""

    def __init__(self, cluster: Cluster, producer: Any, consumer: Any) -> None:
        self._cluster = cluster
        self._producer = producer
        self._consumer = consumer
        self._consumer_lock = asyncio.Lock()

    def _topic_partition(self, topic: str, partition: int) -> TopicPartition:
        return TopicPartition(self._cluster.name(topic), partition)

    async def manifests(self, partition: int) -> dict[str, Manifest | None]:
        """Return the partition's manifests by id, with ``None`` for a damaged one."""
        topic_partition = self._topic_partition(topics.CHECKPOINTS, partition)
        async with self._consumer_lock:
            start, end = await bounds(self._consumer, topic_partition)
            records = read_range(self._consumer, topic_partition, start, end)
            latest = {record.key: record.value async for record in records}
        found: dict[str, Manifest | None] = {}
        for key, stored in latest.items():
            if stored is not None:
                try:
                    found[key.decode()] = decode_manifest(stored)
                except SnapshotError:
                    found[key.decode()] = None
        return found

    async def read(self, manifest: Manifest) -> Checkpoint:
        topic_partition = self._topic_partition(topics.SNAPSHOTS, manifest.partition)
        async with self._consumer_lock:
            records = read_range(
                consumer=self._consumer,
                topic_partition=topic_partition,
                start=manifest.first_chunk,
                end=manifest.last_chunk + 1,
            )
            chunks = [record.value or b"" async for record in records if record.key == manifest.id.encode()]
        return Checkpoint(manifest, chunks)

    async def write(self, checkpoint: Checkpoint) -> None:
        """Store the chunks, and once Kafka has confirmed them, the manifest."""
        manifest, chunks = checkpoint
        sent = [
            await self._send(
                topic=topics.SNAPSHOTS, partition=manifest.partition, checkpoint_id=manifest.id, value=chunk
            )
            for chunk in chunks
        ]
        stored = await asyncio.gather(*sent)
        manifest = msgspec.structs.replace(
            manifest, first_chunk=stored[0].offset, last_chunk=stored[-1].offset
        )
        confirmation = await self._send(
            topic=topics.CHECKPOINTS,
            partition=manifest.partition,
            checkpoint_id=manifest.id,
            value=encode_manifest(manifest),
        )
        await confirmation

    async def prune(self, partition: int, damaged: Collection[str] = ()) -> None:
        """Delete all but the newest undamaged checkpoints, and any chunks left by interrupted writes."""
        found = await self.manifests(partition)
        undamaged = (manifest for manifest in found.values() if manifest and manifest.id not in damaged)
        kept = newest_first(undamaged)[:CHECKPOINTS_KEPT]
        if not kept:
            return
        dropped = found.keys() - {manifest.id for manifest in kept}
        deletions = [
            await self._send(topics.CHECKPOINTS, partition, checkpoint_id, value=None)
            for checkpoint_id in dropped
        ]
        await asyncio.gather(*deletions)
        before = RecordsToDelete(min(manifest.first_chunk for manifest in kept))
        try:
            # Use a new admin client each time, because one does not reconnect after its broker restarts.
            async with self._cluster.admin() as admin:
                await admin.delete_records({self._topic_partition(topics.SNAPSHOTS, partition): before})
        except WattshedError as error:
            log.warning("could not trim %s: %s", self._cluster.name(topics.SNAPSHOTS), error)

    async def _send(
        self, topic: str, partition: int, checkpoint_id: str, value: bytes | None
    ) -> asyncio.Future:
        """Queue a record, and return the future of its confirmation. A value of ``None`` deletes the key."""
        return await self._producer.send(self._cluster.name(topic), value, checkpoint_id.encode(), partition)
