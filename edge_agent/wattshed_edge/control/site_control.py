"""Which setpoints a site obeys, and when its devices go back to their own behaviour.

They go back when a setpoint expires, when the link has been down for a while, when the householder
takes over, and whenever the agent starts or stops.
"""

import logging
from collections.abc import Mapping

import msgspec

from wattshed_common.control import Device
from wattshed_common.messages.control import AckStatus, DeviceState, Setpoint, SetpointAck
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.readings import ShortReading
from wattshed_edge.actuators.base import Actuator
from wattshed_edge.actuators.sensors import Sensors
from wattshed_edge.config.settings import LINK_GRACE_S, OVERRIDE_S
from wattshed_edge.control.local_control import STEP_S, Steering

log = logging.getLogger(__name__)

#: A setpoint that would hold a device for longer than this is refused.
LONGEST_HOLD_S = 12 * 3600
#: A setpoint issued further ahead than this would make every honest one look out of order.
_MOST_CLOCK_SKEW_S = 900
_REPORT_EVERY_S = 300


class _Remembered(msgspec.Struct):
    """What outlives a restart. Setpoints do not."""

    highest: dict[DeviceKind, tuple[int, int]] = {}
    overridden_until_s: dict[DeviceKind, float] = {}


class SiteControl:
    """The devices of one site. With no ``actuators`` they are simulated, and something else steps them."""

    def __init__(
        self,
        site: str,
        devices: Mapping[DeviceKind, Device],
        actuators: Mapping[DeviceKind, Actuator] | None = None,
        sensors: Mapping[DeviceKind, Sensors] | None = None,
        *,
        link_grace_s: float = LINK_GRACE_S,
        override_s: float = OVERRIDE_S,
        reports_state: bool = True,
    ) -> None:
        self.site = site
        self.devices = devices
        self._actuators = actuators or {}
        self._steering = Steering(devices, actuators, sensors or {}) if actuators else None
        self._link_grace_s = link_grace_s
        self._override_s = override_s
        self._reports_state = reports_state
        self._remembered = _Remembered()
        self._saved = msgspec.json.encode(self._remembered)
        #: Each device's newest setpoint, to resume after an outage.
        self._held: dict[DeviceKind, Setpoint] = {}
        self._hands_off: set[DeviceKind] = set()
        self._failed: dict[DeviceKind, str] = {}
        self._reported: dict[DeviceKind, DeviceState] = {}
        self._news: list[SetpointAck | DeviceState] = []
        self._linked_at_s = float("-inf")
        self._is_cut_off = False
        self._stepped_at_s = float("-inf")

    def open(self, cursors: Mapping[str, bytes]) -> None:
        self._saved = cursors.get(f"control/{self.site}", self._saved)
        self._remembered = msgspec.json.decode(self._saved, type=_Remembered)
        for kind in self._remembered.overridden_until_s.keys() & self.devices.keys():
            self.devices[kind].overridden = True
            self._hands_off.add(kind)

    def changed_cursors(self) -> dict[str, bytes]:
        before, self._saved = self._saved, msgspec.json.encode(self._remembered)
        return {} if before == self._saved else {f"control/{self.site}": self._saved}

    def receive(self, setpoint: Setpoint, now_s: float) -> SetpointAck:
        self._note_link(now_s, is_linked=True)
        kind = setpoint.device
        status, detail = self._refusal(setpoint, now_s) or self.devices[kind].accept(setpoint, now_s)
        if status == "applied":
            self._remembered.highest[kind] = (setpoint.issued_s, setpoint.revision)
            self._held[kind] = setpoint
            self._stepped_at_s = float("-inf")
            detail = detail if self._actuators else "on a simulated device"
        return SetpointAck(self.site, setpoint.id, kind, int(now_s), status, detail)

    def observe(self, reading: ShortReading) -> None:
        if self._steering:
            self._steering.observe(reading)

    def set_override(self, kind: DeviceKind, is_on: bool, now_s: float) -> None:
        """The householder takes the device over for a while, or hands it back."""
        self.devices[kind].overridden = is_on
        self._stepped_at_s = float("-inf")
        if not is_on:
            self._remembered.overridden_until_s.pop(kind, None)
            self._hands_off.discard(kind)
            return
        log.info("%s: the householder has taken over the %s", self.site, kind)
        self._remembered.overridden_until_s[kind] = now_s + self._override_s
        self._ack_again(kind, now_s, "overridden", "the householder has taken over")

    def step(self, now_s: float, is_linked: bool) -> list[SetpointAck | DeviceState]:
        """Drive the devices, and give what the service should hear."""
        self._note_link(now_s, is_linked)
        if abs(now_s - self._stepped_at_s) < STEP_S:
            return []
        self._note_overrides(now_s)
        self._stepped_at_s = now_s
        if self._steering:
            self._steering.step(now_s, self._hands_off)
            self._note_failures(now_s)
        if self._reports_state:
            self._report_states(now_s)
        news, self._news = self._news, []
        return news

    def release(self, now_s: float) -> None:
        """The agent is stopping."""
        for kind, device in self.devices.items():
            device.release()
            if kind in self._actuators and kind not in self._hands_off:
                self._actuators[kind].drive(None, now_s)

    def problems(self, now_s: float) -> list[str]:
        troubles = {kind: actuator.trouble(now_s) for kind, actuator in self._actuators.items()}
        return [f"{self.site} {kind}: {trouble}" for kind, trouble in troubles.items() if trouble]

    def _refusal(self, setpoint: Setpoint, now_s: float) -> tuple[AckStatus, str] | None:
        if setpoint.device not in self.devices:
            return "no_device", f"this site has no {setpoint.device} to control"
        if setpoint.advisory:
            return "failed", "it is marked as advice only"
        if setpoint.expires_s <= now_s:
            return None
        if setpoint.issued_s > now_s + _MOST_CLOCK_SKEW_S:
            return "failed", f"it was issued {setpoint.issued_s - now_s:.0f} s ahead of this site's clock"
        if (setpoint.issued_s, setpoint.revision) < self._remembered.highest.get(setpoint.device, (-1, -1)):
            return "superseded", "a later setpoint has already arrived"
        hold_s = setpoint.expires_s - max(setpoint.start_s, now_s)
        if max(hold_s, setpoint.wait_s, setpoint.run_s or 0) > LONGEST_HOLD_S:
            return "out_of_limits", f"it would hold the device for over {LONGEST_HOLD_S // 3600} hours"
        return None

    def _note_link(self, now_s: float, is_linked: bool) -> None:
        if is_linked:
            self._linked_at_s = now_s
        is_cut_off = not is_linked and abs(now_s - self._linked_at_s) >= self._link_grace_s
        if is_cut_off == self._is_cut_off:
            return
        self._is_cut_off = is_cut_off
        self._stepped_at_s = float("-inf")
        for kind, held in self._held.items():
            self.devices[kind].release()
            if not is_cut_off:
                self.devices[kind].accept(held, now_s)

    def _note_overrides(self, now_s: float) -> None:
        for kind, actuator in self._actuators.items():
            if actuator.was_touched():
                self.set_override(kind, True, now_s)
                self._hands_off.add(kind)
                actuator.let_go()
        for kind, until_s in list(self._remembered.overridden_until_s.items()):
            if now_s >= until_s and kind in self.devices:
                self.set_override(kind, False, now_s)

    def _note_failures(self, now_s: float) -> None:
        for kind, actuator in self._actuators.items():
            trouble, held = actuator.trouble(now_s), self._held.get(kind)
            if not trouble:
                if self._failed.pop(kind, None) and self.devices[kind].setpoint_at(now_s):
                    self._ack_again(kind, now_s, "applied", "the device has now responded")
            elif held and self._failed.get(kind) != held.id:
                self._failed[kind] = held.id
                self._ack_again(kind, now_s, "failed", trouble)

    def _ack_again(self, kind: DeviceKind, now_s: float, status: AckStatus, detail: str) -> None:
        if (held := self._held.get(kind)) and held.expires_s > now_s:
            self._news.append(SetpointAck(self.site, held.id, kind, int(now_s), status, detail))

    def _report_states(self, now_s: float) -> None:
        sensed = {state.device: state for state in self._steering.states()} if self._steering else {}
        for kind, device in self.devices.items():
            if self._steering:
                state = sensed.get(kind) or DeviceState(self.site, kind, 0)
                state = msgspec.structs.replace(state, at_s=int(now_s), overridden=device.overridden)
            else:
                state = device.state(self.site, int(now_s))
            last = self._reported.get(kind)
            if last is None or abs(now_s - last.at_s) >= _REPORT_EVERY_S or _is_news(state, last):
                self._reported[kind] = state
                self._news.append(state)


def _is_news(state: DeviceState, last: DeviceState) -> bool:
    def outline(of: DeviceState) -> tuple[object, ...]:
        return of.overridden, of.plugged_in, of.departure_s, of.charge_fraction is None, of.temp_c is None

    return outline(state) != outline(last)
