"""Hourly forecasts of a site's grid import, load and solar, and of groups of sites."""

from wattshed_models.forecast.forecaster import Forecaster
from wattshed_models.forecast.groups import group_bands, merge_group_forecasts, sum_forecasts

__all__ = ["Forecaster", "group_bands", "merge_group_forecasts", "sum_forecasts"]
