"""Speed and size, each beside its target. Run ``python -m benchmarks.speed --help``."""
