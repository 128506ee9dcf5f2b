"""Give draft setpoints their ids, sequence numbers and times, and remember when devices were steered.

A device is steered while it follows our setpoints. A round is the setpoints that are issued together.
"""

import msgspec

from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import DeviceKind
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import State
from wattshed_models.devices import ControlState

#: Spans of steering are remembered for this long.
_STEERING_MEMORY_S = 7 * DAY_S
#: Spans with a shorter pause between them are merged, which keeps the list short.
_MAX_MERGED_PAUSE_S = 6 * HOUR_S


class SetpointIssuer(State):
    """Numbers a site's setpoints so that the edge agent always takes the newer of two."""

    #: The pair ``(issued_s, revision)`` rises with every round of setpoints, even if two plans are made in
    #: one second or the clock goes back.
    issued_s: int = 0
    revision: int = 0
    #: By device, the start and end of each span in which it was steered.
    steered: dict[DeviceKind, list[tuple[int, int]]] = {}

    def begin_round(self, now_s: int) -> None:
        """Start a new round of setpoints, which outranks every earlier one."""
        self.revision = self.revision + 1 if now_s <= self.issued_s else 0
        self.issued_s = max(now_s, self.issued_s)

    def issue(self, draft: Setpoint, state: ControlState, expires_s: int, event: str = "") -> Setpoint:
        """The finished setpoint, starting now. It is only advice unless the site is enrolled for control."""
        settings = state.context.settings
        return msgspec.structs.replace(
            draft,
            id=self._id(draft.site, draft.device),
            issued_s=self.issued_s,
            revision=self.revision,
            start_s=state.now_s,
            expires_s=expires_s,
            advisory=not settings.control,
            event=event,
            import_limit_kw=settings.import_limit_kw,
            export_limit_kw=settings.export_limit_kw,
        )

    def issue_again(self, last: Setpoint, state: ControlState) -> Setpoint:
        """A setpoint in force, with the present limits. Its start stays, or a timed run would repeat."""
        again = self.issue(last, state, last.expires_s, event=last.event)
        return msgspec.structs.replace(again, start_s=last.start_s, reason="As before, with new limits")

    def release(self, kind: DeviceKind, state: ControlState, expires_s: int) -> Setpoint:
        """The last setpoint of a device that is no longer steered. It is sent even if control is now off.

        The edge agent takes the site's limits from every setpoint, so they are given while control is on.
        """
        site, settings = state.context.site, state.context.settings
        return Setpoint(
            id=f"{self._id(site, kind)}:release",
            site=site,
            device=kind,
            issued_s=self.issued_s,
            revision=self.revision,
            start_s=state.now_s,
            expires_s=expires_s,
            reason="No longer steered",
            import_limit_kw=settings.import_limit_kw if settings.control else None,
            export_limit_kw=settings.export_limit_kw if settings.control else None,
        )

    def _id(self, site: str, kind: DeviceKind) -> str:
        return f"{site}:{kind}:{self.issued_s}:{self.revision}"

    def record_steering(self, kind: DeviceKind, start_s: int, end_s: int) -> None:
        """Remember that the device follows our setpoints over this span."""
        oldest_s = start_s - _STEERING_MEMORY_S
        spans = [(from_s, until_s) for from_s, until_s in self.steered.get(kind, []) if until_s > oldest_s]
        if spans:
            last_start_s, last_end_s = spans[-1]
            if start_s - last_end_s <= _MAX_MERGED_PAUSE_S:
                spans.pop()
                start_s = last_start_s
        self.steered[kind] = [*spans, (start_s, end_s)]

    def steered_between(self, start_s: int, end_s: int) -> frozenset[str]:
        """The devices that were steered for some of this span."""
        return frozenset(
            kind
            for kind, spans in self.steered.items()
            if any(from_s < end_s and start_s < until_s for from_s, until_s in spans)
        )


def without_reason(setpoint: Setpoint) -> Setpoint:
    """The setpoint as it is saved. Its reason is left out to keep the site's state small."""
    return msgspec.structs.replace(setpoint, reason="")
