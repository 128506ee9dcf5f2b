"""Reading a stretch of one partition, outside any consumer group."""

from collections.abc import AsyncIterator
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError


async def bounds(consumer: Any, place: TopicPartition) -> tuple[int, int]:
    """The first offset that is still held, and the next that will be written."""
    consumer.assign([place])
    consumer.pause(place)
    return (await consumer.beginning_offsets([place]))[place], (await consumer.end_offsets([place]))[place]


async def read_range(
    consumer: Any, place: TopicPartition, start: int, end: int
) -> AsyncIterator[ConsumerRecord]:
    """The records from ``start`` up to ``end``. It ends early if they are deleted meanwhile.

    The consumer must have ``auto_offset_reset="none"``, and no other use until this ends.
    """
    if start >= end:
        return
    consumer.assign([place])
    consumer.seek(place, start)
    try:
        while await consumer.position(place) < end:
            for record in (await consumer.getmany(place, timeout_ms=500)).get(place, ()):
                if record.offset < end:
                    yield record
    except OffsetOutOfRangeError:
        return
    finally:
        consumer.pause(place)


def header(record: Any, name: str) -> int | None:
    """A header's value, if it is there and is a whole number that a store can hold."""
    for key, value in record.headers or ():
        if key == name and value and value.isdigit() and len(value) < 20 and int(value) < 2**63:
            return int(value)
    return None
