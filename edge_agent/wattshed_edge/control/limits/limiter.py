"""Cut the devices' draws to the limits in one direction, on the measured grid power or without it.

A sample of the grid may or may not show the latest commands, so the headroom is known only to lie between a
most and a least. A device is cut if even the most is too little for it, and is raised only as far as the
least allows. In between it is left alone, so nothing hunts.
"""

import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from wattshed_common.control.headroom import HeadroomClaim, share_headroom
from wattshed_common.messages.devices import DeviceKind
from wattshed_edge.control.decision import Decision
from wattshed_edge.control.devices import ControlledDevice
from wattshed_edge.control.draw_tracker import DrawRange
from wattshed_edge.control.grid_meter import GridMeter
from wattshed_edge.control.limits.claims import all_fit, claims_of, relief_claims
from wattshed_edge.control.limits.limit import (
    IMPORT,
    NOISE_KW,
    MeasuredLimit,
    as_flows,
    phase_limits,
    total_limit,
)
from wattshed_edge.control.limits.second_cut import flow_after_second_cut_kw, is_stopped_at_first_cut
from wattshed_edge.control.setpoint_following import SILENT_METER
from wattshed_edge.control.site_setup import SiteSetup

#: The figures here are our own choices. A device is raised only to this far under where it would be cut.
_HYSTERESIS_KW = 0.06
#: A load is raised only into headroom that has been there for this long.
_RAISE_LOADS_AFTER_S = 30
#: A device that is held back by less than this is not reported as limited.
_MIN_REPORTED_KW = 0.15
#: A device that is this far over its share is still ramping down.
_RAMPING_DOWN_KW = 0.3
#: A stopped tank must rest for minutes. So the second cut waits this long for a load that is ramping down.
_RAMP_DOWN_ALLOWANCE_S = 18


class DrawRanges(NamedTuple):
    """What each device may have been drawing in the grid sample. The ranges for raising it are the wider."""

    for_cuts: Mapping[DeviceKind, DrawRange]
    for_raises: Mapping[DeviceKind, DrawRange]


