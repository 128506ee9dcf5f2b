"""The ordered input log: which partition a message belongs to, and how messages share a record.

A record is a JSON array of messages. Kafka and the embedded service hold the same records.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Protocol
from zlib import crc32

import msgspec

from wattshed_common.errors import InputError, WattshedError
from wattshed_common.messages.base import Message
from wattshed_common.messages.readings import DeadLetter
from wattshed_common.messages.sites import EraseSite
from wattshed_common.messages.wire import BroadcastInput, Input

#: Half of the largest record that a Kafka broker accepts by default.
MAX_RECORD_BYTES = 2**19
#: This limits how long processing one record can keep a worker from its network traffic.
MAX_RECORD_MESSAGES = 500
#: Every exception that decoding untrusted JSON can raise.
DECODE_ERRORS = (msgspec.MsgspecError, ValueError, RecursionError, OverflowError)

#: One input record's outputs may fill several records, called pieces. The piece's number takes this many low
#: bits of the version number that ``version_of`` gives to an output.
_PIECE_BITS = 12
#: In a version, starting a log one millisecond later counts the same as 2 ** 8 more offsets.
_ORIGIN_SHIFT_BITS = 8

# The hook converts numpy numbers, so that one left in a site's output does not stop its partition.
_encode = msgspec.json.Encoder(enc_hook=lambda value: value.item()).encode


class LogUnavailableError(WattshedError):
    """The log did not confirm a write. The messages may or may not be in it."""


class InputLog(Protocol):
    """The durable, ordered log that all inputs are written to."""

    def append(self, inputs: Sequence[Input], dead_letters: Sequence[DeadLetter] = ()) -> None:
        """Return once all of these are durable, in order, or raise ``LogUnavailableError``."""


def partition_of(site: str, partitions: int) -> int:
    """Return the index of the partition that holds a site."""
    return crc32(site.encode()) % partitions


def route(inputs: Iterable[Input], partitions: int) -> dict[int, list[Input]]:
    """Group the inputs by partition, in order. An input that names no site goes to every partition."""
    by_partition: dict[int, list[Input]] = defaultdict(list)
    for message in inputs:
        if isinstance(message, BroadcastInput):
            for partition in range(partitions):
                by_partition[partition].append(message)
        else:
            by_partition[partition_of(message.site, partitions)].append(message)
    return by_partition


def pack(messages: Sequence[Message]) -> Iterator[bytes]:
    """Yield records that hold the messages in order. Only a single message can exceed the size limit."""
    for first in range(0, len(messages), MAX_RECORD_MESSAGES):
        batch = messages[first : first + MAX_RECORD_MESSAGES]
        record = _encode(batch)
        if len(record) <= MAX_RECORD_BYTES or len(batch) == 1:
            yield record
        else:
            yield from pack(batch[: len(batch) // 2])
            yield from pack(batch[len(batch) // 2 :])


def pack_inputs(inputs: Sequence[Input]) -> list[bytes]:
    """Pack inputs into records, or raise ``InputError`` if one is too large.

    Erasures get records of their own, so that every output is clearly from before or after an erasure.
    """
    runs = groupby(inputs, lambda message: type(message) is EraseSite)
    records = [record for _, run in runs for record in pack(list(run))]
    longest = max(map(len, records), default=0)
    if longest > MAX_RECORD_BYTES:
        raise InputError(f"a message of {longest} bytes is too large to log; the most is {MAX_RECORD_BYTES}")
    return records


def version_of(origin_ms: int, offset: int, piece: int = 0) -> int:
    """Return the version by which the store tells a newer output from an older one.

        version = (origin_ms * 256 + offset) * 4096 + piece

    The version rises with the ``offset`` of the input record, and then with ``piece``, which numbers the
    records that hold that input's outputs. Offsets restart from zero when a site moves to a new
    partition or the log is recreated. Adding ``origin_ms``, the time at which the partition's log
    began, keeps versions rising then too.
    """
    record_number = (origin_ms << _ORIGIN_SHIFT_BITS) + offset
    return (record_number << _PIECE_BITS) + min(piece, 2**_PIECE_BITS - 1)


def first_version_of_record(version: int) -> int:
    """Return the lowest version that any output of the same input record can have."""
    return version >> _PIECE_BITS << _PIECE_BITS
