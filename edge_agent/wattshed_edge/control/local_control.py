"""The loop that makes real devices follow their setpoints between plans.

Every few seconds it reads the devices' sensors, runs their control laws on the latest short reading of the
grid, and sends the resulting powers to the actuators.

A short reading is a site's power over the last few seconds. A setpoint's band is the range, from
``grid_min_kw`` to ``grid_max_kw``, within which the device should keep the grid power. A device is steered
while it follows a setpoint, and is otherwise released to its own behaviour.
"""

import math
from collections.abc import Collection, Mapping

import msgspec

from wattshed_common.control import Device, InverterDevice, allocate_draws_kw
from wattshed_common.messages.base import Role, role_from_name
from wattshed_common.messages.control import DeviceState
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.readings import ShortReading
from wattshed_edge.actuators.base import Actuator
from wattshed_edge.actuators.sensors import Sensors

#: The time between runs of the loop.
STEP_S = 5
#: A short reading older than this is not acted on.
MAX_METER_AGE_S = 120
#: A device is given this long to carry out a command before the meter is taken to show the result.
_SETTLING_S = 10
#: Powers that differ by less than this are taken to be the same.
_TOLERANCE_KW = 0.05
#: A curtailed inverter does not show how much more it could generate, so the other devices are run as if
#: there were this much more surplus. If they draw it, the inverter's limit is raised to match.
_CURTAILMENT_PROBE_KW = 0.2

_INVERTER = InverterDevice.kind


class LocalControlLoop:
    """The control loop of one site's actuators.

    A command is signed as a setpoint's power is. A draw is positive when the device consumes power.
    """

    def __init__(
        self,
        devices: Mapping[DeviceKind, Device],
        actuators: Mapping[DeviceKind, Actuator],
        sensors: Mapping[DeviceKind, Sensors],
    ) -> None:
        self._devices = devices
        self._actuators = actuators
        self._sensors = sensors
        self._sensed: dict[DeviceKind, DeviceState] = {}
        self._commanded_kw: dict[DeviceKind, float] = {}
        self._command_changed_at_s = -math.inf
        self._measured_at_s = -math.inf
        self._grid_kw = 0.0
        #: Whether a command has already been changed in response to ``_grid_kw``.
        self._has_responded = False
        #: What each device drew when the grid was measured, where that is known.
        self._measured_draws_kw: dict[DeviceKind, float] = {}

    def observe(self, reading: ShortReading) -> None:
        """Take a short reading. One with no grid power is ignored."""
        powers_kw = _powers_by_role(reading)
        if "grid" not in powers_kw:
            return
        self._measured_at_s = reading.at_s
        # Responding again to a value from before the last command would double the correction.
        is_repeated = powers_kw["grid"] == self._grid_kw
        is_settling = reading.at_s < self._command_changed_at_s + _SETTLING_S
        if self._has_responded and (is_repeated or is_settling):
            return
        self._grid_kw = powers_kw["grid"]
        self._has_responded = False
        self._measured_draws_kw = {}
        for kind, device in self._devices.items():
            power_kw = powers_kw.get(device.role, self._unmetered_power_kw(kind))
            if power_kw is not None:
                self._measured_draws_kw[kind] = device.draw_sign * power_kw

    def sensed_states(self) -> Mapping[DeviceKind, DeviceState]:
        """Return each device's latest sensor values, leaving out devices that have no recent ones."""
        return self._sensed

    def step(self, now_s: float, under_manual_control: Collection[DeviceKind]) -> None:
        """Send a command to every device that is not under manual control."""
        self._read_sensors(now_s)
        has_meter = abs(now_s - self._measured_at_s) <= MAX_METER_AGE_S
        steered = {
            kind: device for kind, device in self._devices.items() if _is_steered(device, now_s, has_meter)
        }
        if has_meter:
            draws_kw = self._draws_within_bands_kw(steered, now_s)
        else:
            draws_kw = {kind: device.draw_kw(now_s, STEP_S, None) for kind, device in steered.items()}

        previous_kw = self._commanded_kw
        # Adding 0.0 turns a negative zero into zero.
        self._commanded_kw = {
            kind: 0.0 + steered[kind].draw_sign * draw_kw for kind, draw_kw in draws_kw.items()
        }
        changes_kw = [abs(kw - previous_kw.get(kind, 0.0)) for kind, kw in self._commanded_kw.items()]
        if any(change_kw > _TOLERANCE_KW for change_kw in changes_kw):
            self._command_changed_at_s = now_s
            self._has_responded = has_meter

        for kind, device in self._devices.items():
            device.advance(now_s, STEP_S, draws_kw.get(kind, device.released_draw_kw))
            if kind not in under_manual_control:
                self._actuators[kind].drive(self._commanded_kw.get(kind), now_s)

    def _draws_within_bands_kw(
        self, steered: Mapping[DeviceKind, Device], now_s: float
    ) -> dict[DeviceKind, float]:
        """Return the draws that keep the grid power inside the setpoints' bands.

        The inverter acts last, so that solar is curtailed only if no other device can use it.
        """
        others = {kind: device for kind, device in steered.items() if kind != _INVERTER}
        load_kw = self._grid_kw - sum(self._measured_draws_kw.get(kind, 0.0) for kind in others)
        is_generation_known = _INVERTER in self._measured_draws_kw
        generated_kw = -self._measured_draws_kw.get(_INVERTER, 0.0)
        output_limit_kw = self._commanded_kw.get(_INVERTER, math.inf)
        is_curtailed = is_generation_known and generated_kw >= output_limit_kw - _TOLERANCE_KW
        probe_kw = _CURTAILMENT_PROBE_KW if is_curtailed else 0.0

        allocated_kw = allocate_draws_kw(list(others.values()), now_s, STEP_S, load_kw=load_kw - probe_kw)
        draws_kw: dict[DeviceKind, float] = dict(zip(others, allocated_kw, strict=True))
        if _INVERTER in steered:
            without_inverter_kw = load_kw + sum(allocated_kw) + generated_kw if is_generation_known else None
            draws_kw[_INVERTER] = steered[_INVERTER].draw_kw(now_s, STEP_S, without_inverter_kw)
        return draws_kw

    def _unmetered_power_kw(self, kind: DeviceKind) -> float | None:
        """The power of a device that has no channel: what it reports, or else what it was commanded."""
        state = self._sensed.get(kind)
        if state and state.power_kw is not None:
            return state.power_kw
        # An inverter's command is only a limit, which does not show what it generates.
        return None if kind == _INVERTER else self._commanded_kw.get(kind)

    def _read_sensors(self, now_s: float) -> None:
        for kind, device in self._devices.items():
            state = self._sensors[kind].state(now_s) if kind in self._sensors else None
            if state is None:
                self._sensed.pop(kind, None)
                device.forget_state()
            elif state != self._sensed.get(kind):
                self._sensed[kind] = state
                device.forget_state()
                # Keep the override flag, which the agent sets and the sensors do not report.
                device.sense(msgspec.structs.replace(state, overridden=device.overridden))


