"""The loop that runs a site's real devices, on the power that its meter measures.

Each run has four steps: read the sensors, work out what the setpoints and the household's needs ask for, cut
that to the connection's limits, and command the actuators. The limits come last, so nothing outranks them.
"""

import math
from collections.abc import Mapping

from wattshed_common.control import Device
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.readings import ShortReading
from wattshed_edge.control.decision import Decision
from wattshed_edge.control.devices import ControlledBattery, ControlledInverter, Hardware, controlled
from wattshed_edge.control.devices.base import SiteConditions
from wattshed_edge.control.grid_meter import NOMINAL_VOLTS, GridMeter
from wattshed_edge.control.limits import EXPORT, IMPORT, DirectionLimiter, DrawRanges
from wattshed_edge.control.response_time import ResponseTime
from wattshed_edge.control.setpoint_following import RESTING, decide_on_meter, decide_without_meter
from wattshed_edge.control.site_setup import SiteSetup

#: A band is not followed on a sample older than this, however seldom the meter reports.
_MAX_BAND_SAMPLE_AGE_S = 120
#: After a start, devices are left to their own behaviour for this long while the first sample is awaited.
_FIRST_SAMPLE_S = 15
#: A silent meter is reported as a fault after this long.
_SILENT_METER_WARNING_S = 300
#: The rest of the house is counted on to draw no more than this, when time is allowed for charging a car.
_USUAL_OTHER_LOAD_KW = 2.5


