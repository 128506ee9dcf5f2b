"""Fault runs: start the service on real servers, inject faults, and check that nothing was lost.

``run`` is the place to start reading, and ``python -m benchmarks.chaos`` is the command. Every server
listens on loopback. ``edge``, ``relay`` and ``instrumented_service`` run as child processes.
"""
