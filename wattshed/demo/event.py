"""The demo's dispatch event, which is called soon after the start and settled as soon as it is over."""

import math

from wattshed_models.dispatch.events import SLOT_S, EventTerms
from wattshed_stream.api.server import Backend
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.dispatch.event_service import EventService

EVENT_ID = "evening-peak"
#: The name under which the demo's actions are logged.
_ACTOR = "(demo)"
_MIN_NOTICE_S = 600
_DURATION_S = 3600
#: Settlement waits this long after the event's end, for its last readings to arrive.
_SETTLEMENT_DELAY_S = 600
#: The event asks for this share of the power that the fleet can firmly offer, which is its offer less a
#: safety margin.
_SHARE_OF_FIRM_KW = 0.7
_PRICE_PER_KWH = 1.0
#: The event is called once at least this share of the controlled homes have a plan, and so have offered
#: flexible power.
_MIN_READY_SHARE = 0.8


def advance_event(backend: Backend) -> None:
    """Do what a dispatcher would do now: call the event, settle it, or wait. Call this repeatedly."""
    coordinator = Coordinator(backend.store, backend.submit)
    events = EventService(coordinator)
    now_s = int(backend.now_s())
    stored_event = coordinator.records.get(EVENT_ID)
    if stored_event is not None:
        event = stored_event.event
        if event.has_run and event.settled_s is None and now_s >= event.end_s + _SETTLEMENT_DELAY_S:
            events.settle(EVENT_ID, _ACTOR, now_s)
        return

    ready_homes = len(coordinator.view.offers(now_s))
    controlled_homes = len(coordinator.view.controlled_sites())
    if not ready_homes or ready_homes < _MIN_READY_SHARE * controlled_homes or events.release_in_force(now_s):
        return
    # Dispatch works in half-hour slots (SLOT_S), so start at the beginning of one.
    start_s = math.ceil((now_s + _MIN_NOTICE_S) / SLOT_S) * SLOT_S
    end_s = start_s + _DURATION_S
    # A preview of any size reports the firm offer.
    trial = EventTerms("lower", kw=1.0, start_s=start_s, end_s=end_s)
    kw = round(_SHARE_OF_FIRM_KW * events.preview(trial, now_s).firm_kw, 1)
    if kw:
        terms = EventTerms("lower", kw=kw, start_s=start_s, end_s=end_s, price_per_kwh=_PRICE_PER_KWH)
        events.create(terms, _ACTOR, now_s, EVENT_ID)
