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

#: Half of what a Kafka broker accepts unless told otherwise.
RECORD_BYTES = 2**19
#: Keeps the work between two looks at the network short.
RECORD_MESSAGES = 500
#: All that decoding JSON from a stranger can raise.
UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError, OverflowError)

# A numpy number left in one site's output must not stop its whole partition.
_encode = msgspec.json.Encoder(enc_hook=lambda value: value.item()).encode


class LogUnavailableError(WattshedError):
    """The log did not confirm a write. The messages may or may not be in it."""


class InputLog(Protocol):
    def append(self, inputs: Sequence[Input], dead_letters: Sequence[DeadLetter] = ()) -> None:
        """Return once all of these are durable, in order, or raise ``LogUnavailableError``."""


def partition_of(site: str, partitions: int) -> int:
    return crc32(site.encode()) % partitions


def route(inputs: Iterable[Input], partitions: int) -> dict[int, list[Input]]:
    """Each partition's share, in order: its own sites' messages and every broadcast."""
    shares: dict[int, list[Input]] = defaultdict(list)
    for message in inputs:
        if isinstance(message, BroadcastInput):
            for partition in range(partitions):
                shares[partition].append(message)
        else:
            shares[partition_of(message.site, partitions)].append(message)
    return shares


def pack(messages: Sequence[Message]) -> Iterator[bytes]:
    """Records that hold these messages in order. Only a lone message can exceed ``RECORD_BYTES``."""
    for first in range(0, len(messages), RECORD_MESSAGES):
        some = messages[first : first + RECORD_MESSAGES]
        record = _encode(some)
        if len(record) <= RECORD_BYTES or len(some) == 1:
            yield record
        else:
            yield from pack(some[: len(some) // 2])
            yield from pack(some[len(some) // 2 :])


def pack_inputs(inputs: Sequence[Input]) -> list[bytes]:
    """An erasure shares no record with other kinds, so that every output is clearly before or after it."""
    runs = groupby(inputs, lambda message: type(message) is EraseSite)
    records = [record for _, run in runs for record in pack(list(run))]
    if (longest := max(map(len, records), default=0)) > RECORD_BYTES:
        raise InputError(f"a message of {longest} bytes is too large to log; the most is {RECORD_BYTES}")
    return records


def version_of(origin_ms: int, offset: int, piece: int = 0) -> int:
    """What the store compares to tell a newer output from an older one.

    It rises with the offset of the input record, and then with the ``piece`` of that record's
    outputs. Counting from when the partition's log began keeps it rising when a site moves to a
    new partition or the log is made afresh, where offsets start again from zero.
    """
    return ((origin_ms << 8) + offset << 12) + min(piece, 2**12 - 1)
