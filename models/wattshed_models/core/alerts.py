"""Turn conditions that come and go into alerts that are raised once and cleared once."""

from dataclasses import dataclass

import msgspec

from wattshed_common.messages.status import Alert, Severity
from wattshed_models.core.state import State


@dataclass(frozen=True, slots=True)
class AlertKind:
    name: str
    severity: Severity
    #: What an operator should do about it.
    advice: str


class OpenAlerts(State):
    by_key: dict[str, Alert] = {}

    def report(
        self, site: str, kind: AlertKind, at_s: int, cause: str | None, subject: str = ""
    ) -> list[Alert]:
        """Say that the condition holds, with its cause, or with ``None`` that it does not.

        Returns the alert if that raised or cleared it.
        """
        key = f"{kind.name}:{subject}"
        if cause is None:
            return self.clear(key, at_s)
        if key in self.by_key:
            return []
        alert = Alert(
            f"{site}:{key}:{at_s}", site, kind.name, kind.severity, at_s, cause, kind.advice, subject
        )
        self.by_key[key] = alert
        return [alert]

    def clear(self, key: str, at_s: int) -> list[Alert]:
        alert = self.by_key.pop(key, None)
        return [] if alert is None else [msgspec.structs.replace(alert, cleared_s=max(at_s, alert.raised_s))]
