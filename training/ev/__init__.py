"""Fit the EV detector's networks: ``python -m training.ev``."""
