"""Decide which setpoints a site obeys, and when its devices return to their own behaviour.

A device returns to its own behaviour when its setpoint expires, when the link to the service has been down
for a while, when the householder takes over, and whenever the agent starts or stops.
"""

import logging
import math
from collections.abc import Mapping

import msgspec

from wattshed_common.control import Device
from wattshed_common.messages.control import AckStatus, DeviceState, Setpoint, SetpointAck
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.readings import ShortReading
from wattshed_edge.actuators.base import Actuator
from wattshed_edge.actuators.sensors import Sensors
from wattshed_edge.config.settings import LINK_GRACE_S, OVERRIDE_S
from wattshed_edge.control.local_control import STEP_S, LocalControlLoop

log = logging.getLogger(__name__)

#: A setpoint that would hold a device for longer than this is refused.
MAX_HOLD_S = 12 * 3600
#: A setpoint issued further in the future is refused, because every correct one after it would look older.
_MAX_CLOCK_SKEW_S = 900
#: Each device's state is sent to the service at least this often.
_REPORT_PERIOD_S = 300


class _SavedControl(msgspec.Struct):
    """The state that survives a restart. Setpoints are not saved.

    It is kept in the spool, the agent's queue on disk, as a small named record that is called a cursor.
    """

    #: By device, the highest ``(issued_s, revision)`` that was applied. ``name=`` is its key in the spool.
    highest_sequence: dict[DeviceKind, tuple[int, int]] = msgspec.field(default_factory=dict, name="highest")
    overridden_until_s: dict[DeviceKind, float] = {}


