"""Whether the home has a car, and the power of its charger."""

from statistics import median_high

from wattshed_common.messages.ev import EvSession
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import State

#: Few enough that a new charger is the majority after four sessions.
_SESSIONS_KEPT = 7
_SURE = 0.75
_SETTLING_HOURS = 36
#: After this long with no session, belief in a car halves with each further such spell.
_QUIET_HOURS = 7 * 24


class Ownership(State):
    probability: float = 0.5
    #: The power of the latest confident sessions, by id, oldest first.
    powers_kw: dict[str, float] = {}
    #: Reviewed since a review last found charging.
    quiet_hours: float = 0.0

    @property
    def charger_kw(self) -> float | None:
        if len(self.powers_kw) < 2 or self.probability < 0.5:
            return None
        return median_high(self.powers_kw.values())

    def weigh(self, car_probability: float, hours: float, found_charging: bool) -> None:
        """Move toward a review's opinion, further the more new hours it covers."""
        self.quiet_hours = 0.0 if found_charging else self.quiet_hours + hours
        car_probability *= min(1.0, 0.5 ** (self.quiet_hours / _QUIET_HOURS - 1))
        self.probability += (car_probability - self.probability) * hours / (hours + _SETTLING_HOURS)

    def note(self, session: EvSession) -> None:
        if session.metered:
            self.probability = 1.0
        is_long = session.end_s - session.start_s >= 0.75 * HOUR_S
        if session.status == "ended" and is_long and session.confidence >= _SURE:
            self.powers_kw[session.id] = session.power_kw
            if len(self.powers_kw) > _SESSIONS_KEPT:
                del self.powers_kw[next(iter(self.powers_kw))]
        else:
            self.powers_kw.pop(session.id, None)
