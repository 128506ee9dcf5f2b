"""Optional background jobs for a running service, and the clients that commands use to call one."""
