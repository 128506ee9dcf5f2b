"""What the EV detector has learned about one home: its usual load and its likely charger.

This state is updated at each *review*, in which two neural networks examine a window of the last 32
hours. A *slot* is five minutes, and the *charger prior* is the estimate of the charger from past weeks.

The *shape network* looks for charging in the shape of the load. The *context network* then refines that
result with the help of the charger prior.

``training/ev`` drives this same class, so the networks are fitted to the inputs that they get in service.
"""

from typing import NamedTuple

import msgspec

from wattshed_models.core.state import Floats, State
from wattshed_models.ev.baseline_profile import MARGIN_HALF_HOURS, BaselineProfile
from wattshed_models.ev.charger_prior import ChargerPrior
from wattshed_models.ev.features.context import context_features
from wattshed_models.ev.features.shape import shape_features
from wattshed_models.ev.network import ShapeOutput, Weights, shape_network
from wattshed_models.ev.window import HALF_HOURS_PER_DAY, SLOTS_PER_HALF_HOUR, WINDOW_HALF_HOURS, ReviewWindow

#: The length of the load history that a review needs, which is two days.
HISTORY_HALF_HOURS = 2 * HALF_HOURS_PER_DAY
HISTORY_SLOTS = HISTORY_HALF_HOURS * SLOTS_PER_HALF_HOUR
#: A window's last three hours have too little load after them to be classified reliably, so they
#: enter the charger prior at the next review.
_DEFERRED_HALF_HOURS = 6


class ContextInputs(NamedTuple):
    """What the context network needs for one window."""

    features: Floats
    shape_output: ShapeOutput


class SiteHistory(State):
    """One home's learned state. A review calls ``learn_baseline`` and then ``learn_charger``."""

    # ``name=`` is a field's key in stored snapshots.
    baseline: BaselineProfile = msgspec.field(default_factory=BaselineProfile, name="routine")
    charger_prior: ChargerPrior = msgspec.field(default_factory=ChargerPrior, name="evidence")
    #: Where the last review ended, in half hours from 1970.
    reviewed_half_hour: int = msgspec.field(default=0, name="reviewed_half")

    def learn_baseline(self, history_kw: Floats, end_half_hour: int, window: ReviewWindow) -> None:
        """Add the load that has become a day old since the last review to the baseline profile.

        The delay keeps a session from being compared with a baseline that contains it. ``history_kw``
        holds the ``HISTORY_SLOTS`` that end at ``end_half_hour``, where the window also ends.
        """
        # ``first`` and ``end`` count half hours from the start of ``history_kw``.
        end = HISTORY_HALF_HOURS - HALF_HOURS_PER_DAY
        first = max(end - (end_half_hour - self.reviewed_half_hour), MARGIN_HALF_HOURS)
        if first >= end:
            return
        first_slot = (first - MARGIN_HALF_HOURS) * SLOTS_PER_HALF_HOUR
        end_slot = (end + MARGIN_HALF_HOURS) * SLOTS_PER_HALF_HOUR
        history_start = window.first_half_hour + WINDOW_HALF_HOURS - HISTORY_HALF_HOURS
        self.baseline.learn(
            history_kw[first_slot:end_slot],
            first_half_hour=history_start + first,
            interval_slots=window.interval_slots,
        )

    def learn_charger(self, weights: Weights, end_half_hour: int, window: ReviewWindow) -> ContextInputs:
        """Run the shape network, add its new half hours to the charger prior, and mark them reviewed."""
        shape = shape_features(window, self.baseline)
        shape_output = shape_network(weights, shape.features)

        new_half_hours = min(end_half_hour - self.reviewed_half_hour, HALF_HOURS_PER_DAY)
        end = WINDOW_HALF_HOURS - _DEFERRED_HALF_HOURS
        self.charger_prior.learn(window, shape_output, half_hours=slice(end - new_half_hours, end))
        self.reviewed_half_hour = end_half_hour

        features = context_features(window, shape, shape_output, self.charger_prior.estimate)
        return ContextInputs(features, shape_output)
