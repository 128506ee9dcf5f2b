"""``wattshed replay``: run the live engine over meter files, one site at a time."""
