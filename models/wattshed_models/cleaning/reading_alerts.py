"""The alerts that cleaning raises about a site's readings."""

from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind, OpenAlerts, alert_key
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import State

IMPLAUSIBLE_POWER = AlertKind(
    "implausible_power",
    severity="warning",
    advice="The value is stored and billed as measured, so check it before billing.",
)
UNSUPPORTED_INTERVAL = AlertKind(
    "unsupported_interval",
    severity="info",
    advice="Send intervals of 1 to 60 minutes to have them analysed as well as stored.",
)
LONG_GAP = AlertKind(
    "long_gap",
    severity="info",
    advice="If the site was not off for that long, look for a mistyped date.",
)
NOT_LEARNED = AlertKind(
    "stored_not_learned",
    severity="info",
    advice="They count in bills. To have history learned too, give it oldest first.",
)
OVERWRITES_HELD = AlertKind(
    "overwrites_held",
    severity="warning",
    advice="Check the monitor's clock. If the readings are true corrections, replay their dead letters.",
)
CHANNEL_GONE = AlertKind(
    "channel_gone",
    severity="warning",
    advice="If the channel was not meant to go, the site's totals are short until it is back.",
)


class ReadingWarnings(State):
    """The alerts about single readings. Each clears after a day with no repeat."""

    #: When each kind of warning last occurred, by its name.
    last_s: dict[str, int] = {}

    def report(self, site: str, kind: AlertKind, at_s: int, cause: str, alerts: OpenAlerts) -> list[Alert]:
        self.last_s[kind.name] = at_s
        return alerts.report(site, kind, at_s, cause)

    def occurred_after(self, kind: AlertKind, time_s: int) -> bool:
        return self.last_s.get(kind.name, 0) > time_s

    def clear_expired(self, now_s: int, alerts: OpenAlerts) -> list[Alert]:
        cleared = []
        for kind_name, last_s in list(self.last_s.items()):
            if now_s - last_s > DAY_S:
                del self.last_s[kind_name]
                cleared += alerts.clear(alert_key(kind_name), now_s)
        return cleared
