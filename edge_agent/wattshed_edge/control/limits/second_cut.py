"""The cut that follows when a limit is still passed although the first cut has had time to show.

Some device is then not doing what it was taken to be doing. So none is counted on, and each is cut by the
whole excess.
"""

import math
from collections.abc import Sequence

from wattshed_common.control.headroom import HeadroomClaim
from wattshed_edge.control.devices import ControlledDevice
from wattshed_edge.control.limits.limit import NOISE_KW, MeasuredLimit

#: The figures here are our own choices. With samples this far apart, a second cut comes too late for a device
#: that must then ramp down by more than this much.
_SLOW_METER_GAP_S = 6
_MAX_LATE_RAMP_KW = 0.5


def is_stopped_at_first_cut(
    device: ControlledDevice, claim: HeadroomClaim, limits: Sequence[MeasuredLimit], meter_gap_s: float
) -> bool:
    """Whether this is an unmetered battery or inverter that cannot be left for a second cut.

    It may be running far under its command, so that only stopping it is sure to do anything.
    """
    if meter_gap_s <= _SLOW_METER_GAP_S or device.tracker.measured_kw is not None:
        return False
    excess_kw = _excess_kw(claim, limits, has_known_phases=True)
    return device.kind in ("battery", "solar") and excess_kw > _MAX_LATE_RAMP_KW


def flow_after_second_cut_kw(
    device: ControlledDevice,
    claim: HeadroomClaim,
    limits: Sequence[MeasuredLimit],
    *,
    direction: int,
    sampled_flow_kw: float,
    has_known_phases: bool,
    may_relieve: bool,
) -> float:
    """The flow at which this device alone would remove the excess, or infinity if it has no part in that.

    ``sampled_flow_kw`` is the most that it may have had in the sample that showed the excess.
    """
    excess_kw = _excess_kw(claim, limits, has_known_phases)
    if not excess_kw:
        return math.inf
    measured_kw = device.tracker.measured_kw
    if measured_kw is None:
        # It may be taking far less than its command, in which case trimming the command does nothing.
        flow_kw = min(sampled_flow_kw, 0.0) - excess_kw
    elif device.may_idle and abs(sampled_flow_kw) <= NOISE_KW and claim.wanted_kw > 0:
        return math.inf
    elif sampled_flow_kw > 0:
        flow_kw = min(sampled_flow_kw, direction * measured_kw) - excess_kw
    else:
        flow_kw = sampled_flow_kw - excess_kw
    if flow_kw < 0:
        flow_kw = min(flow_kw, -claim.min_run_kw)
    return max(flow_kw, claim.relief_kw if may_relieve else min(claim.wanted_kw, 0.0))


def _excess_kw(claim: HeadroomClaim, limits: Sequence[MeasuredLimit], has_known_phases: bool) -> float:
    """How far the device's flow must fall to bring the worst of its limits back."""
    # A device whose phases are not known may be spread over all of them.
    spread = 1 if has_known_phases else max(limits[-1].phase, 1)
    excesses_kw = [
        -limit.headroom_kw / share * (spread if limit.phase else 1)
        for limit, share in zip(limits, claim.shares, strict=True)
        if share and limit.flow_kw > limit.limit_kw
    ]
    return max(excesses_kw, default=0.0)
