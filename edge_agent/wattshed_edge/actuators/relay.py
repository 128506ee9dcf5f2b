"""The logic common to all relays: resend until confirmed, limit switching, and detect manual operation."""

from wattshed_edge.actuators.base import REFRESH_S, WATCHDOG_S, Actuator

#: An unconfirmed command is repeated this often.
_RETRY_S = 15
#: The shortest time between changes of state, except when the device is released.
_MIN_DWELL_S = 60
#: A relay's timer may appear to run out this much early, by the agent's clock.
_WATCHDOG_TOLERANCE_S = 5


class Relay(Actuator):
    """An on/off relay in a device's supply.

    When it is on (closed), the device's own thermostat or charger is in control, so that is also the
    released state.
    """

    #: True if the relay turns itself on ``WATCHDOG_S`` after it was last told to turn off.
    has_watchdog = True
    #: A command that is still unconfirmed after this long is reported as an error.
    confirm_timeout_s = 60

    def __init__(self) -> None:
        self._desired_on: bool | None = None
        self._is_released = True
        self._is_confirmed = False
        self._was_switched_by_hand = False
        self._unconfirmed_since_s = self._sent_at_s = self._changed_at_s = float("-inf")

    def send(self, is_on: bool) -> bool:
        """Send the command, and return whether it could be sent."""
        raise NotImplementedError

    def drive(self, power_kw: float | None, now_s: float) -> None:
        is_on = power_kw is None or power_kw > 0
        may_change = power_kw is None or abs(now_s - self._changed_at_s) >= _MIN_DWELL_S
        if self._desired_on is None or (is_on != self._desired_on and may_change):
            # A first command to be on matches the released state, so it does not start a dwell time.
            is_first_and_on = self._desired_on is None and is_on
            self._changed_at_s = float("-inf") if is_first_and_on else now_s
            self._desired_on = is_on
            self.mark_unconfirmed(now_s)
        elif self._is_released and power_kw is not None:
            # Someone may have switched it while it was released.
            self.mark_unconfirmed(now_s)
        self._is_released = power_kw is None
        waited_s = abs(now_s - self._sent_at_s)
        needs_refresh = self.has_watchdog and not self._desired_on and waited_s >= REFRESH_S
        needs_retry = not self._is_confirmed and waited_s >= _RETRY_S
        if (needs_refresh or needs_retry) and self.send(self._desired_on):
            if self._is_confirmed:
                self._is_confirmed = False
                self._unconfirmed_since_s = now_s
            self._sent_at_s = now_s

    def release(self) -> None:
        self._desired_on = None

    def mark_unconfirmed(self, now_s: float) -> None:
        """Treat the relay's state as unknown, so that the command is sent again."""
        self._is_confirmed = False
        self._unconfirmed_since_s = now_s
        self._sent_at_s = float("-inf")

    def on_reported_state(self, is_on: bool, now_s: float, *, is_automatic: bool = False) -> None:
        """Process a report of the relay's state.

        ``is_automatic`` means that a timer or restart changed it.
        """
        if is_on == self._desired_on:
            self._is_confirmed = True
        elif self._is_confirmed and self._desired_on is not None:
            is_timer_due = now_s - self._sent_at_s >= WATCHDOG_S - _WATCHDOG_TOLERANCE_S
            timed_out = self.has_watchdog and is_on and is_timer_due
            if is_automatic or timed_out:
                self.mark_unconfirmed(now_s)
            elif not self._is_released:
                self._was_switched_by_hand = True

    def was_operated_by_hand(self) -> bool:
        was_switched = self._was_switched_by_hand
        self._was_switched_by_hand = False
        return was_switched

    def error(self, now_s: float) -> str:
        is_overdue = now_s - self._unconfirmed_since_s >= self.confirm_timeout_s
        if self._desired_on is None or self._is_confirmed or not is_overdue:
            return ""
        return f"the relay has not confirmed that it is {'on' if self._desired_on else 'off'}"
