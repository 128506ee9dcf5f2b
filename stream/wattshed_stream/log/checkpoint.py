"""Checkpoints: a partition's whole state at one log offset, stored as chunks and a manifest.

An offset is a record's position in the log. The engine gives its state as a snapshot in several parts,
which are joined and cut into chunks that each fit in one record.

The manifest is stored last, so an interrupted checkpoint is never found. The state at an offset is
determined by the log alone. Any complete checkpoint is therefore correct, whichever worker wrote it and
however late, and the one with the highest offset just needs the least replay.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple
from zlib import crc32

import msgspec

from wattshed_common.errors import FormatVersionError
from wattshed_stream.engine import SnapshotError
from wattshed_stream.log.records import DECODE_ERRORS, MAX_RECORD_BYTES

FORMAT = 1
#: The newest checkpoint is kept, and one more in case that is damaged.
CHECKPOINTS_KEPT = 2
#: The size of the length that is written before each part of a snapshot.
_LENGTH_BYTES = 4


class Manifest(msgspec.Struct, frozen=True):
    """The description of a checkpoint, with the count and checksum of its chunks."""

    format: int
    id: str
    partition: int
    #: The number of partitions that the sites were divided among.
    partitions: int
    #: The offset of the first record that is not yet included in the state.
    offset: int
    #: When the partition's first record was written. The store tells newer outputs from older by a version,
    #: which is ``origin_ms * 256 + offset`` followed by 12 more bits (see ``records.version_of``).
    origin_ms: int
    #: True if the partition was split from another, so its own log lacks its sites' earlier history.
    inherited: bool
    chunks: int
    checksum: int
    #: The Kafka offsets of the first and last chunks, when they are stored in Kafka.
    first_chunk: int = 0
    last_chunk: int = 0


class Checkpoint(NamedTuple):
    """A partition's snapshot, in chunks that each fit in one record."""

    manifest: Manifest
    chunks: Sequence[bytes]


class _FormatOnly(msgspec.Struct):
    format: int


def encode_manifest(manifest: Manifest) -> bytes:
    """Return the manifest as a line of JSON followed by a line with its checksum."""
    body = msgspec.json.encode(manifest)
    return b"%b\n%08x" % (body, crc32(body))


def decode_manifest(stored: bytes) -> Manifest:
    """Decode a manifest, or raise ``SnapshotError`` if it is damaged."""
    body, _, checksum = stored.rpartition(b"\n")
    if checksum != b"%08x" % crc32(body):
        raise SnapshotError("its manifest fails its checksum")
    try:
        written_format = msgspec.json.decode(body, type=_FormatOnly).format
        if written_format <= FORMAT:
            return msgspec.json.decode(body, type=Manifest)
    except DECODE_ERRORS as error:
        raise SnapshotError(f"its manifest is unreadable: {error}") from None
    raise FormatVersionError(
        f"a checkpoint has format {written_format}, and this release reads {FORMAT}; upgrade it"
    )


def newest_first(manifests: Iterable[Manifest]) -> list[Manifest]:
    return sorted(manifests, key=lambda manifest: (manifest.offset, manifest.id), reverse=True)


def checksum_of(chunks: Iterable[bytes]) -> int:
    checksum = 0
    for chunk in chunks:
        checksum = crc32(chunk, checksum)
    return checksum


def into_chunks(parts: Iterable[bytes]) -> Iterator[bytes]:
    """Join the parts, each preceded by its length, and cut the result into record-sized chunks.

    Memory views are used so that hundreds of megabytes are copied only once.
    """
    pieces: list[memoryview] = []
    free_bytes = MAX_RECORD_BYTES
    for part in parts:
        for piece in (memoryview(len(part).to_bytes(_LENGTH_BYTES)), memoryview(part)):
            while len(piece) >= free_bytes:
                yield b"".join([*pieces, piece[:free_bytes]])
                pieces = []
                piece = piece[free_bytes:]
                free_bytes = MAX_RECORD_BYTES
            pieces.append(piece)
            free_bytes -= len(piece)
    if free_bytes < MAX_RECORD_BYTES:
        yield b"".join(pieces)


def verified_parts(checkpoint: Checkpoint) -> Iterator[bytes]:
    """Return the snapshot's parts, or raise ``SnapshotError`` if chunks are missing or damaged."""
    manifest, chunks = checkpoint
    if len(chunks) != manifest.chunks:
        raise SnapshotError(f"it has {len(chunks)} of its {manifest.chunks} chunks")
    if checksum_of(chunks) != manifest.checksum:
        raise SnapshotError("its chunks fail their checksum")
    return _parts(chunks)


def _parts(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Reverse ``into_chunks``."""
    buffer = bytearray()
    for chunk in chunks:
        buffer += chunk
        while True:
            part_end = _LENGTH_BYTES + int.from_bytes(buffer[:_LENGTH_BYTES])
            if len(buffer) < part_end:
                break
            yield bytes(buffer[_LENGTH_BYTES:part_end])
            del buffer[:part_end]
