"""The state of one switch, shared between the agent's thread and the Wattwatchers polling thread."""

from dataclasses import dataclass
from typing import NamedTuple

from wattshed_edge.sources.wattwatchers.records import Switch


@dataclass(frozen=True, eq=False)
class DesiredState:
    """One request to switch. Requests are compared by identity, so asking again makes a new one."""

    is_on: bool


class ReportedState(NamedTuple):
    """What the API reported for a switch, and the last request that had been sent at that time."""

    last_sent: DesiredState | None
    exists: bool
    is_on: bool | None
    is_pending: bool


class SwitchSlot:
    """The requested and reported state of one switch.

    The agent's thread writes only ``desired``, and the polling thread writes the rest.
    """

    def __init__(self, number: int) -> None:
        self.number = number
        self.desired: DesiredState | None = None
        self.sent: DesiredState | None = None
        self.sent_at_s = 0.0
        #: The earliest time at which to send a request, which is postponed after a failure.
        self.due_s = 0.0
        self.reported: ReportedState | None = None

    @property
    def is_unsent(self) -> bool:
        return self.desired is not None and self.desired is not self.sent

    @property
    def is_unconfirmed(self) -> bool:
        """Whether a request has been sent that the monitor has not yet carried out."""
        reported = self.reported
        return bool(
            self.sent
            and reported
            and reported.exists
            and (reported.is_pending or reported.is_on != self.sent.is_on)
        )

    def update_reported(self, switch: Switch | None) -> None:
        """Record the API's report, which is ``None`` if the monitor has no such switch."""
        is_on = {"closed": True, "open": False}.get(switch.state or "") if switch else None
        is_pending = bool(switch and switch.pending and switch.pending.state)
        self.reported = ReportedState(
            last_sent=self.sent, exists=switch is not None, is_on=is_on, is_pending=is_pending
        )
