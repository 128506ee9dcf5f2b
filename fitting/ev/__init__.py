"""Fit the EV detector's networks: ``python -m fitting.ev``."""
