"""Raise an alert when a device does not follow its setpoints, or when the edge agent refuses one.

A device's draw is its mean power from the site, negative if it supplies power. Its control law is the rule by
which the edge agent turns a setpoint and the live load into that draw.
"""

from typing import NamedTuple

import msgspec

from wattshed_common.messages.control import DEVICE_REPORT_PERIOD_S, SetpointAck
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind, OpenAlerts
from wattshed_models.core.state import State
from wattshed_models.devices import DeviceModel
from wattshed_models.devices.estimates import DeviceEstimates, DeviceInterval

NOT_OBEYING = AlertKind(
    name="device_not_obeying",
    severity="warning",
    advice="Check the device's link to the edge agent, its own schedule or mode, and the limits set for it.",
)
REFUSED = AlertKind(
    name="setpoint_refused",
    severity="warning",
    advice="Check the edge agent's log and clock, and that its device limits match the site's settings.",
)

#: The load varies within an interval, and a device that limits the site's grid power varies with it, so
#: interval means allow only a loose check. Two powers match if they differ by at most this many kW plus this
#: share of the larger. The thresholds in this module are our choices.
_TOLERANCE_KW = 0.25
_TOLERANCE_SHARE = 0.5
#: A device that gives at least this share of the expected power is running, though derated.
_MIN_RUNNING_SHARE = 0.15
#: A mismatch raises an alert once it has lasted this long and for this many intervals.
_MIN_MISMATCH_S = 900
_MIN_MISMATCH_INTERVALS = 2
#: An alert calls a device idle under this power.
_IDLE_KW = 0.05
#: The edge agent's explanation of a refusal is cut to this length in the alert.
_MAX_DETAIL_CHARACTERS = 200


class _Mismatch(NamedTuple):
    """An unbroken run of intervals in which a device did not do as expected."""

    #: The length of the run. The sign records its latest interval: positive if the device should have been
    #: running, and negative if it should have been idle.
    signed_duration_s: int
    intervals: int


_NO_MISMATCH = _Mismatch(signed_duration_s=0, intervals=0)


class ComplianceCheck(State):
    """Compares each device's measured draw with what its setpoint called for."""

    # Where a field has ``name=``, that is its key in stored snapshots, which must not change.

    mismatches: dict[DeviceKind, _Mismatch] = msgspec.field(default_factory=dict, name="strikes")

    def update(
        self, device: DeviceModel, observed: DeviceInterval, estimates: DeviceEstimates, alerts: OpenAlerts
    ) -> list[Alert]:
        """Check one device in one interval, and return the alert if that raised or cleared it."""
        if estimates.was_intervened_since(device.kind, observed.interval.start_s - DEVICE_REPORT_PERIOD_S):
            # What the device did then was the edge agent's choice, so a mismatch before it does not add up
            # with one after it. The report of it may have come too late for its own interval. Any open alert
            # stays.
            self.mismatches.pop(device.kind, None)
        if not _can_check(device, observed, estimates):
            return []
        kind, interval, measured_kw = device.kind, observed.interval, observed.draw_kw
        expected_kw = _reference_draw_kw(observed)
        should_be_idle = _powers_match(0.0, expected_kw)
        mismatch = self.mismatches.get(kind, _NO_MISMATCH)

        if _is_obeying(expected_kw, measured_kw):
            # A device that failed to run would also be idle when told to be idle. That does not show that it
            # works again, so its mismatch and its alert are kept.
            if mismatch.signed_duration_s > 0 and should_be_idle and _powers_match(0.0, measured_kw):
                return []
            self.mismatches.pop(kind, None)
            return alerts.report(device.site, NOT_OBEYING, interval.end_s, cause=None, subject=kind)

        mismatch_s = abs(mismatch.signed_duration_s) + interval.duration_s
        intervals = mismatch.intervals + 1
        self.mismatches[kind] = _Mismatch(-mismatch_s if should_be_idle else mismatch_s, intervals)
        if mismatch_s < _MIN_MISMATCH_S or intervals < _MIN_MISMATCH_INTERVALS:
            return []
        name = kind.replace("_", " ")
        cause = (
            f"the {name} should be {_activity(device, expected_kw)}, but is {_activity(device, measured_kw)}"
        )
        return alerts.report(device.site, NOT_OBEYING, interval.end_s, cause=cause, subject=kind)

    def forget(self, site: str, kind: DeviceKind, at_s: int, alerts: OpenAlerts) -> list[Alert]:
        """Clear the alerts of a device that is no longer steered."""
        self.mismatches.pop(kind, None)
        return [
            *alerts.report(site, NOT_OBEYING, at_s, cause=None, subject=kind),
            *alerts.report(site, REFUSED, at_s, cause=None, subject=kind),
        ]


def update_refusal_alert(ack: SetpointAck, alerts: OpenAlerts) -> list[Alert]:
    """Raise or clear ``setpoint_refused`` from the acknowledgement of a device's latest setpoint."""
    if ack.status == "superseded":
        return []
    cause = None
    if ack.status not in ("applied", "limited", "overridden"):
        cause = f"the edge answered {ack.status.replace('_', ' ')}"
        if ack.detail:
            cause += f": {ack.detail[:_MAX_DETAIL_CHARACTERS]}"
    return alerts.report(ack.site, REFUSED, ack.at_s, cause=cause, subject=ack.device)


def has_open_alert(kind: DeviceKind, alerts: OpenAlerts) -> bool:
    """Whether any open alert is about this device."""
    return any(alert.subject == kind for alert in alerts.by_key.values())


def _can_check(device: DeviceModel, observed: DeviceInterval, estimates: DeviceEstimates) -> bool:
    """Whether the device was measured, and was bound by one setpoint for the whole interval."""
    interval = observed.interval
    return (
        observed.measured_kw is not None
        and observed.setpoint is not None
        and not observed.setpoint_changed
        and not observed.was_intervened
        and observed.control_law.setpoint_at(interval.start_s) is not None
        and not estimates.is_overridden(device.kind, interval.end_s)
        and device.can_check_compliance(estimates, observed)
    )


def _reference_draw_kw(observed: DeviceInterval) -> float:
    """The expected draw with which the measured draw is compared.

    A device may rightly have compensated for another that ignored its setpoint. So if its draw matches what
    its control law gives for the measured power of the rest of the site, that value is used. Otherwise the
    reference is the draw expected with every device obeying.
    """
    interval = observed.interval
    others_kw = interval.grid_kwh / observed.hours - observed.draw_kw
    given_others_kw = observed.control_law.draw_kw(interval.start_s, interval.duration_s, others_kw)
    return given_others_kw if _is_obeying(given_others_kw, observed.draw_kw) else observed.expected_kw


def _powers_match(expected_kw: float, measured_kw: float) -> bool:
    larger_kw = max(abs(expected_kw), abs(measured_kw))
    return abs(measured_kw - expected_kw) <= _TOLERANCE_KW + _TOLERANCE_SHARE * larger_kw


def _is_obeying(expected_kw: float, measured_kw: float) -> bool:
    """Whether it is doing as it was told, if only at less power, as a hot battery or a filling car does."""
    is_reduced = expected_kw != 0 and _MIN_RUNNING_SHARE <= measured_kw / expected_kw <= 1
    return is_reduced or _powers_match(expected_kw, measured_kw)


def _activity(device: DeviceModel, draw_kw: float) -> str:
    if abs(draw_kw) < _IDLE_KW:
        return "idle"
    word = device.supplying_word if draw_kw < 0 else device.drawing_word
    return f"{word} at {abs(draw_kw):.1f} kW"
