"""The names of ``models.weather``."""

NEW_NAMES = {
    "Grid": "wattshed_models.weather.Grid",
    "WeatherModel": "wattshed_models.weather.WeatherModel",
    "WeatherResponse": "wattshed_models.weather.WeatherResponse",
    "fit_weather": "wattshed_models.weather.fit_weather",
}
