"""Meter, weather, price and registry files, recognised by their content."""

from wattshed.readers.by_site import plain_layout, site_readings, site_series, with_overrides
from wattshed.readers.options import ReadOptions
from wattshed.readers.plain import read_prices, read_readings, read_weather
from wattshed.readers.registry import Registry, read_registry

__all__ = [
    "ReadOptions",
    "Registry",
    "plain_layout",
    "read_prices",
    "read_readings",
    "read_registry",
    "read_weather",
    "site_readings",
    "site_series",
    "with_overrides",
]
