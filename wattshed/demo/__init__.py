"""The demonstration: a simulated town behind real edge agents, on a fast clock."""
