"""Home energy management: plan a site's devices together, and steer them between plans."""

from wattshed_models.hems.controller import Controller
from wattshed_models.hems.perfect_foresight import DemandSeries, schedule_with_foresight

__all__ = ["Controller", "DemandSeries", "schedule_with_foresight"]
