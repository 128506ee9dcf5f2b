"""Charging sessions found in a site's readings."""

from typing import Literal

from wattshed_common.messages.base import SiteResult


class EvSession(SiteResult, frozen=True, tag="ev_session"):
    """The current estimate of one charging session. A later message with the same id replaces it."""

    id: str
    site: str
    #: A session is ``withdrawn`` if later readings show that it was not a car.
    status: Literal["started", "updated", "ended", "withdrawn"]
    start_s: int
    end_s: int
    #: The charger's power and the energy that it drew, both positive.
    power_kw: float
    energy_kwh: float
    #: From 0 to 1, how likely it is that this was a car.
    confidence: float
    #: End of the interval whose reading first flagged the session.
    detected_s: int
    #: True if the session was measured on an ``ev`` channel and not inferred from the total load.
    metered: bool = False
