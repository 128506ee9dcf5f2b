"""How a site's load answers to outdoor temperature."""

from models.weather.online import WeatherModel

__all__ = ["WeatherModel"]
