"""Load profiles: the published ones, and those learned from each site."""
