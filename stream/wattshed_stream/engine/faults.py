"""Count each stage's failures at one site, to raise an alert and to decide when to reset the stage."""

import logging
from typing import NamedTuple

from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind, OpenAlerts
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import State

logger = logging.getLogger(__name__)

MODEL_FAULT = AlertKind(
    "model_fault",
    severity="warning",
    advice="Readings are still stored. Please report this, with the traceback in the log.",
)
#: Repeated failures suggest damaged state, so the stage is reset at every third.
FAULTS_BEFORE_RESET = 3
#: After this long with no failure, the alert clears and the count starts again.
_RECOVERED_AFTER_S = 2 * DAY_S
_MAX_CAUSE_LENGTH = 300


class _FaultCount(NamedTuple):
    failures: int
    latest_s: int


class StageFaults(State):
    """The recent failures of one site's stages."""

    by_stage: dict[str, _FaultCount] = {}

    def record(self, site: str, stage: str, error: Exception, at_s: int, alerts: OpenAlerts) -> list[Alert]:
        """Count a failure. The first raises an alert and logs its traceback."""
        earlier_failures = self.by_stage[stage].failures if stage in self.by_stage else 0
        self.by_stage[stage] = _FaultCount(earlier_failures + 1, at_s)
        cause = f"{type(error).__name__}: {error}"[:_MAX_CAUSE_LENGTH]
        raised = alerts.report(site, MODEL_FAULT, at_s, cause, subject=stage)
        if raised:
            logger.error("the %s model failed for site %r", stage, site, exc_info=error)
        return raised

    def needs_reset(self, stage: str) -> bool:
        return self.by_stage[stage].failures % FAULTS_BEFORE_RESET == 0

    def clear_recovered(self, site: str, now_s: int, alerts: OpenAlerts) -> list[Alert]:
        cleared = []
        for stage, count in list(self.by_stage.items()):
            if now_s - count.latest_s > _RECOVERED_AFTER_S:
                del self.by_stage[stage]
                cleared += alerts.report(site, MODEL_FAULT, now_s, cause=None, subject=stage)
        return cleared
