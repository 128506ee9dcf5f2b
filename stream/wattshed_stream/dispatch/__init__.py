"""Dispatch in a running service: stored events, and the coordinator that turns them into site orders."""
