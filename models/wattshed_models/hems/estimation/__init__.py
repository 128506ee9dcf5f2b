"""Estimate the state of a site's devices and of its bill, from readings and device reports."""
