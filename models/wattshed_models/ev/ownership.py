"""Estimate whether a home has an electric car, and the power of its charger.

A *review* is the detector's periodic second look at the last 32 hours of load.

The constants are our own choices. They trade a steady answer against following a new car promptly.
"""

from statistics import median_high

import msgspec

from wattshed_common.messages.ev import EvSession
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import State

#: With seven sessions kept, a new charger's power becomes the median after four.
_MAX_SESSIONS = 7
_MIN_SESSIONS = 2
#: A session counts towards the charger's power only if it is at least this long and this confident.
_MIN_SESSION_S = 0.75 * HOUR_S
_MIN_CONFIDENCE = 0.75
#: A review that covers this many new hours moves the probability half way to its own result.
_SMOOTHING_HOURS = 36
#: After a week without charging, the probability of a car halves with each further week.
_IDLE_HALF_LIFE_HOURS = 7 * 24


class CarOwnership(State):
    """The running estimate for one home, from the detector's reviews and sessions."""

    #: The probability that the home has a car.
    probability: float = 0.5
    #: The power of the latest confident sessions, by session id, oldest first.
    powers_kw: dict[str, float] = {}
    #: The hours reviewed since charging was last found. ``name=`` is the field's key in stored snapshots.
    hours_without_charging: float = msgspec.field(default=0.0, name="quiet_hours")

    @property
    def charger_kw(self) -> float | None:
        """The median power of the kept sessions, or ``None`` if there are too few or a car is unlikely."""
        if len(self.powers_kw) < _MIN_SESSIONS or self.probability < 0.5:
            return None
        return median_high(self.powers_kw.values())

    def update_from_review(self, car_probability: float, new_hours: float, found_charging: bool) -> None:
        """Move the probability towards a review's result, by more if the review covers more new hours."""
        self.hours_without_charging = 0.0 if found_charging else self.hours_without_charging + new_hours
        idle_decay = min(1.0, 0.5 ** (self.hours_without_charging / _IDLE_HALF_LIFE_HOURS - 1))
        target = car_probability * idle_decay
        self.probability += (target - self.probability) * new_hours / (new_hours + _SMOOTHING_HOURS)

    def update_from_session(self, session: EvSession) -> None:
        """Keep the power of a confident, ended session. Drop it if a revision disqualifies the session."""
        if session.metered:
            self.probability = 1.0
        is_long = session.end_s - session.start_s >= _MIN_SESSION_S
        if session.status == "ended" and is_long and session.confidence >= _MIN_CONFIDENCE:
            self.powers_kw[session.id] = session.power_kw
            if len(self.powers_kw) > _MAX_SESSIONS:
                oldest_id = next(iter(self.powers_kw))
                del self.powers_kw[oldest_id]
        else:
            self.powers_kw.pop(session.id, None)
