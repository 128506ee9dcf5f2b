"""Fitting, saving and writing synthetic homes."""
