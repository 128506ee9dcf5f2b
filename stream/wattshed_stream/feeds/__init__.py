"""Outside services that the running service polls."""
