"""The cases, scorers, closed loops, fault runs and stand-ins that the tests and the benchmarks share.

It is not installed. It may import ``training`` and the product, but never ``tests`` or ``benchmarks``.
"""
