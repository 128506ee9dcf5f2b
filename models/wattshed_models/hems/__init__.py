"""Home energy management: plan a site's devices together, and steer them between plans.

Start at ``Controller.plan``. Nothing here depends on the kind of device: that is in
``wattshed_models.devices``.
"""

from wattshed_models.devices import DemandSeries
from wattshed_models.hems.controller import Controller
from wattshed_models.hems.perfect_foresight import schedule_with_foresight

__all__ = ["Controller", "DemandSeries", "schedule_with_foresight"]
