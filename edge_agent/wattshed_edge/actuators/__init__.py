"""Actuators, which turn a device's target power into commands to real hardware."""
