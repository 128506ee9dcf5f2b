"""What the commands add to a running service, and how they talk to one."""
