"""Demand response: what a fleet can offer, each site's order, what was delivered, and what is owed."""
