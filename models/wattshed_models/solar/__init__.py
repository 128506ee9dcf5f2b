"""The sun's position and clear-sky output."""
