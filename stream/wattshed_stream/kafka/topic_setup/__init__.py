"""Create topics safely, and check the replicas and settings of those that exist."""
