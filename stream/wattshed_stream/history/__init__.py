"""Background work that brings the engine up to date with a past that only the store holds.

The engine reads nothing but its log, so each job reads the store and writes what it finds to the log.
"""