class SiteControl:
    """The devices of one site. With no ``actuators`` they are simulated, and a simulated home steps them.

    The devices are released once the link has been down for ``link_grace_s``. A householder's override lasts
    for ``override_s``. With ``reports_state``, each device's state is sent to the service.
    """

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
        self._loop = LocalControlLoop(devices, actuators, sensors or {}) if actuators else None
        self._link_grace_s = link_grace_s
        self._override_s = override_s
        self._reports_state = reports_state
        self._cursor_name = f"control/{site}"
        self._saved = _SavedControl()
        self._last_cursor = msgspec.json.encode(self._saved)
        #: Each device's newest applied setpoint, which is resumed after an outage.
        self._setpoints: dict[DeviceKind, Setpoint] = {}
        #: Devices that someone has switched by hand. They are sent nothing, not even a release.
        self._under_manual_control: set[DeviceKind] = set()
        #: By device, the id of the setpoint that was last acknowledged as failed.
        self._failed_setpoint_ids: dict[DeviceKind, str] = {}
        self._last_reports: dict[DeviceKind, DeviceState] = {}
        self._outgoing: list[SetpointAck | DeviceState] = []
        self._linked_at_s = -math.inf
        self._is_in_outage = False
        self._stepped_at_s = -math.inf

    def open(self, cursors: Mapping[str, bytes]) -> None:
        """Restore what was saved in the spool's cursors."""
        self._last_cursor = cursors.get(self._cursor_name, self._last_cursor)
        self._saved = msgspec.json.decode(self._last_cursor, type=_SavedControl)
        for kind in self._saved.overridden_until_s.keys() & self.devices.keys():
            self.devices[kind].overridden = True
            self._under_manual_control.add(kind)

    def changed_cursors(self) -> dict[str, bytes]:
        """The cursor to save, if it has changed since this was last called."""
        cursor = msgspec.json.encode(self._saved)
        if cursor == self._last_cursor:
            return {}
        self._last_cursor = cursor
        return {self._cursor_name: cursor}

    def receive(self, setpoint: Setpoint, now_s: float) -> SetpointAck:
        """Apply a setpoint from the service or refuse it, and return its acknowledgement."""
        self._update_link(now_s, is_linked=True)
        kind = setpoint.device
        status, detail = self._refusal(setpoint, now_s) or self.devices[kind].accept(setpoint, now_s)
        if status == "applied":
            self._saved.highest_sequence[kind] = (setpoint.issued_s, setpoint.revision)
            self._setpoints[kind] = setpoint
            self._make_step_due()
            if not self._actuators:
                detail = "on a simulated device"
        return SetpointAck(self.site, setpoint.id, kind, at_s=int(now_s), status=status, detail=detail)

    def observe(self, reading: ShortReading) -> None:
        """Pass the latest power reading to the loop that keeps grid power within the setpoints' limits."""
        if self._loop:
            self._loop.observe(reading)

    def set_override(self, kind: DeviceKind, is_on: bool, now_s: float) -> None:
        """Start the householder's override of a device, or end it if ``is_on`` is false."""
        self.devices[kind].overridden = is_on
        self._make_step_due()
        if not is_on:
            self._saved.overridden_until_s.pop(kind, None)
            self._under_manual_control.discard(kind)
            return
        log.info("%s: the householder has taken over the %s", self.site, kind)
        self._saved.overridden_until_s[kind] = now_s + self._override_s
        self._revise_ack(kind, now_s, status="overridden", detail="the householder has taken over")

    def step(self, now_s: float, is_linked: bool) -> list[SetpointAck | DeviceState]:
        """Drive the devices if a step is due, and return the messages to send to the service."""
        self._update_link(now_s, is_linked)
        if abs(now_s - self._stepped_at_s) < STEP_S:
            return []
        self._update_overrides(now_s)
        self._stepped_at_s = now_s
        if self._loop:
            self._loop.step(now_s, self._under_manual_control)
            self._report_failures(now_s)
        if self._reports_state:
            self._report_states(now_s)
        outgoing, self._outgoing = self._outgoing, []
        return outgoing

    def release(self, now_s: float) -> None:
        """Return every device to its own behaviour, because the agent is stopping."""
        for kind, device in self.devices.items():
            device.release()
            if kind in self._actuators and kind not in self._under_manual_control:
                self._actuators[kind].drive(None, now_s)

    def problems(self, now_s: float) -> list[str]:
        """Return a description of each actuator that is not carrying out its commands."""
        errors = {kind: actuator.error(now_s) for kind, actuator in self._actuators.items()}
        return [f"{self.site} {kind}: {error}" for kind, error in errors.items() if error]

    def _make_step_due(self) -> None:
        self._stepped_at_s = -math.inf

    def _refusal(self, setpoint: Setpoint, now_s: float) -> tuple[AckStatus, str] | None:
        """Why the site refuses a setpoint, or ``None`` to leave the decision to the device."""
        if setpoint.device not in self.devices:
            return "no_device", f"this site has no {setpoint.device} to control"
        if setpoint.advisory:
            return "failed", "it is marked as advice only"
        if setpoint.expires_s <= now_s:
            # The device refuses it as expired, which is a more useful answer than any below.
            return None
        if setpoint.issued_s > now_s + _MAX_CLOCK_SKEW_S:
            return "failed", f"it was issued {setpoint.issued_s - now_s:.0f} s ahead of this site's clock"
        highest_applied = self._saved.highest_sequence.get(setpoint.device, (-1, -1))
        if (setpoint.issued_s, setpoint.revision) < highest_applied:
            return "superseded", "a later setpoint has already arrived"
        hold_s = setpoint.expires_s - max(setpoint.start_s, now_s)
        if max(hold_s, setpoint.wait_s, setpoint.run_s or 0) > MAX_HOLD_S:
            return "out_of_limits", f"it would hold the device for over {MAX_HOLD_S // 3600} hours"
        return None

    def _update_link(self, now_s: float, is_linked: bool) -> None:
        """Release the devices when an outage begins, and resume any unexpired setpoints when it ends."""
        if is_linked:
            self._linked_at_s = now_s
        is_in_outage = not is_linked and abs(now_s - self._linked_at_s) >= self._link_grace_s
        if is_in_outage == self._is_in_outage:
            return
        self._is_in_outage = is_in_outage
        self._make_step_due()
        for kind, setpoint in self._setpoints.items():
            self.devices[kind].release()
            if not is_in_outage:
                self.devices[kind].accept(setpoint, now_s)

    def _update_overrides(self, now_s: float) -> None:
        """Start an override for each device that was switched by hand, and end expired overrides."""
        for kind, actuator in self._actuators.items():
            if actuator.was_operated_by_hand():
                self.set_override(kind, is_on=True, now_s=now_s)
                self._under_manual_control.add(kind)
                actuator.release()
        for kind, until_s in list(self._saved.overridden_until_s.items()):
            if now_s >= until_s and kind in self.devices:
                self.set_override(kind, is_on=False, now_s=now_s)

    def _report_failures(self, now_s: float) -> None:
        """Acknowledge a setpoint again when its actuator fails, and once more when that recovers."""
        for kind, actuator in self._actuators.items():
            error = actuator.error(now_s)
            setpoint = self._setpoints.get(kind)
            if not error:
                had_failed = self._failed_setpoint_ids.pop(kind, None)
                if had_failed and self.devices[kind].setpoint_at(now_s):
                    self._revise_ack(kind, now_s, status="applied", detail="the device has now responded")
            elif setpoint and self._failed_setpoint_ids.get(kind) != setpoint.id:
                self._failed_setpoint_ids[kind] = setpoint.id
                self._revise_ack(kind, now_s, status="failed", detail=error)

    def _revise_ack(self, kind: DeviceKind, now_s: float, status: AckStatus, detail: str) -> None:
        """Send a new acknowledgement of the device's setpoint, unless it has expired."""
        setpoint = self._setpoints.get(kind)
        if setpoint and setpoint.expires_s > now_s:
            ack = SetpointAck(self.site, setpoint.id, kind, at_s=int(now_s), status=status, detail=detail)
            self._outgoing.append(ack)

    def _report_states(self, now_s: float) -> None:
        """Send each device's state every few minutes, and at once if a change affects the plan."""
        for kind in self.devices:
            state = self._state_of(kind, int(now_s))
            last = self._last_reports.get(kind)
            if (
                last is None
                or abs(now_s - last.at_s) >= _REPORT_PERIOD_S
                or _discrete_state(state) != _discrete_state(last)
            ):
                self._last_reports[kind] = state
                self._outgoing.append(state)

    def _state_of(self, kind: DeviceKind, at_s: int) -> DeviceState:
        device = self.devices[kind]
        if self._loop is None:
            return device.state(self.site, at_s)
        sensed = self._loop.sensed_states().get(kind) or DeviceState(self.site, kind, at_s)
        return msgspec.structs.replace(sensed, at_s=at_s, overridden=device.overridden)


def _discrete_state(state: DeviceState) -> tuple[object, ...]:
    """The parts of a state that change in jumps: overrides, the car's presence, and which sensors work."""
    has_charge, has_temperature = state.charge_fraction is not None, state.temp_c is not None
    return state.overridden, state.plugged_in, state.departure_s, has_charge, has_temperature
