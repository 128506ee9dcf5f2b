"""Streaming and edge analytics for smart-meter feeds."""
