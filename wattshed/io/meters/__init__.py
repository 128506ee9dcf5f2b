"""Meter data in every supported layout, read into one table of readings."""
