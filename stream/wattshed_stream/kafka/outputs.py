"""Send the engine's outputs to their topics, and track Kafka's confirmations."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from wattshed_common.messages.wire import Output
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster, failure_from
from wattshed_stream.log.records import pack, version_of


class OutputSender:
    """Sends outputs without waiting for each. After one send fails, every later call raises."""

    def __init__(self, cluster: Cluster, producer: Any) -> None:
        self._cluster = cluster
        self._producer = producer
        self._unconfirmed: set[asyncio.Future] = set()
        self._failure: BaseException | None = None

    async def send(self, outputs: Sequence[Output], partition: int, origin_ms: int, offset: int) -> None:
        """Queue the outputs of the input record at ``offset``, waiting if the producer's buffer is full."""
        self._raise_any_failure()
        by_topic = defaultdict(list)
        for output in outputs:
            by_topic[topics.TOPIC_OF.get(type(output), topics.SITES)].append(output)
        for topic, messages in by_topic.items():
            for piece, record in enumerate(pack(messages)):
                headers = [(topics.VERSION_HEADER, b"%d" % version_of(origin_ms, offset, piece))]
                name = self._cluster.name(topic)
                confirmation = await self._producer.send(name, record, partition=partition, headers=headers)
                self._unconfirmed.add(confirmation)
                confirmation.add_done_callback(self._on_confirmation)

    async def flush(self) -> None:
        """Return once Kafka has confirmed everything queued so far."""
        waiting = set(self._unconfirmed)
        if waiting:
            await asyncio.wait(waiting)
        for confirmation in waiting:
            self._on_confirmation(confirmation)
        self._raise_any_failure()

    def _on_confirmation(self, confirmation: asyncio.Future) -> None:
        self._unconfirmed.discard(confirmation)
        error = asyncio.CancelledError() if confirmation.cancelled() else confirmation.exception()
        self._failure = self._failure or error

    def _raise_any_failure(self) -> None:
        if self._failure:
            raise failure_from(self._failure, f"{self._cluster} did not take an output: {self._failure!r}")
