"""Read a range of offsets from one partition, without joining a consumer group."""

from collections.abc import AsyncIterator
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

#: The largest whole number that the store can hold.
_MAX_INTEGER = 2**63 - 1
_MAX_DIGITS = len(str(_MAX_INTEGER))


async def bounds(consumer: Any, topic_partition: TopicPartition) -> tuple[int, int]:
    """Return the first offset that Kafka still holds, and the next offset that will be written."""
    consumer.assign([topic_partition])
    consumer.pause(topic_partition)
    first_offsets = await consumer.beginning_offsets([topic_partition])
    end_offsets = await consumer.end_offsets([topic_partition])
    return first_offsets[topic_partition], end_offsets[topic_partition]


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
            fetched = await consumer.getmany(topic_partition, timeout_ms=500)
            for record in fetched.get(topic_partition, ()):
                if record.offset < end:
                    yield record
    except OffsetOutOfRangeError:
        return
    finally:
        consumer.pause(topic_partition)


def header(record: Any, name: str) -> int | None:
    """Return a header's value, if it is present and is a whole number that fits in 63 bits."""
    for key, value in record.headers or ():
        if (
            key == name
            and value
            and value.isdigit()
            and len(value) <= _MAX_DIGITS
            and int(value) <= _MAX_INTEGER
        ):
            return int(value)
    return None
