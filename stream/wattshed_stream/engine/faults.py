"""Keep one model's exception from stopping its site, let alone its partition."""

import logging

from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind, OpenAlerts
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import State

logger = logging.getLogger(__name__)

MODEL_FAULT = AlertKind(
    "model_fault", "warning", "Readings are still stored. Please report this, with the traceback in the log."
)
#: After this many faults with no quiet spell between them, a model starts afresh.
FAULTS_BEFORE_RESET = 3
_QUIET_SPELL_S = 2 * DAY_S


class Faults(State):
    #: Count and time of the latest, by model.
    by_model: dict[str, tuple[int, int]] = {}

    def record(self, site: str, model: str, error: Exception, at_s: int, alerts: OpenAlerts) -> list[Alert]:
        self.by_model[model] = self.by_model.get(model, (0, 0))[0] + 1, at_s
        raised = alerts.report(site, MODEL_FAULT, at_s, f"{type(error).__name__}: {error}"[:300], model)
        if raised:
            logger.error("the %s model failed for site %r", model, site, exc_info=error)
        return raised

    def needs_reset(self, model: str) -> bool:
        return self.by_model[model][0] % FAULTS_BEFORE_RESET == 0

    def clear_quiet(self, site: str, now_s: int, alerts: OpenAlerts) -> list[Alert]:
        cleared = []
        for model, (_, at_s) in list(self.by_model.items()):
            if now_s - at_s > _QUIET_SPELL_S:
                del self.by_model[model]
                cleared += alerts.report(site, MODEL_FAULT, now_s, None, model)
        return cleared
