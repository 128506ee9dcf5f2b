"""The engine: one partition's ordered inputs in, its outputs out, with no I/O and no clock."""

from wattshed_stream.engine.engine import Engine
from wattshed_stream.engine.options import EngineOptions
from wattshed_stream.engine.snapshot import SnapshotError

__all__ = ["Engine", "EngineOptions", "SnapshotError"]
