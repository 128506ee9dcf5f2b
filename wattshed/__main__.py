"""Lets ``python -m wattshed`` run the command line."""

from wattshed.cli import main

main()
