"""Commands that print the figures in the docs: ``python -m benchmarks.<name>``.

What a benchmark shares with the tests is in ``evaluation``.
"""
