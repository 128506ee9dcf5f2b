"""The input log on Kafka, for callers that have no event loop."""

import asyncio
import threading
import time
from collections.abc import Coroutine, Sequence
from contextlib import AsyncExitStack, suppress
from typing import Any, NamedTuple, Self, TypeVar

from aiokafka.errors import KafkaError

from wattshed_common.errors import WattshedError
from wattshed_common.messages.readings import DeadLetter
from wattshed_common.messages.wire import Input
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.kafka.health.link import KafkaLink
from wattshed_stream.kafka.tasks import cancel_other_tasks, ignore_abandoned_tasks
from wattshed_stream.log.records import (
    LogUnavailableError,
    pack,
    pack_inputs,
    partition_of,
    route,
    version_of,
)

T = TypeVar("T")

APPEND_TIMEOUT_S = 15.0
#: A change in the number of partitions is noticed within this long.
LAYOUT_CHECK_S = 3.0


class _Record(NamedTuple):
    topic: str
    partition: int
    value: bytes
    headers: list[tuple[str, bytes]]


class KafkaLog:
    """An ``InputLog`` on Kafka.

    Open it in a ``with`` block, and append from any thread. ``partitions`` applies only if the topics do
    not exist yet. Given a ``link``, it opens without waiting for Kafka, and takes messages once
    ``prepare`` has run.
    """

    def __init__(
        self, cluster: Cluster, partitions: int = topics.DEFAULT_PARTITIONS, link: KafkaLink | None = None
    ) -> None:
        self.partitions = partitions
        #: Set once the topics are known to exist.
        self.prepared = threading.Event()
        self._cluster = cluster
        self._write_error = ""
        self._link = link
        self._loop = asyncio.new_event_loop()
        ignore_abandoned_tasks(self._loop)
        self._thread = threading.Thread(target=self._loop.run_forever, name="kafka-log", daemon=True)
        self._send_lock = threading.Lock()
        self._clients = AsyncExitStack()
        self._producer: Any = None

    def __enter__(self) -> Self:
        self._thread.start()
        if self._link is None:
            self._run(self.prepare())
        return self

    def __exit__(self, *_: object) -> None:
        self._run(self._clients.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def problems(self) -> list[str]:
        """Return why the last write failed, if it did."""
        return [error] if (error := self._write_error) else []

    async def prepare(self) -> None:
        """Create any missing topics, and learn their number of partitions."""
        if not self.prepared.is_set():
            self.partitions = await topics.ensure_topics(self._cluster, self.partitions)
            self.prepared.set()

    def append(self, inputs: Sequence[Input], dead_letters: Sequence[DeadLetter] = ()) -> None:
        """Return once Kafka has confirmed every message, or raise ``LogUnavailableError``."""
        self._wait_until_prepared()
        records = self._records_of(inputs, dead_letters)
        if not self._send_lock.acquire(timeout=APPEND_TIMEOUT_S):
            raise LogUnavailableError(f"{self._cluster} has not confirmed the writes before this one")
        try:
            self._refuse_during_outage()
            self._send_or_raise(records)
        finally:
            self._send_lock.release()

    def _wait_until_prepared(self) -> None:
        deadline_s = time.monotonic() + APPEND_TIMEOUT_S
        self._refuse_during_outage()
        while not self.prepared.wait(0.1):
            self._refuse_during_outage()
            if time.monotonic() > deadline_s:
                raise LogUnavailableError(f"the topics of {self._cluster} are not ready yet")

    def _refuse_during_outage(self) -> None:
        """Fail at once, so that callers do not each hold one of the web server's threads."""
        if self._link and self._link.outage:
            self._write_error = ""
            raise LogUnavailableError(f"{self._cluster} cannot be used just now")

    def _records_of(self, inputs: Sequence[Input], dead_letters: Sequence[DeadLetter]) -> list[_Record]:
        records: list[_Record] = [
            _Record(topics.INPUTS, partition, record, headers=[])
            for partition, partition_inputs in route(inputs, self.partitions).items()
            for record in pack_inputs(partition_inputs)
        ]
        for letter in dead_letters:
            # A dead letter (a rejected message) has no input record, so its version comes from the time.
            version = [(topics.VERSION_HEADER, b"%d" % version_of(int(time.time() * 1000), offset=0))]
            partition = partition_of(letter.site, self.partitions)
            records += [
                _Record(topics.DEAD_LETTERS, partition, record, headers=version) for record in pack([letter])
            ]
        return records

    def _send_or_raise(self, records: list[_Record]) -> None:
        try:
            self._run(asyncio.wait_for(self._send(records), APPEND_TIMEOUT_S))
        except (TimeoutError, KafkaError, WattshedError) as error:
            self._run(self._discard_producer())
            cause = str(error) or f"no answer in {APPEND_TIMEOUT_S:.0f} s"
            self._write_error = f"{self._cluster} did not confirm a write: {cause}"
            raise LogUnavailableError(self._write_error) from None
        self._write_error = ""

    async def _send(self, records: list[_Record]) -> None:
        if self._producer is None:
            producer = self._cluster.producer(metadata_max_age_ms=int(LAYOUT_CHECK_S * 1000))
            self._producer = await self._clients.enter_async_context(producer)
        await self._check_partitions()
        confirmations = [
            await self._producer.send(self._cluster.name(topic), value, partition=index, headers=headers)
            for topic, index, value, headers in records
        ]
        await asyncio.gather(*confirmations)

    async def _discard_producer(self) -> None:
        """Drop the producer and what it still holds, so that an old message is not logged after an outage.

        A producer that has failed a record also rejects all later ones.
        """
        producer, self._producer = self._producer, None
        await cancel_other_tasks()
        if producer is not None:
            with suppress(asyncio.CancelledError):
                await producer.client.close()
        with suppress(asyncio.CancelledError):
            await self._clients.aclose()
        await cancel_other_tasks()

    async def _check_partitions(self) -> None:
        # Repartitioning grows the output topics first, and needs all writes to the input topic to stop.
        found = len(await self._producer.partitions_for(self._cluster.name(topics.DEAD_LETTERS)))
        if found != self.partitions:
            raise WattshedError(
                f"the log now has {found} partitions, not {self.partitions}; restart this part"
            )
