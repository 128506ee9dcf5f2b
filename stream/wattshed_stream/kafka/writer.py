"""Copies the output topics into the store, and commits its offsets only afterwards."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from aiokafka.errors import KafkaError
from prometheus_client import CollectorRegistry, Counter, Gauge

from wattshed_common.messages.wire import decode_outputs
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.kafka.reading import header
from wattshed_stream.log.dead_letters import unpack
from wattshed_stream.store import Store
from wattshed_stream.store.sink import Batch, Recorder

log = logging.getLogger(__name__)

_MOST_RECORDS = 200
#: With little to write, waiting this long lets many records share one transaction.
_GATHER_S = 0.1


class Writer:
    def __init__(
        self, cluster: Cluster, store: Store, now_s: Callable[[], float], registry: CollectorRegistry
    ) -> None:
        self._cluster = cluster
        self._recorder = Recorder(store, now_s, registry)
        self._is_started = False
        self._next_offsets: dict[Any, int] = {}
        self._unstored_since_s: float | None = None
        self._unreadable = Counter("wattshed_writer_dead_letters", "Unreadable outputs", registry=registry)
        self._skipped = Counter(
            "wattshed_writer_skipped_records", "Outputs that had expired unstored", registry=registry
        )
        self._lag = Gauge("wattshed_writer_lag_records", "Output records not yet stored", registry=registry)
        waited = Gauge(
            "wattshed_writer_lag_seconds", "Age of the oldest record being stored", registry=registry
        )
        waited.set_function(lambda: time.time() - (self._unstored_since_s or time.time()))

    def problems(self) -> list[str]:
        trouble = self._recorder.trouble if self._is_started else "starting"
        return [trouble] if trouble else []

    async def run(self, stop: threading.Event, partitions: int, session_timeout_s: float) -> None:
        await topics.ensure_topics(self._cluster, partitions)
        async with self._cluster.consumer(
            group_id=self._cluster.name(topics.WRITERS_GROUP),
            auto_offset_reset="earliest",
            session_timeout_ms=int(session_timeout_s * 1000),
            heartbeat_interval_ms=int(min(session_timeout_s / 4, 1.0) * 1000),
            fetch_max_wait_ms=200,
        ) as consumer:
            consumer.subscribe([self._cluster.name(topic) for topic in topics.OUTPUTS])
            self._is_started = True
            while not stop.is_set():
                fetched = await consumer.getmany(timeout_ms=300, max_records=_MOST_RECORDS)
                records = [record for some in fetched.values() for record in some]
                await self._note_expired(consumer, fetched)
                if records and await self._store(records, stop):
                    await self._commit(
                        consumer, {place: some[-1].offset + 1 for place, some in fetched.items()}
                    )
                await self._measure_lag(consumer)
                if len(records) < _MOST_RECORDS:
                    await asyncio.sleep(_GATHER_S)

    async def _store(self, records: list[Any], stop: threading.Event) -> bool:
        batches: list[Batch] = []
        for record in records:
            outputs, refused = unpack(
                record.value or b"", decode_outputs, record.timestamp / 1000, record.topic
            )
            batches.append(([*outputs, *refused], header(record, topics.VERSION_HEADER) or 0))
            self._unreadable.inc(len(refused))
        self._unstored_since_s = min(record.timestamp for record in records) / 1000
        try:
            # In a thread, so that heartbeats go on while the database is slow or away.
            return await asyncio.to_thread(self._recorder.record, batches, stop)
        finally:
            self._unstored_since_s = None

    async def _note_expired(self, consumer: Any, fetched: dict[Any, list[Any]]) -> None:
        """A consumer whose place has been deleted moves on to the oldest record, without a word."""
        for place, records in fetched.items():
            if records[0].offset > self._next_offsets.get(place, 0):
                committed = await consumer.committed(place) or 0
                oldest = (await consumer.beginning_offsets([place]))[place]
                if oldest > committed:
                    log.error("%d records of %s expired before they were stored", oldest - committed, place)
                    self._skipped.inc(oldest - committed)
            self._next_offsets[place] = records[-1].offset + 1

    async def _commit(self, consumer: Any, offsets: dict[Any, int]) -> None:
        try:
            await asyncio.wait_for(consumer.commit(offsets), 10)
        except (KafkaError, TimeoutError) as error:
            log.info("could not commit offsets (%s); some records may be stored again", type(error).__name__)

    async def _measure_lag(self, consumer: Any) -> None:
        behind = 0
        for place in consumer.assignment():
            if place in consumer.assignment() and (end := consumer.highwater(place)) is not None:
                behind += max(0, end - await consumer.position(place))
        self._lag.set(behind)
