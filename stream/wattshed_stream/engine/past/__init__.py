"""What the engine does when a site's past changes: late values, withdrawals, rebuilds and restores."""
