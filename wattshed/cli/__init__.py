"""The ``wattshed`` command line."""

from wattshed.cli.app import main

__all__ = ["main"]
