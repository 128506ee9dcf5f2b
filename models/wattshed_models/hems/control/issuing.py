"""Turn policies into setpoints that have an id, an order and an expiry."""

import msgspec

from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import State
from wattshed_models.hems.control.commands import Policy

#: Steering is remembered this long, in spans that bridge pauses of up to this length.
_MEMORY_S, _BRIDGE_S = 7 * DAY_S, 6 * HOUR_S


class Issuer(State):
    #: Never goes back, so that the edge takes each setpoint over the one before.
    issued_s: int = 0
    revision: int = 0
    steered: dict[DeviceKind, list[tuple[int, int]]] = {}

    def begin(self, now_s: int) -> None:
        self.revision = self.revision + 1 if now_s <= self.issued_s else 0
        self.issued_s = max(now_s, self.issued_s)

    def setpoint(
        self,
        kind: DeviceKind,
        policy: Policy,
        start_s: int,
        expires_s: int,
        settings: SiteSettings,
        event: str = "",
    ) -> Setpoint:
        return Setpoint(
            f"{settings.site}:{kind}:{self.issued_s}:{self.revision}", settings.site, kind, self.issued_s,
            start_s, expires_s, policy.reason, self.revision, policy.power_kw, policy.grid_min_kw,
            policy.grid_max_kw, policy.run_s, policy.wait_s, not settings.control, event,
        )  # fmt: skip

    def release(self, kind: DeviceKind, start_s: int, expires_s: int, settings: SiteSettings) -> Setpoint:
        """For a device that is no longer ours to steer. It is sent even if the site is now advisory."""
        setpoint = self.setpoint(kind, Policy("No longer steered"), start_s, expires_s, settings)
        return msgspec.structs.replace(setpoint, id=f"{setpoint.id}:release", advisory=False)

    def note_steered(self, kind: DeviceKind, start_s: int, end_s: int) -> None:
        spans = [span for span in self.steered.get(kind, []) if span[1] > start_s - _MEMORY_S]
        first_s = spans.pop()[0] if spans and spans[-1][1] + _BRIDGE_S >= start_s else start_s
        self.steered[kind] = [*spans, (first_s, end_s)]

    def steered_between(self, start_s: int, end_s: int) -> frozenset[str]:
        return frozenset(
            kind
            for kind, spans in self.steered.items()
            if any(first_s < end_s and start_s < last_s for first_s, last_s in spans)
        )
