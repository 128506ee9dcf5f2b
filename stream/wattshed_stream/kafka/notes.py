"""Keep each partition's notes on fatal messages in a compacted topic, which holds each key's last value."""

import asyncio
from typing import Any

from aiokafka import TopicPartition

from wattshed_common.messages.wire import Output
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster, KafkaUnavailableError
from wattshed_stream.kafka.reading import bounds, read_range
from wattshed_stream.log.crash_guard import CrashGuard, Note

_STORE_TIMEOUT_S = 60.0


class KafkaNotes:
    """Reads the notes of any partition's ``CrashGuard``, and stores those that it makes."""

    def __init__(self, cluster: Cluster, producer: Any, consumer: Any) -> None:
        self._cluster = cluster
        self._topic = cluster.name(topics.ATTEMPTS)
        self._producer = producer
        self._consumer = consumer

    async def read(self, index: int) -> dict[str, bytes]:
        place = TopicPartition(self._topic, index)
        records = read_range(self._consumer, place, *await bounds(self._consumer, place))
        return {record.key.decode(): record.value async for record in records if record.key and record.value}

    async def apply(self, guard: CrashGuard, record: bytes, written_ms: int) -> list[Output]:
        """Process a partition's next record through its guard, and return the outputs."""
        index = guard.partition.index
        loop = asyncio.get_running_loop()

        def store_from_thread(note: Note) -> None:
            try:
                asyncio.run_coroutine_threadsafe(self._store(index, note), loop).result(_STORE_TIMEOUT_S)
            except TimeoutError:
                raise KafkaUnavailableError(f"{self._cluster} did not confirm a write") from None

        if note := guard.note_before():
            await self._store(index, note)
        if guard.may_store_notes(record):
            # The engine cannot await, so it works in another thread while this one stores its notes.
            return await asyncio.to_thread(guard.apply, record, written_ms, store_from_thread)
        return guard.apply(record, written_ms, store_from_thread)

    async def _store(self, index: int, note: Note) -> None:
        await self._producer.send_and_wait(self._topic, note.value, note.key.encode(), index)
