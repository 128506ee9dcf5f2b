"""The loaders of measured data, and the simulators and scripts that fit the shipped model weights.

It is not installed. It imports the product, but never ``evaluation``, ``benchmarks`` or ``tests``.
"""
