"""Tariff files: our own TOML, and retailers' plans as the Consumer Data Right publishes them."""
