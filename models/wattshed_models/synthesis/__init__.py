"""Synthetic households: models fitted to measured homes, and a simulated town that needs no data."""
