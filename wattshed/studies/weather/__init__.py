"""``wattshed weather``: fit each site's response to temperature, and sum up the sample."""
