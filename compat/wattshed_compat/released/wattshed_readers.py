"""Where each name in the former module ``wattshed.readers`` is now defined."""

NEW_NAMES = {
    "ReadOptions": "wattshed.io.options.ReadOptions",
    "Registry": "wattshed.io.registry.settings.Registry",
    "plain_layout": "wattshed.io.meters.by_site.plain_layout",
    "read_prices": "wattshed.io.feeds.prices.read_prices",
    "read_readings": "wattshed.io.meters.readings.read_readings",
    "read_registry": "wattshed.io.registry.settings.read_registry",
    "read_weather": "wattshed.io.feeds.weather.read_weather",
    "site_readings": "wattshed.io.meters.by_site.site_readings",
    "site_series": "wattshed.io.meters.by_site.site_series",
    "with_overrides": "wattshed.io.meters.by_site.with_overrides",
}
