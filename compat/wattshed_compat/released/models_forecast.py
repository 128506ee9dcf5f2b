"""The names of ``models.forecast``."""

NEW_NAMES = {
    "Forecaster": "wattshed_models.forecast.Forecaster",
    "group_bands": "wattshed_models.forecast.group_bands",
    "merge_group_forecasts": "wattshed_models.forecast.merge_group_forecasts",
    "sum_forecasts": "wattshed_models.forecast.sum_forecasts",
}
