"""Runs in which simulated devices follow the controller, and their readings feed back to it."""
