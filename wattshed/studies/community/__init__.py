"""``wattshed community``: from files and flags to a community's load, as tables and a report."""
