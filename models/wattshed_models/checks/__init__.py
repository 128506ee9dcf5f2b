"""Checks that raise alerts about a site: its installation, its monitor, and lasting changes in its use."""
