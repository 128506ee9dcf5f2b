"""Demand response for a fleet: what it can offer, who does what, what was delivered, and what is owed."""
