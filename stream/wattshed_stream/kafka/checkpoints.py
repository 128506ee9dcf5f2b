"""Checkpoints on Kafka: manifests in a compacted topic, and their chunks in one that we trim.

Every checkpoint has keys of its own. So a worker that wakes from a freeze and finishes an old one
overwrites nothing, and compaction has no stale value to prefer.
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
    KEPT,
    Checkpoint,
    Manifest,
    decode_manifest,
    encode_manifest,
    newest_first,
)

log = logging.getLogger(__name__)

#: State is mostly floats, on which zstd takes five times the CPU for a small gain.
CHECKPOINT_COMPRESSION = "snappy"


class KafkaCheckpoints:
    def __init__(self, cluster: Cluster, producer: Any, consumer: Any) -> None:
        self._cluster = cluster
        self._producer = producer
        self._consumer = consumer
        self._reading = asyncio.Lock()

    def _place(self, topic: str, partition: int) -> TopicPartition:
        return TopicPartition(self._cluster.name(topic), partition)

    async def manifests(self, partition: int) -> dict[str, Manifest | None]:
        """By id, with ``None`` for one that is damaged."""
        place = self._place(topics.CHECKPOINTS, partition)
        async with self._reading:
            records = read_range(self._consumer, place, *await bounds(self._consumer, place))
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
        place = self._place(topics.SNAPSHOTS, manifest.partition)
        async with self._reading:
            records = read_range(self._consumer, place, manifest.first_chunk, manifest.last_chunk + 1)
            chunks = [record.value or b"" async for record in records if record.key == manifest.id.encode()]
        return Checkpoint(manifest, chunks)

    async def write(self, checkpoint: Checkpoint) -> None:
        manifest, chunks = checkpoint
        sent = [
            await self._send(topics.SNAPSHOTS, manifest.partition, manifest.id, chunk) for chunk in chunks
        ]
        stored = await asyncio.gather(*sent)
        manifest = msgspec.structs.replace(
            manifest, first_chunk=stored[0].offset, last_chunk=stored[-1].offset
        )
        await (
            await self._send(topics.CHECKPOINTS, manifest.partition, manifest.id, encode_manifest(manifest))
        )

    async def prune(self, partition: int, damaged: Collection[str] = ()) -> None:
        """Drop all but the newest sound checkpoints, and with them what broken-off ones left behind."""
        found = await self.manifests(partition)
        kept = newest_first(
            manifest for manifest in found.values() if manifest and manifest.id not in damaged
        )[:KEPT]
        if not kept:
            return
        dropped = found.keys() - {manifest.id for manifest in kept}
        await asyncio.gather(*[await self._send(topics.CHECKPOINTS, partition, id, None) for id in dropped])
        before = RecordsToDelete(min(manifest.first_chunk for manifest in kept))
        try:
            # A new client each time: one that has outlived a broker does not find its way back.
            async with self._cluster.admin() as admin:
                await admin.delete_records({self._place(topics.SNAPSHOTS, partition): before})
        except WattshedError as error:
            log.warning("could not trim %s: %s", self._cluster.name(topics.SNAPSHOTS), error)

    async def _send(self, topic: str, partition: int, id: str, value: bytes | None) -> asyncio.Future:
        return await self._producer.send(self._cluster.name(topic), value, id.encode(), partition)
