"""A seeded test of a site's whole life: history in any order, corrections, changes, restarts and restores.

``ledger`` and ``plain_bills`` work out what the service must say. They follow the manual, and use only the
standard library.
"""
