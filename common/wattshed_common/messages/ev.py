"""Charging sessions found in a site's readings."""

from typing import Literal

from wattshed_common.messages.base import SiteResult


class EvSession(SiteResult, frozen=True, tag="ev_session"):
    """The present view of one session. A later message with the same id replaces it."""

    id: str
    site: str
    status: Literal["started", "updated", "ended", "withdrawn"]
    start_s: int
    end_s: int
    power_kw: float
    energy_kwh: float
    confidence: float
    #: End of the interval whose reading first flagged the session.
    detected_s: int
    #: Read from an ``ev`` circuit, not inferred.
    metered: bool = False
