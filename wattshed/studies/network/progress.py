"""Finished pieces of a study, kept on disk so that a stopped one can resume.

A piece is filed under a digest of everything that it depends on. So a study with more runs or
another tariff reuses what it can, and one with other inputs can never pick up a stale result.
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

#: Part of every digest, so pieces in another format, or from another release, are never opened.
FORMAT = 1


def digest_of(*parts: object) -> str:
    return hashlib.blake2b(save([FORMAT, version("wattshed"), *parts]), digest_size=16).hexdigest()


@dataclasses.dataclass(frozen=True)
class StudyProgress:
    folder: Path

    def get(self, digest: str, kind: type[T]) -> T | None:
        """``None`` if the piece is not done, or is damaged and so must be done again."""
        try:
            stored = (self.folder / digest).read_bytes()
            return restore(kind, stored[4:]) if stored[:4] == _checksum(stored[4:]) else None
        except (FileNotFoundError, msgspec.DecodeError):
            return None

    def put(self, digest: str, piece: object) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        partial, packed = self.folder / f"{digest}.{os.getpid()}.part", save(piece)
        partial.write_bytes(_checksum(packed) + packed)
        partial.replace(self.folder / digest)


def _checksum(packed: bytes) -> bytes:
    return zlib.crc32(packed).to_bytes(4, "little")
