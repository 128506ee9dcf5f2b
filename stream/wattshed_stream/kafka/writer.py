"""Copy the output topics into the store, committing Kafka offsets only after each write."""

import asyncio
import logging
import math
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
from wattshed_stream.log.partition import BEHIND_S
from wattshed_stream.store import Store
from wattshed_stream.store.writing.sink import StoreSink
from wattshed_stream.store.writing.writer import VersionedOutputs

log = logging.getLogger(__name__)

_MAX_BATCH_RECORDS = 200
_COMMIT_TIMEOUT_S = 10
#: With little to write, waiting this long lets many records share one transaction.
_GATHER_S = 0.1


class Writer:
    """A member of the consumer group that stores the engine's outputs."""

    def __init__(
        self, cluster: Cluster, store: Store, now_s: Callable[[], float], registry: CollectorRegistry
    ) -> None:
        self._cluster = cluster
        self._sink = StoreSink(store, now_s, registry)
        self._is_started = False
        self._is_consuming = False
        self._next_offsets: dict[Any, int] = {}
        self._unstored_since_s: float | None = None
        self._unreadable = Counter(
            "wattshed_writer_dead_letters",
            "Output messages that the store writer could not decode",
            registry=registry,
        )
        self._skipped = Counter(
            "wattshed_writer_skipped_records",
            "Output records that Kafka deleted before they were stored",
            registry=registry,
        )
        self._lag = Gauge("wattshed_writer_lag_records", "Output records not yet stored", registry=registry)
        lag_seconds = Gauge(
            "wattshed_writer_lag_seconds",
            "Age of the oldest output record now being stored",
            registry=registry,
        )
        lag_seconds.set_function(lambda: time.time() - (self._unstored_since_s or time.time()))

    def problems(self) -> list[str]:
        error = self._sink.error if self._is_started else "starting"
        return [error] if error else []

    def writing_problems(self) -> list[str]:
        """Return why results are not reaching the store promptly."""
        if self._sink.error:
            return [self._sink.error]
        if not self._is_consuming:
            return ["this writer is not reading the output topics"]
        is_behind = time.time() - (self._unstored_since_s or math.inf) > BEHIND_S
        return [f"results are being stored more than {BEHIND_S:.0f} s late"] if is_behind else []

    async def run(self, stop: threading.Event, partitions: int, session_timeout_s: float) -> None:
        """Store outputs until ``stop`` is set. ``partitions`` applies only if the topics are new."""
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
            self._is_consuming = True
            # This also ends a write that is waiting for the store, when an outage of Kafka ends this run.
            run_has_ended = threading.Event()
            stopping = asyncio.create_task(_set_when(stop, run_has_ended))
            try:
                while not stop.is_set():
                    await self._store_next_batch(consumer, run_has_ended)
            finally:
                self._is_consuming = False
                run_has_ended.set()
                stopping.cancel()

    async def _store_next_batch(self, consumer: Any, stop: threading.Event) -> None:
        fetched = await consumer.getmany(timeout_ms=300, max_records=_MAX_BATCH_RECORDS)
        records = [record for partition_records in fetched.values() for record in partition_records]
        await self._report_expired(consumer, fetched)
        if records and await self._store(records, stop):
            offsets = {
                place: partition_records[-1].offset + 1 for place, partition_records in fetched.items()
            }
            await self._commit(consumer, offsets)
        await self._measure_lag(consumer)
        if len(records) < _MAX_BATCH_RECORDS:
            await asyncio.sleep(_GATHER_S)

    async def _store(self, records: list[Any], stop: threading.Event) -> bool:
        """Store the records' outputs. Returns false if the writer was stopped during a store outage."""
        batches: list[VersionedOutputs] = []
        for record in records:
            outputs, dead_letters = unpack(
                record=record.value or b"",
                decode=decode_outputs,
                at_s=record.timestamp / 1000,
                origin=record.topic,
            )
            batches.append(([*outputs, *dead_letters], header(record, topics.VERSION_HEADER) or 0))
            self._unreadable.inc(len(dead_letters))
        self._unstored_since_s = min(record.timestamp for record in records) / 1000
        try:
            # Write in a thread, so that Kafka heartbeats continue while the database is slow or down.
            return await asyncio.to_thread(self._sink.write, batches, stop)
        finally:
            self._unstored_since_s = None

    async def _report_expired(self, consumer: Any, fetched: dict[Any, list[Any]]) -> None:
        """Log and count records that expired unread, which the consumer would otherwise skip silently."""
        for topic_partition, records in fetched.items():
            if records[0].offset > self._next_offsets.get(topic_partition, 0):
                committed = await consumer.committed(topic_partition) or 0
                oldest = (await consumer.beginning_offsets([topic_partition]))[topic_partition]
                if oldest > committed:
                    log.error(
                        "%d records of %s expired before they were stored",
                        oldest - committed,
                        topic_partition,
                    )
                    self._skipped.inc(oldest - committed)
            self._next_offsets[topic_partition] = records[-1].offset + 1

    async def _commit(self, consumer: Any, offsets: dict[Any, int]) -> None:
        try:
            await asyncio.wait_for(consumer.commit(offsets), _COMMIT_TIMEOUT_S)
        except (KafkaError, TimeoutError) as error:
            log.info("could not commit offsets (%s); some records may be stored again", type(error).__name__)

    async def _measure_lag(self, consumer: Any) -> None:
        behind = 0
        for topic_partition in consumer.assignment():
            # A rebalance during an earlier await may have taken this partition away.
            if topic_partition not in consumer.assignment():
                continue
            end = consumer.highwater(topic_partition)
            if end is not None:
                behind += max(0, end - await consumer.position(topic_partition))
        self._lag.set(behind)


async def _set_when(cause: threading.Event, effect: threading.Event) -> None:
    while not cause.is_set():
        await asyncio.sleep(_GATHER_S)
    effect.set()
