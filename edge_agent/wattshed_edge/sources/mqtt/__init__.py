"""Monitors on the household's broker: samples of power and counters, made into five-minute readings."""
