"""The finished schedules and power flows of a study, kept on disk so that a stopped study can resume.

A result is filed under a hash of everything that it depends on. So a study with more runs or another tariff
reuses what it can, and one with other inputs can never pick up a stale result.
"""

import dataclasses
import hashlib
import os
import zlib
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import msgspec

from wattshed_models.core.state import restore, save

T = TypeVar("T")

#: The format's version. Like the release's version it is part of every key, so that results in another format
#: are never opened.
FORMAT = 1
_CHECKSUM_BYTES = 4


def cache_key(*inputs: object) -> str:
    """A hash of all the inputs that a result depends on."""
    return hashlib.blake2b(save([FORMAT, version("wattshed"), *inputs]), digest_size=16).hexdigest()


@dataclasses.dataclass(frozen=True)
class ResultCache:
    """A folder with a file for each result: a checksum, and then the result as MessagePack."""

    folder: Path

    def get(self, key: str, result_type: type[T]) -> T | None:
        """The result, or ``None`` if it is absent or damaged and so must be worked out again."""
        try:
            stored = (self.folder / key).read_bytes()
            checksum, packed = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            return restore(result_type, packed) if checksum == _checksum(packed) else None
        except (FileNotFoundError, msgspec.DecodeError):
            return None

    def put(self, key: str, result: object) -> None:
        """Store a result. The file is renamed into place, so no reader sees half of it."""
        self.folder.mkdir(parents=True, exist_ok=True)
        packed = save(result)
        unfinished = self.folder / f"{key}.{os.getpid()}.part"
        unfinished.write_bytes(_checksum(packed) + packed)
        unfinished.replace(self.folder / key)


def _checksum(packed: bytes) -> bytes:
    return zlib.crc32(packed).to_bytes(_CHECKSUM_BYTES, "little")
