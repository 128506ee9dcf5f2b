"""What the detector has learned of one home, and the order in which a review uses and extends it.

The fitting script drives this same class, so the networks are fitted to exactly what they will see.
"""

import msgspec

from wattshed_models.core.state import Floats, State
from wattshed_models.ev.baseline_profile import BaselineProfile
from wattshed_models.ev.charger_prior import ChargerPrior, compare
from wattshed_models.ev.network import FirstLook, Weights, first_look
from wattshed_models.ev.shape import Shape
from wattshed_models.ev.window import HALVES_PER_DAY, SLOTS_PER_HALF, WINDOW_HALVES, ReviewWindow

HISTORY_HALVES = 2 * HALVES_PER_DAY
HISTORY_SLOTS = HISTORY_HALVES * SLOTS_PER_HALF
#: The newest half hours of a window have too little after them to be judged for good.
HINDSIGHT_HALVES = 6
_MARGIN_HALVES = 2


class SiteHistory(State):
    routine: BaselineProfile = msgspec.field(default_factory=BaselineProfile)
    evidence: ChargerPrior = msgspec.field(default_factory=ChargerPrior)
    #: Where the last review ended, in half hours from 1970.
    reviewed_half: int = 0

    def learn_routine(self, history_kw: Floats, end_half: int, window: ReviewWindow) -> None:
        """Learn what is now more than a day old, so that no session is compared with itself."""
        end = HISTORY_HALVES - HALVES_PER_DAY
        first = max(end - (end_half - self.reviewed_half), _MARGIN_HALVES)
        if first < end:
            slots = slice((first - _MARGIN_HALVES) * SLOTS_PER_HALF, (end + _MARGIN_HALVES) * SLOTS_PER_HALF)
            first_half = window.first_half + WINDOW_HALVES - HISTORY_HALVES + first
            self.routine.learn(history_kw[slots], first_half, window.stride)

    def weigh(
        self, weights: Weights, end_half: int, window: ReviewWindow, shape: Shape
    ) -> tuple[FirstLook, Floats]:
        """Take a first look and tally it. Returns the look and the second network's inputs."""
        look = first_look(weights, shape.features)
        end = WINDOW_HALVES - HINDSIGHT_HALVES
        self.evidence.learn(
            window, look, slice(end - min(end_half - self.reviewed_half, HALVES_PER_DAY), end)
        )
        self.reviewed_half = end_half
        return look, compare(window, shape, look, self.evidence.belief)
