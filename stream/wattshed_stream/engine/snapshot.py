"""The stored form of an engine: a header part, then a part for each site.

A part is its format version, a CRC-32 of the rest, and MessagePack, deflated if it is large.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import TypeVar

import msgspec

from wattshed_common.errors import FormatVersionError, WattshedError
from wattshed_models.core import state
from wattshed_stream.engine.partition_context import PartitionState
from wattshed_stream.engine.site import Site

FORMAT_VERSION = 1
_PREFIX = struct.Struct(">HI")
#: A site outgrows this while days with gaps are open. Deflating every part would take too much CPU.
_LARGEST_PLAIN_BYTES = 96_000
#: How deflated data begins, and a MessagePack map never does.
_DEFLATED = b"x"
T = TypeVar("T")


class SnapshotError(WattshedError):
    """A snapshot is damaged or incomplete."""


class _Header(msgspec.Struct):
    sites: int
    partition: PartitionState


def write_parts(partition: PartitionState, count: int, saved_sites: Iterable[bytes]) -> Iterator[bytes]:
    yield _sealed(state.save(_Header(count, partition)))
    yield from map(_sealed, saved_sites)


def read_parts(parts: Iterable[bytes]) -> tuple[PartitionState, list[Site]]:
    remaining = iter(parts)
    header = _opened(_Header, next(remaining, b""), 0)
    sites = [_opened(Site, part, number) for number, part in enumerate(remaining, 1)]
    if len(sites) != header.sites:
        raise SnapshotError(f"the snapshot holds {len(sites)} of its {header.sites} sites")
    return header.partition, sites


def _sealed(body: bytes) -> bytes:
    if len(body) > _LARGEST_PLAIN_BYTES:
        body = zlib.compress(body, 1)
    return _PREFIX.pack(FORMAT_VERSION, zlib.crc32(body, FORMAT_VERSION)) + body


def _opened(kind: type[T], part: bytes, number: int) -> T:
    if len(part) < _PREFIX.size:
        raise SnapshotError(f"part {number} of the snapshot is cut short")
    version, checksum = _PREFIX.unpack_from(part)
    body = part[_PREFIX.size :]
    # The checksum starts from the version, so a damaged version is not taken for a newer one.
    if zlib.crc32(body, version) != checksum:
        raise SnapshotError(f"part {number} of the snapshot fails its checksum")
    if version > FORMAT_VERSION:
        raise FormatVersionError(
            f"the snapshot has format {version} and this release reads {FORMAT_VERSION}: upgrade Wattshed"
        )
    try:
        return state.restore(kind, zlib.decompress(body) if body.startswith(_DEFLATED) else body)
    except (msgspec.DecodeError, zlib.error, ValueError, TypeError) as error:
        raise SnapshotError(f"part {number} of the snapshot cannot be read: {error}") from error
