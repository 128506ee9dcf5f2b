"""Queries that read the store, with one module for each subject."""
