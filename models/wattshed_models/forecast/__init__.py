"""Hourly forecasts of a site's grid import, load and solar generation, and of groups of sites.

A forecast is made in three steps. ``past_statistics`` takes weighted quantiles of each clock hour over the
last eight weeks. ``network`` corrects them, using the inputs from ``features``. ``calibration`` then
adjusts the band, which runs from the 10th percentile (p10) to the 90th (p90), to the site's own past
errors. ``docs/forecasts.md`` has the accuracy.
"""

from wattshed_models.forecast.forecaster import Forecaster
from wattshed_models.forecast.groups import group_bands, merge_group_forecasts, sum_forecasts

__all__ = ["Forecaster", "group_bands", "merge_group_forecasts", "sum_forecasts"]