class DirectionLimiter:
    """Holds the limits on import, or those on export."""

    def __init__(
        self, direction: int, setup: SiteSetup, devices: Mapping[DeviceKind, ControlledDevice]
    ) -> None:
        #: The limit that the service gives with its setpoints.
        self.sent_limit_kw: float | None = None
        self._direction = direction
        self._setup = setup
        self._devices = devices
        self._own_limit_kw = setup.import_limit_kw if direction == IMPORT else setup.export_limit_kw
        #: The time of each recent sample, and the least headroom that it showed under each limit.
        self._recent_headroom: deque[tuple[float, list[float]]] = deque()
        #: When the grid went over a limit, if it has stayed over since.
        self._over_since_s: float | None = None

    @property
    def total_limit_kw(self) -> float | None:
        if self.sent_limit_kw is None or self._own_limit_kw is None:
            return self._own_limit_kw if self.sent_limit_kw is None else self.sent_limit_kw
        return min(self._own_limit_kw, self.sent_limit_kw)

    @property
    def has_limits(self) -> bool:
        return self.total_limit_kw is not None or self._setup.phase_limit_a is not None

    def hold_on_meter(
        self, decisions: dict[DeviceKind, Decision], meter: GridMeter, ranges: DrawRanges, now_s: float
    ) -> None:
        """Change the decisions as far as the limits require."""
        assert meter.grid is not None
        direction, setup = self._direction, self._setup
        limits = self._limits(meter.grid.kw, meter.phase_amps)
        claims = claims_of(self._devices, decisions, limits, direction=direction, setup=setup, now_s=now_s)
        most_kw, least_kw, awaited_kw = self._headroom_kw(limits, claims, ranges, now_s)
        over_s = self._time_over_s(limits, meter.grid.at_s)
        # The second cut is made at the last sample that comes within the response time.
        needs_second_cut = over_s + min(meter.last_gap_s, over_s) > setup.response_s
        if not needs_second_cut and all_fit(claims, least_kw):
            return

        relief = relief_claims(claims, direction=direction, setup=setup, phase_count=len(meter.phase_amps))
        upper_kw = share_headroom(most_kw, claims, relief)
        if upper_kw.get("solar", 0.0) > 0 and any(limit.is_passed for limit in limits):
            # Curtailing is soon undone, so it does not wait to see whether a battery or a load will help.
            certain_kw = [kw - awaited for kw, awaited in zip(most_kw, awaited_kw, strict=True)]
            upper_kw["solar"] = min(upper_kw["solar"], share_headroom(certain_kw, claims)["solar"])
        sampled_kw = {kind: as_flows(drawn, direction).high_kw for kind, drawn in ranges.for_cuts.items()}
        # The devices that are still ramping down, each with the flow that it has yet to give up.
        excess_kw = {
            kind: sampled_kw[kind] - kw
            for kind, kw in upper_kw.items()
            if kw >= 0 and sampled_kw[kind] > kw + _RAMPING_DOWN_KW
        }
        flows_kw = self._steady_flows_kw(claims, relief, least_kw, upper_kw)
        is_start_put_off = bool(excess_kw) and self._put_off_raises(
            flows_kw, claims, least_kw, excess_kw, now_s
        )
        needs_second_cut &= not self._may_wait_for(excess_kw, over_s)
        for claim in claims:
            flow_kw = flows_kw[claim.kind]
            if direction == IMPORT and claim.kind == "battery" and not is_start_put_off:
                surplus_kw = _surplus_kw(
                    claim, limits, sampled_kw=sampled_kw[claim.kind], grid_kw=meter.grid.kw
                )
                flow_kw = max(flow_kw, surplus_kw) if surplus_kw > 0 else flow_kw
            if needs_second_cut:
                second_cut_kw = flow_after_second_cut_kw(
                    self._devices[claim.kind],
                    claim,
                    limits,
                    direction=direction,
                    sampled_flow_kw=sampled_kw[claim.kind],
                    has_known_phases=bool(setup.phases.get(claim.kind)),
                    may_relieve=any(claim is other for other in relief),
                )
                flow_kw = min(flow_kw, second_cut_kw)
            elif is_stopped_at_first_cut(self._devices[claim.kind], claim, limits, meter.last_gap_s):
                flow_kw = min(flow_kw, 0.0)
            if flow_kw < claim.wanted_kw:
                # A ceiling above what the device is taking holds nothing back.
                is_binding = flow_kw < claim.effective_kw(claim.wanted_kw) - _MIN_REPORTED_KW
                cause = _tightest(limits, claim, least_kw).name if is_binding else decisions[claim.kind].cause
                decisions[claim.kind] = self._limited(claim, flow_kw, cause)

    def hold_without_meter(
        self, decisions: dict[DeviceKind, Decision], phase_count: int, now_s: float
    ) -> None:
        """Keep the devices within what is safe whatever the rest of the house is doing."""
        self._recent_headroom.clear()
        self._over_since_s = None
        direction, setup = self._direction, self._setup
        limits = self._limits(grid_kw=0.0, phase_amps=(0.0,) * max(phase_count, 1))
        other_load_kw = setup.max_other_load_kw if direction == IMPORT else 0.0
        headroom_kw = [
            0.0 if other_load_kw is None else limit.headroom_kw - NOISE_KW - other_load_kw for limit in limits
        ]
        # A released battery follows the grid by itself, and no device can be counted on for relief.
        claims = [
            HeadroomClaim(claim.kind, claim.wanted_kw, claim.shares, min_run_kw=claim.min_run_kw)
            for claim in claims_of(
                self._devices, decisions, limits, direction=direction, setup=setup, now_s=now_s
            )
            if claim.wanted_kw > 0 and (claim.kind != "battery" or decisions[claim.kind].is_steered)
        ]
        flows_kw = share_headroom(headroom_kw, claims)
        for claim in claims:
            if flows_kw[claim.kind] < claim.wanted_kw:
                decisions[claim.kind] = self._limited(claim, flows_kw[claim.kind], cause=SILENT_METER)

    def _limits(self, grid_kw: float, phase_amps: Sequence[float]) -> list[MeasuredLimit]:
        limits = []
        if self.total_limit_kw is not None:
            limits.append(total_limit(self._direction, self.total_limit_kw, grid_kw))
        if self._setup.phase_limit_a is not None:
            limits += phase_limits(self._direction, self._setup.phase_limit_a, phase_amps)
        return limits

    def _headroom_kw(
        self,
        limits: Sequence[MeasuredLimit],
        claims: Sequence[HeadroomClaim],
        ranges: DrawRanges,
        now_s: float,
    ) -> tuple[list[float], list[float], list[float]]:
        """The most and the least that each limit may have left, with none of the devices running.

        The third list is the relief that has been asked for, which only the most counts on.
        """
        most_kw = [limit.headroom_kw for limit in limits]
        least_kw = [kw - _HYSTERESIS_KW for kw in most_kw]
        awaited_kw = [0.0] * len(limits)
        for claim in claims:
            low_kw = as_flows(ranges.for_raises[claim.kind], self._direction).low_kw
            high_kw = as_flows(ranges.for_cuts[claim.kind], self._direction).high_kw
            # Relief that a device has been asked for, and that the meter has yet to show, may never come.
            awaited_relief_kw = max(min(high_kw, 0.0) - claim.effective_kw(claim.wanted_kw), 0.0)
            for index, share in enumerate(claim.shares):
                most_kw[index] += share * high_kw
                least_kw[index] += share * low_kw
                awaited_kw[index] += share * awaited_relief_kw
        if self._direction == IMPORT:
            least_kw = self._least_recent_kw(least_kw, now_s)
        return most_kw, [kw - awaited for kw, awaited in zip(least_kw, awaited_kw, strict=True)], awaited_kw

    def _least_recent_kw(self, headroom_kw: list[float], now_s: float) -> list[float]:
        """Record this headroom, and return the least that there has lately been under each limit."""
        recent = self._recent_headroom
        is_relieving = any(device.is_limited and device.command_kw < 0 for device in self._devices.values())
        # Relief must end as soon as it is not needed, or a battery would go on discharging into the grid.
        if is_relieving or (recent and len(recent[0][1]) != len(headroom_kw)):
            recent.clear()
        while recent and abs(now_s - recent[0][0]) > _RAISE_LOADS_AFTER_S:
            recent.popleft()
        recent.append((now_s, headroom_kw))
        return [min(column) for column in zip(*[kw for _, kw in recent], strict=True)]

    def _time_over_s(self, limits: Sequence[MeasuredLimit], sampled_s: float) -> float:
        """How long the samples have shown a limit to be passed."""
        if not any(limit.is_passed for limit in limits):
            self._over_since_s = None
            return 0.0
        if self._over_since_s is None or sampled_s < self._over_since_s:
            self._over_since_s = sampled_s
        return sampled_s - self._over_since_s

    def _steady_flows_kw(
        self,
        claims: Sequence[HeadroomClaim],
        relief: Sequence[HeadroomClaim],
        least_kw: Sequence[float],
        upper_kw: Mapping[DeviceKind, float],
    ) -> dict[DeviceKind, float]:
        """Each device's present flow, cut to ``upper_kw`` or raised to its share of the least headroom."""
        present_kw = {kind: self._direction * device.command_kw for kind, device in self._devices.items()}
        for claim in claims:
            claim.kept_kw = max(min(present_kw[claim.kind], upper_kw[claim.kind]), 0.0)
            claim.may_idle = False
        flows_kw = {}
        for kind, lower_kw in share_headroom(least_kw, claims, relief).items():
            flows_kw[kind] = min(max(present_kw[kind], lower_kw), upper_kw[kind])
        if max(flows_kw.values()) > 0:
            # Relief is the last resort, so none is kept up while another device could be cut instead.
            for claim in relief:
                flows_kw[claim.kind] = max(flows_kw[claim.kind], min(upper_kw[claim.kind], 0.0))
        return flows_kw

    def _put_off_raises(
        self,
        flows_kw: dict[DeviceKind, float],
        claims: Sequence[HeadroomClaim],
        least_kw: Sequence[float],
        excess_kw: Mapping[DeviceKind, float],
        now_s: float,
    ) -> bool:
        """Raise no flow into headroom that another device has yet to give up.

        Return whether that keeps a stopped device from starting.
        """
        free_kw = [
            kw - sum(claim.shares[index] * excess_kw.get(claim.kind, 0.0) for claim in claims)
            for index, kw in enumerate(least_kw)
        ]
        is_start_put_off = False
        for kind, share_kw in share_headroom(free_kw, claims).items():
            device = self._devices[kind]
            allowed_kw = max(self._direction * device.command_kw, share_kw, 0.0)
            if flows_kw[kind] > allowed_kw:
                flows_kw[kind] = allowed_kw
                is_start_put_off |= allowed_kw == 0 and device.min_run_kw > 0 and device.may_start(now_s)
        return is_start_put_off

    def _may_wait_for(self, ramping_down: Collection[DeviceKind], over_s: float) -> bool:
        """Whether measurements show that the excess is only that of loads which are still ramping down."""
        if self._direction != IMPORT or not ramping_down or over_s >= _RAMP_DOWN_ALLOWANCE_S:
            return False
        return all(self._devices[kind].tracker.measured_kw is not None for kind in ramping_down)

    def _limited(self, claim: HeadroomClaim, flow_kw: float, cause: str) -> Decision:
        draw_kw = self._direction * flow_kw if abs(flow_kw) >= claim.min_run_kw else 0.0
        return Decision(draw_kw, is_steered=True, cause=cause, is_limited=True)


def _surplus_kw(
    battery: HeadroomClaim, limits: Sequence[MeasuredLimit], sampled_kw: float, grid_kw: float
) -> float:
    """Charging that only takes what would be exported. It goes on until a load really takes that power."""
    rises_kw = [
        limit.headroom_kw / share for limit, share in zip(limits, battery.shares, strict=True) if share
    ]
    return min(battery.wanted_kw, sampled_kw + min([-grid_kw, *rises_kw]))


def _tightest(
    limits: Sequence[MeasuredLimit], claim: HeadroomClaim, headroom_kw: Sequence[float]
) -> MeasuredLimit:
    """The limit that leaves this device the least power."""
    allowed_kw = [
        kw / share if share else math.inf for kw, share in zip(headroom_kw, claim.shares, strict=True)
    ]
    return limits[allowed_kw.index(min(allowed_kw))]
