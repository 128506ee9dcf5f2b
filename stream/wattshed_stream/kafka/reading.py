"""Read a range of offsets from one partition, without joining a consumer group."""

from collections.abc import AsyncIterator
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError


async def bounds(consumer: Any, topic_partition: TopicPartition) -> tuple[int, int]:
    """Return the first offset that Kafka still holds, and the next offset that will be written."""
    consumer.assign([topic_partition])
    consumer.pause(topic_partition)
    return (await consumer.beginning_offsets([topic_partition]))[topic_partition], (
        await consumer.end_offsets([topic_partition])
    )[topic_partition]


async def read_range(
    consumer: Any, topic_partition: TopicPartition, start: int, end: int
) -> AsyncIterator[ConsumerRecord]:
    """Yield the records from offset ``start`` up to ``end``, stopping early if they are deleted meanwhile.

    The consumer must have ``auto_offset_reset="none"``, and must not be used for anything else until this
    ends.
    """
    if start >= end:
        return
    consumer.assign([topic_partition])
    consumer.seek(topic_partition, start)
    try:
        while await consumer.position(topic_partition) < end:
            for record in (await consumer.getmany(topic_partition, timeout_ms=500)).get(topic_partition, ()):
                if record.offset < end:
                    yield record
    except OffsetOutOfRangeError:
        return
    finally:
        consumer.pause(topic_partition)


def header(record: Any, name: str) -> int | None:
    """Return a header's value, if it is present and is a whole number that fits in 63 bits."""
    for key, value in record.headers or ():
        if key == name and value and value.isdigit() and len(value) < 20 and int(value) < 2**63:
            return int(value)
    return None
