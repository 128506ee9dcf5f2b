"""Home energy management: plan a site's devices together, and steer them between plans."""

from wattshed_models.hems.controller import Controller
from wattshed_models.hems.planner.perfect_foresight import Household, schedule_with_foresight

__all__ = ["Controller", "Household", "schedule_with_foresight"]
