"""Read the setpoint and plan topics, so that a bridge can send their messages on to the sites."""

import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

from aiokafka import TopicPartition

from wattshed_common.messages.wire import Output, decode_outputs
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.log.dead_letters import unpack

#: How far back setpoints are read at the start, which is longer than any setpoint stays valid.
LOOK_BACK_S = 3 * 3600


async def follow_setpoints(
    cluster: Cluster, partitions: int, on_messages: Callable[[Iterable[Output]], None], stop: threading.Event
) -> None:
    """Pass setpoints, acknowledgements and plans to ``on_messages`` until ``stop`` is set.

    Setpoints are read from some hours back, so that a new bridge learns which are still undelivered.
    """
    setpoints = [TopicPartition(cluster.name(topics.SETPOINTS), index) for index in range(partitions)]
    plans = [TopicPartition(cluster.name(topics.PLANS), index) for index in range(partitions)]
    async with cluster.consumer(auto_offset_reset="latest") as consumer:
        consumer.assign(setpoints + plans)
        ends = await consumer.end_offsets(setpoints)
        since_ms = int((time.time() - LOOK_BACK_S) * 1000)
        first_records = await consumer.offsets_for_times(dict.fromkeys(setpoints, since_ms))
        for topic_partition, first in first_records.items():
            consumer.seek(topic_partition, first.offset if first else ends[topic_partition])
        # Pass the backlog in one call, so that no setpoint is sent that was later replaced or acknowledged.
        backlog: list[Output] = []
        while not stop.is_set() and await _is_behind(consumer, ends):
            backlog += await _poll(consumer)
        on_messages(backlog)
        del backlog
        while not stop.is_set():
            on_messages(await _poll(consumer))


async def _is_behind(consumer: Any, end_offsets: dict[TopicPartition, int]) -> bool:
    for topic_partition, end_offset in end_offsets.items():
        if await consumer.position(topic_partition) < end_offset:
            return True
    return False


async def _poll(consumer: Any) -> list[Output]:
    batches = await consumer.getmany(timeout_ms=300)
    messages: list[Output] = []
    for records in batches.values():
        for record in records:
            readable, _ = unpack(record.value or b"", decode_outputs, at_s=0, origin=record.topic)
            messages += readable
    return messages
