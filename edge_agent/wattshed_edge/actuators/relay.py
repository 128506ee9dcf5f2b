"""What all relays share: ask until it answers, rest between changes, and notice a hand on the button."""

from wattshed_edge.actuators.base import REFRESH_S, WATCHDOG_S, Actuator

_RETRY_S = 15
_LEAST_DWELL_S = 60


class Relay(Actuator):
    """Closed is a device's own behaviour: the thermostat or the charger behind it takes over."""

    #: It closes by itself ``WATCHDOG_S`` after it was last told to open.
    has_watchdog = True
    answer_within_s = 60

    def __init__(self) -> None:
        self._wanted: bool | None = None
        self._is_released = True
        self._is_confirmed = False
        self._was_touched = False
        self._asked_at_s = self._sent_at_s = self._changed_at_s = float("-inf")

    def send(self, is_on: bool) -> bool:
        """Pass the command on, and say whether it left."""
        raise NotImplementedError

    def drive(self, power_kw: float | None, now_s: float) -> None:
        is_on = power_kw is None or power_kw > 0
        may_change = power_kw is None or abs(now_s - self._changed_at_s) >= _LEAST_DWELL_S
        if self._wanted is None or (is_on != self._wanted and may_change):
            self._changed_at_s = float("-inf") if self._wanted is None and is_on else now_s
            self._wanted = is_on
            self.doubt(now_s)
        elif self._is_released and power_kw is not None:
            self.doubt(now_s)  # While it was on its own, anyone may have switched it.
        self._is_released = power_kw is None
        waited_s = abs(now_s - self._sent_at_s)
        needs_refresh = self.has_watchdog and not self._wanted and waited_s >= REFRESH_S
        if (needs_refresh or (not self._is_confirmed and waited_s >= _RETRY_S)) and self.send(self._wanted):
            if self._is_confirmed:
                self._is_confirmed, self._asked_at_s = False, now_s
            self._sent_at_s = now_s

    def let_go(self) -> None:
        self._wanted = None

    def doubt(self, now_s: float) -> None:
        """Its state is no longer known, so it will be told again."""
        self._is_confirmed, self._asked_at_s, self._sent_at_s = False, now_s, float("-inf")

    def note(self, is_on: bool, now_s: float, *, by_itself: bool = False) -> None:
        """The relay says how it stands. ``by_itself``: a timer or a restart moved it, and no person."""
        if is_on == self._wanted:
            self._is_confirmed = True
        elif self._is_confirmed and self._wanted is not None:
            timed_out = self.has_watchdog and is_on and now_s - self._sent_at_s >= WATCHDOG_S - 5
            if by_itself or timed_out:
                self.doubt(now_s)
            elif not self._is_released:
                self._was_touched = True

    def was_touched(self) -> bool:
        touched, self._was_touched = self._was_touched, False
        return touched

    def trouble(self, now_s: float) -> str:
        if self._wanted is None or self._is_confirmed or now_s - self._asked_at_s < self.answer_within_s:
            return ""
        return f"the relay has not confirmed that it is {'on' if self._wanted else 'off'}"
