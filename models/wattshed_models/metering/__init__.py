"""Sum a site's channels into its energy by end use, as meters are replaced and circuits come and go.

The store and the file commands both use this, so that a bill or a settlement is the same from either.
"""
