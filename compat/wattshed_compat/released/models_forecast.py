"""Map each name that was released in ``models.forecast`` to its present location."""

from collections.abc import Sequence

from wattshed_compat.renamed_fields import ReleasedFieldNames, field_alias
from wattshed_models import forecast
from wattshed_models.core.context import SiteContext
from wattshed_models.core.series import Day
from wattshed_models.forecast.forecaster import ForecastData
from wattshed_models.weather import WeatherModel

NEW_NAMES = {
    "Forecaster": "wattshed_models.forecast.Forecaster",
    "group_bands": "wattshed_models.forecast.group_bands",
    "merge_group_forecasts": "wattshed_models.forecast.merge_group_forecasts",
    "sum_forecasts": "wattshed_models.forecast.sum_forecasts",
}


class Forecaster(forecast.Forecaster, metaclass=ReleasedFieldNames):
    """The forecaster with its released names for one field and one method."""

    habits = field_alias("uncontrolled")

    def situation(
        self, issued_s: int, recent: Sequence[Day], weather: WeatherModel, context: SiteContext
    ) -> ForecastData:
        return self.forecast_data(issued_s, recent, weather=weather, context=context)
