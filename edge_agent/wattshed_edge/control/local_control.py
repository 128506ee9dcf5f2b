"""Make a site's real devices follow their setpoints between plans, from its short readings."""

import math
from collections.abc import Collection, Mapping

import msgspec

from wattshed_common.control import (
    BatteryDevice,
    CarDevice,
    Device,
    InverterDevice,
    TankDevice,
    allocate_draws_kw,
)
from wattshed_common.messages.base import Role, role_from_name
from wattshed_common.messages.control import DeviceState
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.readings import ShortReading
from wattshed_edge.actuators.base import Actuator
from wattshed_edge.actuators.sensors import Sensors

STEP_S = 5
#: An older short reading is no longer acted on.
METER_FRESH_S = 120
#: A device is given this long to carry out a command before the meter is taken to show it.
_SETTLE_S = 10
_NOTICEABLE_KW = 0.05
#: A curtailed inverter hides how much more it could make, so the others are offered this much.
_PROBE_KW = 0.2

_ROLE: dict[DeviceKind, Role] = {
    "battery": "battery",
    "hot_water": "hot_water",
    "car": "ev",
    "solar": "solar",
}
#: From a draw to the sign of setpoints and channels, and back.
_SIGN: dict[DeviceKind, int] = {"battery": -1, "hot_water": 1, "car": 1, "solar": -1}


class Steering:
    def __init__(
        self,
        devices: Mapping[DeviceKind, Device],
        actuators: Mapping[DeviceKind, Actuator],
        sensors: Mapping[DeviceKind, Sensors],
    ) -> None:
        self._sensors = sensors
        self._devices = devices
        self._actuators = actuators
        self._sensed: dict[DeviceKind, DeviceState] = {}
        self._commanded_kw: dict[DeviceKind, float] = {}
        self._measured_at_s = float("-inf")
        self._changed_at_s = float("-inf")
        self._has_answered = False
        self._grid_kw = 0.0
        #: What each device drew when the grid was measured, where that is known.
        self._drawn_kw: dict[DeviceKind, float] = {}

    def observe(self, reading: ShortReading) -> None:
        powers_kw = _powers_by_role(reading)
        if "grid" not in powers_kw:
            return
        self._measured_at_s = reading.at_s
        # Answering a value from before the last command a second time would double the correction.
        is_outdated = powers_kw["grid"] == self._grid_kw or reading.at_s < self._changed_at_s + _SETTLE_S
        if self._has_answered and is_outdated:
            return
        self._grid_kw, self._has_answered = powers_kw["grid"], False
        self._drawn_kw = {}
        for kind in self._devices:
            power_kw = powers_kw.get(_ROLE[kind], self._unmetered_kw(kind))
            if power_kw is not None:
                self._drawn_kw[kind] = _SIGN[kind] * power_kw

    def states(self) -> list[DeviceState]:
        return list(self._sensed.values())

    def step(self, now_s: float, hands_off: Collection[DeviceKind]) -> None:
        self._sense(now_s)
        has_meter = abs(now_s - self._measured_at_s) <= METER_FRESH_S
        steered = {kind: d for kind, d in self._devices.items() if self._is_steered(kind, now_s, has_meter)}
        draws_kw = self._draws_kw(steered, now_s, has_meter)
        before_kw = self._commanded_kw
        self._commanded_kw = {kind: 0.0 + _SIGN[kind] * draw_kw for kind, draw_kw in draws_kw.items()}
        if any(
            abs(kw - before_kw.get(kind, 0.0)) > _NOTICEABLE_KW for kind, kw in self._commanded_kw.items()
        ):
            self._changed_at_s, self._has_answered = now_s, has_meter
        for kind, device in self._devices.items():
            # A tank's relay stays closed when it is on its own, which counts towards its minimum run.
            own_kw = device.limits.power_kw if isinstance(device, TankDevice) else 0.0
            device.advance(now_s, STEP_S, draws_kw.get(kind, own_kw))
            if kind not in hands_off:
                self._actuators[kind].drive(self._commanded_kw.get(kind), now_s)

    def _is_steered(self, kind: DeviceKind, now_s: float, has_meter: bool) -> bool:
        setpoint = self._devices[kind].setpoint_at(now_s)
        if setpoint is None:
            return False
        # With no meter a battery does better on its own current sensor than held at a fixed power.
        has_band = setpoint.grid_min_kw is not None or setpoint.grid_max_kw is not None
        return has_meter or not (kind == "battery" and has_band)

    def _draws_kw(
        self, steered: dict[DeviceKind, Device], now_s: float, has_meter: bool
    ) -> dict[DeviceKind, float]:
        if not has_meter:
            return {kind: device.draw_kw(now_s, STEP_S, None) for kind, device in steered.items()}
        inverter = steered.pop("solar", None)
        load_kw = self._grid_kw - sum(self._drawn_kw.get(kind, 0.0) for kind in steered)
        made_kw = -self._drawn_kw.get("solar", 0.0)
        is_curtailed = (
            "solar" in self._drawn_kw
            and made_kw >= self._commanded_kw.get("solar", math.inf) - _NOTICEABLE_KW
        )
        offered_kw = _PROBE_KW if is_curtailed else 0.0
        shares_kw = allocate_draws_kw(list(steered.values()), now_s, STEP_S, load_kw - offered_kw)
        draws_kw = dict(zip(steered, shares_kw, strict=True))
        if isinstance(inverter, InverterDevice):
            others_kw = load_kw + sum(shares_kw) + made_kw if "solar" in self._drawn_kw else None
            draws_kw["solar"] = inverter.draw_kw(now_s, STEP_S, others_kw)
        return draws_kw

    def _unmetered_kw(self, kind: DeviceKind) -> float | None:
        state = self._sensed.get(kind)
        if state and state.power_kw is not None:
            return state.power_kw
        # An inverter is given a ceiling, which says nothing of what it makes.
        return None if kind == "solar" else self._commanded_kw.get(kind)

    def _sense(self, now_s: float) -> None:
        for kind, device in self._devices.items():
            state = self._sensors[kind].state(now_s) if kind in self._sensors else None
            if state is None:
                self._sensed.pop(kind, None)
                _forget_state(device)
            elif state != self._sensed.get(kind):
                self._sensed[kind] = state
                _forget_state(device)
                device.sense(msgspec.structs.replace(state, overridden=device.overridden))


def _forget_state(device: Device) -> None:
    """Acting on an old temperature or charge is worse than leaving it to the device's own protection."""
    if isinstance(device, BatteryDevice):
        device.stored_kwh = None
    elif isinstance(device, TankDevice):
        device.temp_c = None
    elif isinstance(device, CarDevice):
        device.plugged_in, device.needed_kwh, device.departure_s = True, None, None


def _powers_by_role(reading: ShortReading) -> dict[Role, float]:
    """Phases summed. A role with a phase missing is left out."""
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
