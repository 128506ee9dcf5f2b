"""The site registry: settings for sites and feeders, from TOML or CSV."""
