"""Where the agent's thread and the polling thread meet over one switch."""

from dataclasses import dataclass
from typing import NamedTuple

from wattshed_edge.sources.wattwatchers.records import Switch


@dataclass(frozen=True, eq=False)
class Wish:
    """One request to switch. Asking for the same state again is a new one."""

    is_on: bool


class Sighting(NamedTuple):
    """What the API said of a switch, and the last wish that had been sent by then."""

    after: Wish | None
    exists: bool
    is_on: bool | None
    is_pending: bool


class SwitchSlot:
    """The agent's thread writes ``wish`` alone, and the polling thread the rest."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.wish: Wish | None = None
        self.sent: Wish | None = None
        self.sent_at_s = 0.0
        self.due_s = 0.0
        self.sighting: Sighting | None = None

    @property
    def is_unsent(self) -> bool:
        return self.wish is not None and self.wish is not self.sent

    @property
    def is_awaited(self) -> bool:
        seen = self.sighting
        return bool(self.sent and seen and seen.exists and (seen.is_pending or seen.is_on != self.sent.is_on))

    def note(self, switch: Switch | None) -> None:
        is_on = {"closed": True, "open": False}.get(switch.state or "") if switch else None
        is_pending = bool(switch and switch.pending and switch.pending.state)
        self.sighting = Sighting(self.sent, switch is not None, is_on, is_pending)
