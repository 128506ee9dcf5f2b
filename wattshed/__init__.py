"""Streaming and edge analytics for smart-meter feeds.

The names here are the whole public Python API. Every other module may change in any release.
"""

from wattshed.library import InputError, bill_files, read_meter_files, replay_files

__all__ = ["InputError", "bill_files", "read_meter_files", "replay_files"]
