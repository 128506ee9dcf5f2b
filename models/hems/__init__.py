"""Home energy management: plan a site's devices together, and steer them between plans."""

from models.hems.controller import Controller
from models.hems.foresight import Household, schedule_with_foresight

__all__ = ["Controller", "Household", "schedule_with_foresight"]
