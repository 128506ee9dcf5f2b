"""The engine: one partition's ordered inputs in, its outputs out, with no I/O and no clock."""

from stream.engine.engine import Engine
from stream.engine.options import EngineOptions
from stream.engine.snapshot import SnapshotError

__all__ = ["Engine", "EngineOptions", "SnapshotError"]
