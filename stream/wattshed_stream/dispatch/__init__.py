"""Dispatch in a running service: events in the store, and the coordinator that turns them into orders."""
