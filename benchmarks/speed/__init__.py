"""Benchmarks of speed and size, each with a target. Start with ``python -m benchmarks.speed --help``."""