def _is_steered(device: Device, now_s: float, has_meter: bool) -> bool:
    setpoint = device.setpoint_at(now_s)
    if setpoint is None:
        return False
    # A band cannot be followed without a recent meter reading. A device with its own grid sensor is then
    # released, because its own control does better than a fixed power would.
    has_band = setpoint.grid_min_kw is not None or setpoint.grid_max_kw is not None
    return has_meter or not (device.senses_grid and has_band)


def _powers_by_role(reading: ShortReading) -> dict[Role, float]:
    """The reading's power for each role, with its phases summed. A role with a phase missing is left out.

    ``grid`` is the whole site's net import, including any controlled load.
    """
    totals_kw: dict[Role, float] = {}
    incomplete = set()
    roles = reading.roles or map(role_from_name, reading.channels)
    for role, power_kw in zip(roles, reading.power_kw, strict=True):
        if power_kw is None:
            incomplete.add(role)
        totals_kw[role] = totals_kw.get(role, 0.0) + (power_kw or 0.0)
    if "grid" not in totals_kw and "grid_import" in totals_kw:
        totals_kw["grid"] = totals_kw["grid_import"] - totals_kw.get("grid_export", 0.0)
        if incomplete & {"grid_import", "grid_export"}:
            incomplete.add("grid")
    if "grid" in totals_kw:
        totals_kw["grid"] += totals_kw.get("controlled_load", 0.0)
    return {role: power_kw for role, power_kw in totals_kw.items() if role not in incomplete}
