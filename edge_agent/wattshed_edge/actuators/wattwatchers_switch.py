"""A switch on a Wattwatchers monitor. The API only accepts a wish; the monitor carries it out later."""

from wattshed_edge.actuators.relay import Relay
from wattshed_edge.sources.wattwatchers.switch import Sighting, SwitchSlot, Wish


class WattwatchersSwitch(Relay):
    has_watchdog = False
    answer_within_s = 300

    def __init__(self, slot: SwitchSlot) -> None:
        super().__init__()
        self._slot = slot
        self._seen: Sighting | None = None

    def send(self, is_on: bool) -> bool:
        wish, seen = self._slot.wish, self._slot.sighting
        was_dropped = seen is not None and seen.after is wish and seen.exists and not seen.is_pending
        if wish is None or wish.is_on != is_on or was_dropped:
            self._slot.wish = Wish(is_on)
        return True

    def drive(self, power_kw: float | None, now_s: float) -> None:
        seen = self._slot.sighting
        # A sighting from before the last wish was sent, or with a change pending, settles nothing.
        if seen and seen is not self._seen and seen.after is self._slot.wish and not seen.is_pending:
            self._seen = seen
            if seen.is_on is not None:
                self.note(seen.is_on, now_s)
        super().drive(power_kw, now_s)

    def trouble(self, now_s: float) -> str:
        seen = self._slot.sighting
        if seen and not seen.exists:
            return f"the monitor has no switch {self._slot.number}"
        trouble = super().trouble(now_s)
        return f"{trouble}; the change is still pending" if trouble and seen and seen.is_pending else trouble
