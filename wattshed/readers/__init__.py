"""Meter, weather, price and registry files, recognised by their content."""

from wattshed.readers.by_site import plain_layout, site_readings, site_series, with_overrides
from wattshed.readers.options import ReadOptions
from wattshed.readers.prices import read_prices
from wattshed.readers.readings import read_readings
from wattshed.readers.registry import Registry, read_registry
from wattshed.readers.weather import read_weather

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
