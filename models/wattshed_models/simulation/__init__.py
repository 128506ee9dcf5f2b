"""Simulated homes and towns, and the closed loop that runs the controller on them."""
