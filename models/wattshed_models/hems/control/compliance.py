"""Check readings and acknowledgements against setpoints."""

from wattshed_common.messages.control import SetpointAck
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind, OpenAlerts
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State

NOT_OBEYING = AlertKind(
    "device_not_obeying", "warning",
    "Check the device's link to the edge agent, its own schedule or mode, and the limits set for it.",
)  # fmt: skip
REFUSED = AlertKind(
    "setpoint_refused", "warning",
    "Check the edge agent's log and clock, and that its device limits match the site's settings.",
)  # fmt: skip

#: Load varies within an interval, so a band cannot be checked closely against interval means.
_SLACK_KW, _SLACK_SHARE = 0.25, 0.5
_PATIENCE_S, _PATIENCE_FRAMES = 900, 2
_DOING = {
    "battery": ("charging", "discharging"),
    "hot_water": ("heating", "giving"),
    "car": ("charging", "giving"),
}


def agrees(expected_kw: float, actual_kw: float) -> bool:
    return abs(actual_kw - expected_kw) <= _SLACK_KW + _SLACK_SHARE * max(abs(expected_kw), abs(actual_kw))


class Obedience(State):
    #: By device: the seconds and frames of the present run of disagreement.
    strikes: dict[DeviceKind, tuple[int, int]] = {}

    def check(
        self,
        site: str,
        kind: DeviceKind,
        frame: SiteInterval,
        expected_kw: float,
        actual_kw: float,
        alerts: OpenAlerts,
    ) -> list[Alert]:
        if agrees(expected_kw, actual_kw):
            # A dead device agrees with every order to rest, which must not clear it.
            if (
                kind in self.strikes
                and agrees(0.0, expected_kw)
                and agrees(0.0, actual_kw)
                and self.strikes[kind][0] > 0
            ):
                return []
            self.strikes.pop(kind, None)
            return alerts.report(site, NOT_OBEYING, frame.end_s, None, kind)
        seconds, frames = self.strikes.get(kind, (0, 0))
        seconds, frames = abs(seconds) + frame.duration_s, frames + 1
        # Negative seconds mark a device that runs unasked, and is cleared by resting when told to.
        self.strikes[kind] = (-seconds if agrees(0.0, expected_kw) else seconds), frames
        if seconds < _PATIENCE_S or frames < _PATIENCE_FRAMES:
            return []
        name = kind.replace("_", " ")
        cause = f"the {name} should be {_doing(kind, expected_kw)}, but is {_doing(kind, actual_kw)}"
        return alerts.report(site, NOT_OBEYING, frame.end_s, cause, kind)

    def forget(self, site: str, kind: DeviceKind, at_s: int, alerts: OpenAlerts) -> list[Alert]:
        """The device is no longer ours to steer."""
        self.strikes.pop(kind, None)
        return [
            alert for each in (NOT_OBEYING, REFUSED) for alert in alerts.report(site, each, at_s, None, kind)
        ]


def check_ack(ack: SetpointAck, alerts: OpenAlerts) -> list[Alert]:
    if ack.status == "superseded":
        return []
    cause = None
    if ack.status not in ("applied", "overridden"):
        cause = f"the edge answered {ack.status.replace('_', ' ')}" + (
            f": {ack.detail[:200]}" if ack.detail else ""
        )
    return alerts.report(ack.site, REFUSED, ack.at_s, cause, ack.device)


def is_in_trouble(kind: DeviceKind, alerts: OpenAlerts) -> bool:
    return any(alert.subject == kind for alert in alerts.by_key.values())


def _doing(kind: DeviceKind, draw_kw: float) -> str:
    return "idle" if abs(draw_kw) < 0.05 else f"{_DOING[kind][draw_kw < 0]} at {abs(draw_kw):.1f} kW"
