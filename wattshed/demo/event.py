"""The demo's dispatch event: called soon after the start, and settled as soon as it is over."""

from wattshed_models.dispatch.events import SLOT_S, EventTerms
from wattshed_stream.api.server import Backend
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.dispatch.event_service import EventService

EVENT_ID = "evening-peak"
_ACTOR = "(demo)"
_LEAST_NOTICE_S, _LASTS_S, _LAST_READINGS_S = 600, 3600, 600
_FIRM_SHARE, _PRICE_PER_KWH = 0.7, 1.0
#: It waits for this share of the enrolled homes to have planned.
_READY_SHARE = 0.8


def advance_event(backend: Backend) -> None:
    """Call it now and then. It does what a dispatcher would."""
    coordinator, now_s = Coordinator(backend.store, backend.submit), int(backend.now_s())
    desk, held = EventService(coordinator), coordinator.records.get(EVENT_ID)
    if held is not None:
        event = held.event
        if event.has_run and event.settled_s is None and now_s >= event.end_s + _LAST_READINGS_S:
            desk.settle(EVENT_ID, _ACTOR, now_s)
        return
    ready, enrolled = len(coordinator.view.offers(now_s)), len(coordinator.view.controlled_sites())
    if not ready or ready < _READY_SHARE * enrolled or desk.release_in_force(now_s):
        return
    start_s = now_s + _LEAST_NOTICE_S + -(now_s + _LEAST_NOTICE_S) % SLOT_S
    firm_kw = desk.preview(EventTerms("lower", 1.0, start_s, start_s + _LASTS_S), now_s).firm_kw
    if kw := round(_FIRM_SHARE * firm_kw, 1):
        terms = EventTerms("lower", kw, start_s, start_s + _LASTS_S, price_per_kwh=_PRICE_PER_KWH)
        desk.create(terms, _ACTOR, now_s, EVENT_ID)
