"""``wattshed simulate``: run each site's measured load under each control policy, and bill the results."""
