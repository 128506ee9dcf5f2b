"""How far a site could move its import from its schedule, worked out without solving again.

Each device makes its own offers with the help of ``ScheduleSlack``, which then adds them up.

Slack is the power and energy that the schedule leaves unused within the devices' and the grid's limits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.state import Floats
from wattshed_models.planning.problem import Problem
from wattshed_models.planning.schedule import Schedule

#: Offered energies are quoted for an event of this length.
EVENT_HOURS = 2.0
#: For this long after the event, a site may not draw extra to recover.
HOLD_HOURS = 1.0
#: Grid power within this of zero counts as neither import nor export.
_BALANCED_KW = 0.01
#: Prevents division by zero.
_MIN_DIVISOR_KWH = 1e-9


class FlexibilityOffer(NamedTuple):
    """An offer to move import in one direction, with a value for each step."""

    #: The largest change of power in that step alone.
    kw: Floats
    #: The largest total change of energy over an event that starts at that step.
    kwh: Floats
    cost_per_kwh: Floats


class OfferPair(NamedTuple):
    """The offers of a device or a site in both directions."""

    lower_import: FlexibilityOffer
    raise_import: FlexibilityOffer


class ScheduleSlack:
    """A schedule made with no dispatch order, and the headroom and marginal prices around it."""

    def __init__(self, problem: Problem, schedule: Schedule, settings: SiteSettings) -> None:
        self.problem = problem
        self.schedule = schedule
        self.hours = problem.hours
        #: The time from the plan's start to each step's edge.
        self.elapsed_hours = np.concatenate([[0.0], np.cumsum(self.hours)])
        #: The most import that neither raises a demand charge nor passes the connection's limit.
        self.max_import_kw = np.minimum(schedule.demand_cap_kw, settings.import_limit_kw or np.inf)
        self._max_export_kw = np.inf if settings.export_limit_kw is None else settings.export_limit_kw
        import_per_kwh, export_per_kwh = problem.grid.import_per_kwh, problem.grid.export_per_kwh
        #: What drawing one more kWh costs in each step, and what drawing one fewer saves.
        self.marginal_cost_per_kwh = np.where(
            schedule.grid_kw > -_BALANCED_KW, import_per_kwh, export_per_kwh
        )
        self.marginal_saving_per_kwh = np.where(
            schedule.grid_kw > _BALANCED_KW, import_per_kwh, export_per_kwh
        )
        #: The price at which energy that is moved to some other time is taken to be bought.
        self.typical_per_kwh = float(np.median(import_per_kwh))

    def energy_ahead_kwh(self, power_kw: Floats, hours: float) -> Floats:
        """The energy of a power series over this many hours from each step's start."""
        total_kwh = np.concatenate([[0.0], np.cumsum(power_kw * self.hours)])
        return np.interp(self.elapsed_hours[:-1] + hours, self.elapsed_hours, total_kwh) - total_kwh[:-1]

    def energy_in_event_kwh(self, power_kw: Floats) -> Floats:
        """The energy over an event that starts at each step."""
        return self.energy_ahead_kwh(power_kw, EVENT_HOURS)

    def energy_in_hold_kwh(self, power_kw: Floats) -> Floats:
        """For an event that starts at each step, the energy over the ``HOLD_HOURS`` after it ends."""
        return self.energy_ahead_kwh(power_kw, EVENT_HOURS + HOLD_HOURS) - self.energy_in_event_kwh(power_kw)

    def energy_before_kwh(self, power_kw: Floats) -> Floats:
        """The energy from the plan's start to each step's start."""
        return np.cumsum(power_kw * self.hours) - power_kw * self.hours

    def offer(self, power_kw: Floats, kwh: Floats, cost_per_kwh: Floats) -> FlexibilityOffer:
        """An offer with nothing negative, and with no more power in a step than its energy allows."""
        kwh = np.maximum(kwh, 0.0)
        return FlexibilityOffer(np.clip(power_kw, 0.0, kwh / self.hours), kwh, np.maximum(cost_per_kwh, 0.0))

    def deferral_offer(self, planned_kw: Floats, unavoidable_kwh: Floats) -> FlexibilityOffer:
        """An offer to put off a load's planned draw, except what it must take during the event."""
        planned_kwh = self.energy_in_event_kwh(planned_kw)
        deferrable_kwh = np.maximum(planned_kwh - np.maximum(unavoidable_kwh, 0.0), 0.0)
        return self.offer(
            power_kw=planned_kw * deferrable_kwh / np.maximum(planned_kwh, _MIN_DIVISOR_KWH),
            kwh=deferrable_kwh,
            cost_per_kwh=self.typical_per_kwh - self.marginal_saving_per_kwh,
        )

    def site_offers(self, device_offers: Sequence[OfferPair]) -> OfferPair:
        """The devices' offers added up, within the connection's limits and any demand cap."""
        grid_kw = self.schedule.grid_kw
        return OfferPair(
            lower_import=self._total(
                [pair.lower_import for pair in device_offers], headroom_kw=grid_kw + self._max_export_kw
            ),
            raise_import=self._total(
                [pair.raise_import for pair in device_offers], headroom_kw=self.max_import_kw - grid_kw
            ),
        )

    def _total(self, offers: list[FlexibilityOffer], headroom_kw: Floats) -> FlexibilityOffer:
        zeros = np.zeros(len(self.hours))
        power_kw = sum((offer.kw for offer in offers), zeros)
        kwh = sum((offer.kwh for offer in offers), zeros)
        cost = sum((offer.kwh * offer.cost_per_kwh for offer in offers), zeros)
        return FlexibilityOffer(
            kw=np.minimum(power_kw, np.maximum(headroom_kw, 0.0)),
            kwh=kwh,
            cost_per_kwh=cost / np.maximum(kwh, _MIN_DIVISOR_KWH),
        )
