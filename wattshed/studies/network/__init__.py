"""``wattshed network``: read a feeder's OpenDSS model, and run a tariff study on it that can resume."""
