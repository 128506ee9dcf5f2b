"""The input log on Kafka, for callers that have no event loop."""

import asyncio
import threading
import time
from collections.abc import Coroutine, Sequence
from contextlib import AsyncExitStack
from typing import Any, NamedTuple, Self, TypeVar

from aiokafka.errors import KafkaError

from wattshed_common.errors import WattshedError
from wattshed_common.messages.readings import DeadLetter
from wattshed_common.messages.wire import Input
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster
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
    not exist yet.
    """

    def __init__(self, cluster: Cluster, partitions: int = topics.DEFAULT_PARTITIONS) -> None:
        self.partitions = partitions
        self._cluster = cluster
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="kafka-log", daemon=True)
        self._send_lock = asyncio.Lock()
        self._clients = AsyncExitStack()
        self._producer: Any = None

    def __enter__(self) -> Self:
        self._thread.start()
        self.partitions = self._run(topics.ensure_topics(self._cluster, self.partitions))
        return self

    def __exit__(self, *_: object) -> None:
        self._run(self._clients.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def append(self, inputs: Sequence[Input], dead_letters: Sequence[DeadLetter] = ()) -> None:
        """Return once Kafka has confirmed every message, or raise ``LogUnavailableError``."""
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
        try:
            self._run(asyncio.wait_for(self._send(records), APPEND_TIMEOUT_S))
        except (TimeoutError, KafkaError, WattshedError) as error:
            cause = str(error) or f"no answer in {APPEND_TIMEOUT_S:.0f} s"
            raise LogUnavailableError(f"{self._cluster} did not confirm a write: {cause}") from None

    async def _send(self, records: list[_Record]) -> None:
        async with self._send_lock:
            if self._producer is None:
                await self._clients.aclose()
                producer = self._cluster.producer(metadata_max_age_ms=int(LAYOUT_CHECK_S * 1000))
                self._producer = await self._clients.enter_async_context(producer)
            try:
                await self._check_partitions()
                confirmations = [
                    await self._producer.send(
                        self._cluster.name(topic), value, partition=index, headers=headers
                    )
                    for topic, index, value, headers in records
                ]
                await asyncio.gather(*confirmations)
            except KafkaError:
                # A producer that has failed a record rejects all later ones, so make a new one next time.
                self._producer = None
                raise

    async def _check_partitions(self) -> None:
        # Repartitioning grows the output topics first, and needs all writes to the input topic to stop.
        found = len(await self._producer.partitions_for(self._cluster.name(topics.DEAD_LETTERS)))
        if found != self.partitions:
            raise WattshedError(
                f"the log now has {found} partitions, not {self.partitions}; restart this part"
            )
