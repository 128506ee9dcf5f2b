"""Follows the setpoint and plan topics on behalf of a bridge."""

import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

from aiokafka import TopicPartition

from wattshed_common.messages.wire import Output, decode_outputs
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.log.dead_letters import unpack

#: Longer than a setpoint lives.
LOOK_BACK_S = 3 * 3600


async def follow_setpoints(
    cluster: Cluster, partitions: int, notice: Callable[[Iterable[Output]], None], stop: threading.Event
) -> None:
    """It starts hours back, not at a committed offset, so a new bridge knows what is still owed."""
    setpoints = [TopicPartition(cluster.name(topics.SETPOINTS), index) for index in range(partitions)]
    plans = [TopicPartition(cluster.name(topics.PLANS), index) for index in range(partitions)]
    async with cluster.consumer(auto_offset_reset="latest") as consumer:
        consumer.assign(setpoints + plans)
        ends = await consumer.end_offsets(setpoints)
        since_ms = int((time.time() - LOOK_BACK_S) * 1000)
        for place, first in (await consumer.offsets_for_times(dict.fromkeys(setpoints, since_ms))).items():
            consumer.seek(place, first.offset if first else ends[place])
        # Handed over whole, so that nothing goes out before its successor or its answer is known.
        past: list[Output] = []
        while not stop.is_set() and any([await consumer.position(place) < ends[place] for place in ends]):
            past += await _poll(consumer)
        notice(past)
        del past
        while not stop.is_set():
            notice(await _poll(consumer))


async def _poll(consumer: Any) -> list[Output]:
    batches = await consumer.getmany(timeout_ms=300)
    return [
        message
        for records in batches.values()
        for record in records
        for message in unpack(record.value or b"", decode_outputs, 0, record.topic)[0]
    ]
