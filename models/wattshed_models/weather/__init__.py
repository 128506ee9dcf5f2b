"""How a site's load answers to outdoor temperature: online, or fitted to a whole record."""

from wattshed_models.weather.batch import WeatherResponse, fit_weather
from wattshed_models.weather.online import WeatherModel
from wattshed_models.weather.search import Grid

__all__ = ["Grid", "WeatherModel", "WeatherResponse", "fit_weather"]
