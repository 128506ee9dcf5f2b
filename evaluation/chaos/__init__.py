"""Seeded fault runs against real servers on loopback: ``python -m benchmarks.chaos``."""
