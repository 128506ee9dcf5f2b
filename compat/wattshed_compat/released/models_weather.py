"""The names that ``models.weather`` had in release 0.1.0, with their replacements and adapters."""

from dataclasses import dataclass

from wattshed_compat.renamed_fields import field_alias
from wattshed_models import weather

NEW_NAMES = {
    "Grid": "wattshed_models.weather.Grid",
    "WeatherModel": "wattshed_models.weather.WeatherModel",
    "WeatherResponse": "wattshed_models.weather.WeatherResponse",
    "fit_weather": "wattshed_models.weather.fit_weather",
}


@dataclass(frozen=True)
class Grid:
    """The candidate parameters of a weather fit, with the field names of release 0.1.0.

    The fit reads the last two fields by their new names, through the aliases.
    """

    heating_thermostat_c: tuple[int, int] = weather.Grid.heating_thermostat_c
    cooling_thermostat_c: tuple[int, int] = weather.Grid.cooling_thermostat_c
    weights: tuple[float, ...] = weather.Grid.weights
    narrowest_c: int = weather.Grid.min_span_c
    fewest_days: int = weather.Grid.min_days

    min_span_c = field_alias("narrowest_c")
    min_days = field_alias("fewest_days")
