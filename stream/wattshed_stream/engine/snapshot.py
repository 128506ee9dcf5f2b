"""The stored form of an engine: a header part, and then a part for each site.

A part is its format version, a CRC-32 of its body, and the body. The body is MessagePack, deflated
if it is large.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import msgspec

from wattshed_common.errors import FormatVersionError, WattshedError
from wattshed_models.core import state
from wattshed_stream.engine.partition_context import PartitionState
from wattshed_stream.engine.site_state import SiteState
from wattshed_stream.engine.snapshot_migration import site_from_format_1

FORMAT_VERSION = 2
#: Big-endian: a 16-bit version, then a 32-bit checksum.
_VERSION_AND_CHECKSUM = struct.Struct(">HI")
#: A part larger than this is deflated. A site is that large only while it holds days that await late
#: readings. Deflating every part would take too much CPU.
_MAX_PLAIN_BYTES = 96_000
#: zlib's quickest compression level.
_FASTEST_DEFLATE = 1
#: Deflated data begins with this byte, and a MessagePack map never does.
_DEFLATE_MARK = b"x"


class SnapshotError(WattshedError):
    """A snapshot is damaged or incomplete."""


class _Header(msgspec.Struct):
    sites: int
    partition: PartitionState


def write_parts(partition: PartitionState, site_count: int, saved_sites: Iterable[bytes]) -> Iterator[bytes]:
    """The parts of a snapshot, given each site's encoded ``SiteState``."""
    yield _pack(state.save(_Header(site_count, partition)))
    yield from map(_pack, saved_sites)


def read_parts(parts: Iterable[bytes]) -> tuple[PartitionState, list[SiteState]]:
    """Check and decode a snapshot of this format or an earlier one. Stage states are left encoded."""
    remaining = iter(parts)
    with reading_part(0):
        _, body = _unpack(next(remaining, b""), number=0)
        header = state.restore(_Header, body)
    sites = []
    for number, part in enumerate(remaining, start=1):
        with reading_part(number):
            version, body = _unpack(part, number)
            if version == 1:
                body = site_from_format_1(body)
            sites.append(state.restore(SiteState, body))
    if len(sites) != header.sites:
        raise SnapshotError(f"the snapshot holds {len(sites)} of its {header.sites} sites")
    return header.partition, sites


@contextmanager
def reading_part(number: int) -> Iterator[None]:
    """Report a failure to decode as a ``SnapshotError`` that names the part."""
    try:
        yield
    except WattshedError:
        raise
    except (msgspec.DecodeError, zlib.error, ValueError, TypeError, KeyError) as error:
        raise SnapshotError(f"part {number} of the snapshot cannot be read: {error}") from error


def _pack(body: bytes) -> bytes:
    if len(body) > _MAX_PLAIN_BYTES:
        body = zlib.compress(body, _FASTEST_DEFLATE)
    return _VERSION_AND_CHECKSUM.pack(FORMAT_VERSION, zlib.crc32(body, FORMAT_VERSION)) + body


def _unpack(part: bytes, number: int) -> tuple[int, bytes]:
    """A part's format version and its MessagePack."""
    if len(part) < _VERSION_AND_CHECKSUM.size:
        raise SnapshotError(f"part {number} of the snapshot is cut short")
    version, checksum = _VERSION_AND_CHECKSUM.unpack_from(part)
    body = part[_VERSION_AND_CHECKSUM.size :]
    # The version is the checksum's initial value, so a damaged version is not mistaken for a newer one.
    if zlib.crc32(body, version) != checksum:
        raise SnapshotError(f"part {number} of the snapshot fails its checksum")
    if version > FORMAT_VERSION:
        raise FormatVersionError(
            f"the snapshot has format {version} and this release reads {FORMAT_VERSION}: upgrade Wattshed"
        )
    return version, zlib.decompress(body) if body.startswith(_DEFLATE_MARK) else body