class LocalControlLoop:
    """The control loop of one site. ``devices`` are in the order in which they answer a grid band."""

    def __init__(
        self, laws: Mapping[DeviceKind, Device], hardware: Mapping[DeviceKind, Hardware], setup: SiteSetup
    ) -> None:
        self.devices = {kind: controlled(law, hardware[kind], setup) for kind, law in laws.items()}
        #: The service's time less the site's.
        self.clock_offset_s = 0.0
        self._setup = setup
        self._meter = GridMeter()
        self._response = ResponseTime(setup.response_s)
        self._import_limiter = DirectionLimiter(IMPORT, setup, self.devices)
        self._export_limiter = DirectionLimiter(EXPORT, setup, self.devices)
        self._sent_limits_kw: tuple[float | None, float | None] = (None, None)
        self._started_at_s: float | None = None

    def observe(self, reading: ShortReading, now_s: float) -> bool:
        """Take a short reading, and return whether it holds a new sample of the grid power."""
        return self._meter.observe(reading, now_s)

    def take_limits(self, setpoint: Setpoint) -> None:
        """Hold the connection's limits as the service gives them, until another setpoint gives others."""
        self._sent_limits_kw = (setpoint.import_limit_kw, setpoint.export_limit_kw)

    def decide(self, now_s: float) -> dict[DeviceKind, Decision]:
        """Read the sensors, and work out what each device should do. Nothing is commanded."""
        meter, devices = self._meter, list(self.devices.values())
        if self._started_at_s is None:
            self._started_at_s = now_s
        if meter.grid is not None:
            # A site with no live meter could hold the service's limits only by never running its devices.
            self._import_limiter.sent_limit_kw, self._export_limiter.sent_limit_kw = self._sent_limits_kw
        conditions = SiteConditions(self._usual_headroom_kw(), self.clock_offset_s)
        for device in devices:
            device.sense(now_s, meter.circuits.get(device.law.role), conditions)

        # The import limits come last, because a blown fuse is worse than too much export.
        limiters = [limiter for limiter in (self._export_limiter, self._import_limiter) if limiter.has_limits]
        if meter.grid is None or not self._can_hold_limits(now_s):
            return self._decide_without_meter(limiters, now_s)
        return self._decide_on_meter(limiters, now_s)

    def _decide_on_meter(self, limiters: list[DirectionLimiter], now_s: float) -> dict[DeviceKind, Decision]:
        meter, devices = self._meter, list(self.devices.values())
        assert meter.grid is not None
        # Moving too soon makes the loop hunt, so it allows for a slow site. A cut for a limit does not wait.
        since_s = meter.grid.at_s - self._response.seconds
        ranges = {device.kind: device.tracker.range_since(since_s, meter.changed_s) for device in devices}
        if meter.silent_for_s(now_s) <= _MAX_BAND_SAMPLE_AGE_S:
            band_ranges = dict(ranges)
            if battery := self.devices.get("battery"):
                # A battery is never made to wait before it backs off. ``decide_on_meter`` stops its windup.
                band_ranges["battery"] = battery.tracker.range_since(since_s)
            decisions = decide_on_meter(devices, meter, band_ranges, now_s)
        else:
            decisions = decide_without_meter(devices, now_s, had_meter=True)
        if not limiters:
            return decisions
        recent = {device.kind: device.tracker.range_in_sample(meter.grid.at_s) for device in devices}
        for limiter in limiters:
            limiter.hold_on_meter(decisions, meter, DrawRanges(recent, ranges), now_s)
        return decisions

    def step(self, now_s: float) -> dict[DeviceKind, Decision]:
        """Decide, command the actuators, and return the decisions."""
        decisions = self.decide(now_s)
        self._take_over_battery(decisions, now_s)
        for kind, device in self.devices.items():
            decision = decisions[kind]
            is_resting = decision.draw_kw > 0 and device.is_steered and not device.may_start(now_s)
            if is_resting:
                decision = decisions[kind] = Decision(0.0, is_steered=True, cause=decision.cause or RESTING)
            if decision.is_steered and device.is_steered and self._meter.grid:
                self._response.record(kind, decision.draw_kw - device.command_kw, self._meter.grid.kw, now_s)
            device.is_limited = decision.is_limited
            device.drive(decision.draw_kw, decision.is_steered, now_s)
        return decisions

    def warning(self, now_s: float) -> str:
        """A fault that weakens the control of every device, or an empty string."""
        has_limits = self._import_limiter.has_limits or self._export_limiter.has_limits
        if not has_limits or self._started_at_s is None or self._can_hold_limits(now_s):
            return ""
        if self._meter.is_live(now_s):
            return "the grid meter does not give every phase, so devices are held back to keep the limits"
        if min(self._meter.silent_for_s(now_s), abs(now_s - self._started_at_s)) < _SILENT_METER_WARNING_S:
            return ""
        return "the grid meter is silent, frozen or missing, so devices are held back to keep the limits"

    def _can_hold_limits(self, now_s: float) -> bool:
        has_phases = bool(self._meter.phase_amps) or self._setup.phase_limit_a is None
        return has_phases and self._meter.is_live(now_s)

    def _decide_without_meter(
        self, limiters: list[DirectionLimiter], now_s: float
    ) -> dict[DeviceKind, Decision]:
        had_meter = self._meter.grid is not None
        unsafe_directions = [IMPORT] if self._import_limiter.has_limits else []
        # With no solar, a discharge is safe up to the export limit. A site that has lost its meter is not
        # trusted to have none.
        if self._export_limiter.has_limits and (had_meter or self._setup.has_solar):
            unsafe_directions.append(EXPORT)
        decisions = decide_without_meter(list(self.devices.values()), now_s, had_meter, unsafe_directions)
        released = {kind: decision for kind, decision in decisions.items() if not decision.is_steered}
        for limiter in limiters:
            limiter.hold_without_meter(decisions, len(self._meter.phase_amps), now_s)
        if not had_meter and abs(now_s - (self._started_at_s or now_s)) < _FIRST_SAMPLE_S:
            return decisions | released
        return decisions

    def _take_over_battery(self, decisions: Mapping[DeviceKind, Decision], now_s: float) -> None:
        """Steer a released battery while a limit binds it, or curtails solar that it could be storing."""
        battery, inverter = self.devices.get("battery"), self.devices.get("solar")
        if not isinstance(battery, ControlledBattery):
            return
        wastes_solar = isinstance(inverter, ControlledInverter) and inverter.is_curtailed
        if decisions["battery"].is_limited or (wastes_solar and decisions["solar"].is_limited):
            battery.take_over(now_s)

    def _usual_headroom_kw(self) -> float:
        limit_kw = self._import_limiter.total_limit_kw or math.inf
        if self._setup.phase_limit_a is not None:
            phase_count = len(self._setup.phases.get("car") or [1])
            limit_kw = min(limit_kw, phase_count * self._setup.phase_limit_a * NOMINAL_VOLTS / 1000)
        return limit_kw - _USUAL_OTHER_LOAD_KW
