"""Keep imports from ``models.ev``, the EV detection package of release 0.1.0, working."""

from collections.abc import Sequence

from wattshed_common.messages.ev import EvSession
from wattshed_compat.renamed_fields import ReleasedFieldNames, field_alias
from wattshed_models import ev
from wattshed_models.core.context import SiteContext
from wattshed_models.core.series import SiteInterval

NEW_NAMES = {
    "EvDetector": "wattshed_models.ev.EvDetector",
}


class EvDetector(ev.EvDetector, metaclass=ReleasedFieldNames):
    """The detector with its released names for two fields and for the argument of ``update``."""

    memory = field_alias("history")
    stride = field_alias("interval_slots")

    def update(self, frame: SiteInterval, context: SiteContext) -> Sequence[EvSession]:
        return super().update(frame, context)
