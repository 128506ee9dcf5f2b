"""Turn conditions that come and go into alerts that are raised once and cleared once."""

from dataclasses import dataclass

import msgspec

from wattshed_common.messages.status import Alert, AlertReport, Severity
from wattshed_models.core.state import State


@dataclass(frozen=True, slots=True)
class AlertKind:
    """A condition that can be alerted on."""

    name: str
    severity: Severity
    #: What an operator should do about it.
    advice: str

    def report(self, site: str, at_s: int, cause: str | None, subject: str = "") -> AlertReport:
        """The input that raises this alert from outside the engine, or with no cause clears it."""
        return AlertReport(site, self.name, at_s, cause, self.severity, self.advice, subject)


def alert_key(kind_name: str, subject: str = "") -> str:
    """The key that identifies an alert within a site, which has at most one open alert for each key."""
    return f"{kind_name}:{subject}"


class OpenAlerts(State):
    """The alerts that have been raised and not yet cleared.

    >>> alerts = OpenAlerts()
    >>> overload = AlertKind("overload", severity="warning", advice="Shed some load.")
    >>> len(alerts.report("home", overload, at_s=100, cause="12 kW on a 10 kW connection"))
    1
    >>> alerts.report("home", overload, at_s=200, cause="11 kW on a 10 kW connection")
    []
    >>> alerts.report("home", overload, at_s=300, cause=None)[0].cleared_s
    300
    """

    by_key: dict[str, Alert] = {}

    def report(
        self, site: str, kind: AlertKind, at_s: int, cause: str | None, subject: str = ""
    ) -> list[Alert]:
        """Report that a condition holds, by giving its cause, or that it does not, by giving ``None``.

        ``subject`` names the channel or device, where a site can have several alerts of one kind.
        Returns the alert if this call raised or cleared it, and otherwise nothing.
        """
        key = alert_key(kind.name, subject)
        if cause is None:
            return self.clear(key, at_s)
        if key in self.by_key:
            return []
        alert = Alert(
            id=f"{site}:{key}:{at_s}",
            site=site,
            kind=kind.name,
            severity=kind.severity,
            raised_s=at_s,
            cause=cause,
            advice=kind.advice,
            subject=subject,
        )
        self.by_key[key] = alert
        return [alert]

    def apply(self, report: AlertReport) -> list[Alert]:
        """Take a report from outside the engine. Returns the alert if it is raised, updated or cleared."""
        key = alert_key(report.kind, report.subject)
        if (alert := self.by_key.get(key)) and report.cause not in (None, alert.cause):
            self.by_key[key] = msgspec.structs.replace(alert, cause=report.cause)
            return [self.by_key[key]]
        kind = AlertKind(report.kind, report.severity, report.advice)
        return self.report(report.site, kind, report.at_s, report.cause, report.subject)

    def clear(self, key: str, at_s: int) -> list[Alert]:
        """Clear the alert with this key, and return it if it was open."""
        alert = self.by_key.pop(key, None)
        if alert is None:
            return []
        return [msgspec.structs.replace(alert, cleared_s=max(at_s, alert.raised_s))]

    def clear_subject(self, subject: str, at_s: int) -> list[Alert]:
        """Clear every alert about one channel or device."""
        keys = [key for key, alert in self.by_key.items() if alert.subject == subject]
        return [alert for key in keys for alert in self.clear(key, at_s)]
