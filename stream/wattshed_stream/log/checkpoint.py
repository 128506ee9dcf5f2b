"""A partition's whole state at one offset, as chunks and a manifest that vouches for them.

The manifest is stored last, so a checkpoint that was cut short does not exist. State at an offset
follows from the log alone. So any whole checkpoint is right, whoever wrote it and however late,
and the one with the highest offset is simply the quickest to go on from.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple
from zlib import crc32

import msgspec

from wattshed_common.errors import FormatVersionError
from wattshed_stream.engine import SnapshotError
from wattshed_stream.log.records import RECORD_BYTES, UNREADABLE

FORMAT = 1
#: The newest, and one to fall back on.
KEPT = 2
_LENGTH_BYTES = 4


class Manifest(msgspec.Struct, frozen=True):
    format: int
    id: str
    partition: int
    #: How many partitions the sites were dealt among.
    partitions: int
    #: The first record that is not yet in the state.
    offset: int
    origin_ms: int
    #: Split from another partition, so its own log does not hold its sites' whole past.
    inherited: bool
    chunks: int
    checksum: int
    #: Where the chunks lie, if they are in a log.
    first_chunk: int = 0
    last_chunk: int = 0


class Checkpoint(NamedTuple):
    manifest: Manifest
    chunks: Sequence[bytes]


class _Stamp(msgspec.Struct):
    format: int


def encode_manifest(manifest: Manifest) -> bytes:
    body = msgspec.json.encode(manifest)
    return b"%b\n%08x" % (body, crc32(body))


def decode_manifest(stored: bytes) -> Manifest:
    body, _, checksum = stored.rpartition(b"\n")
    if checksum != b"%08x" % crc32(body):
        raise SnapshotError("its manifest fails its checksum")
    try:
        written = msgspec.json.decode(body, type=_Stamp).format
        if written <= FORMAT:
            return msgspec.json.decode(body, type=Manifest)
    except UNREADABLE as error:
        raise SnapshotError(f"its manifest is unreadable: {error}") from None
    raise FormatVersionError(
        f"a checkpoint has format {written}, and this release reads {FORMAT}; upgrade it"
    )


def newest_first(manifests: Iterable[Manifest]) -> list[Manifest]:
    return sorted(manifests, key=lambda manifest: (manifest.offset, manifest.id), reverse=True)


def checksum_of(chunks: Iterable[bytes]) -> int:
    checksum = 0
    for chunk in chunks:
        checksum = crc32(chunk, checksum)
    return checksum


def into_chunks(parts: Iterable[bytes]) -> Iterator[bytes]:
    """Each part follows its length. Views keep hundreds of megabytes from being copied more than once."""
    pieces: list[memoryview] = []
    room = RECORD_BYTES
    for part in parts:
        for piece in (memoryview(len(part).to_bytes(_LENGTH_BYTES)), memoryview(part)):
            while len(piece) >= room:
                yield b"".join([*pieces, piece[:room]])
                pieces, piece, room = [], piece[room:], RECORD_BYTES
            pieces.append(piece)
            room -= len(piece)
    if room < RECORD_BYTES:
        yield b"".join(pieces)


def verified_parts(checkpoint: Checkpoint) -> Iterator[bytes]:
    manifest, chunks = checkpoint
    if len(chunks) != manifest.chunks:
        raise SnapshotError(f"it has {len(chunks)} of its {manifest.chunks} chunks")
    if checksum_of(chunks) != manifest.checksum:
        raise SnapshotError("its chunks fail their checksum")
    return _parts(chunks)


def _parts(chunks: Iterable[bytes]) -> Iterator[bytes]:
    waiting = bytearray()
    for chunk in chunks:
        waiting += chunk
        while len(waiting) >= (end := _LENGTH_BYTES + int.from_bytes(waiting[:_LENGTH_BYTES])):
            yield bytes(waiting[_LENGTH_BYTES:end])
            del waiting[:end]
