"""The engine, which turns the ordered input messages of one partition (a subset of the sites) into outputs.

It does no I/O and never reads the system clock. It takes the time from its input messages.
"""

from wattshed_stream.engine.engine import Engine
from wattshed_stream.engine.options import EngineOptions
from wattshed_stream.engine.snapshot import SnapshotError

__all__ = ["Engine", "EngineOptions", "SnapshotError"]
