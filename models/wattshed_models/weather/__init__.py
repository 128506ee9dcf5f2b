"""Model how a site's load depends on outdoor temperature.

The model is that of Feilberg, Sæle and Morch, SINTEF report TR A7340 (2013), and ``parameters`` states
it. ``WeatherModel`` learns it day by day, and ``fit_weather`` fits it to a whole record at once.
``docs/weather-model.md`` has its accuracy, and our departures from the report.
"""

from wattshed_models.weather.batch import WeatherResponse, fit_weather
from wattshed_models.weather.online import WeatherModel
from wattshed_models.weather.search import Grid

__all__ = ["Grid", "WeatherModel", "WeatherResponse", "fit_weather"]
