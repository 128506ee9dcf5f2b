"""Routes for flexibility, and for dispatch events from preview to settlement.

A dispatch event asks the sites to change or limit their grid power for a time, and settlement works out what
each delivered and is paid. Firm flexibility is the part of the sites' offers that can be promised, allowing
for sites that fail to deliver.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal

import msgspec
from fastapi import Depends, HTTPException, Query, Response

from wattshed_common.messages.base import UnixSeconds
from wattshed_common.messages.dispatch import Flexibility
from wattshed_models.dispatch.events import Event, EventTerms, Phase
from wattshed_models.dispatch.offers import GroupFlexibility, flexibility_by_group, group_flexibility
from wattshed_models.dispatch.preview import Preview
from wattshed_models.dispatch.settlement import Settlement, SettlementResult
from wattshed_models.dispatch.tracking import SiteProgress
from wattshed_stream.api.access import Operator
from wattshed_stream.api.csv_export import csv_chunks, download, iso_time
from wattshed_stream.api.parameters import Paged, Paging, parse_time_s
from wattshed_stream.api.routes.session import fleet_zone
from wattshed_stream.api.routing import RouteSet, json_response
from wattshed_stream.api.service import Service, ServiceDependency
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.dispatch.event_service import EventConflict, EventService, NoSuchEvent
from wattshed_stream.dispatch.event_store import EventLogEntry
from wattshed_stream.dispatch.progress import EventProgress, progress_of

routes = RouteSet("dispatch")


class NewEvent(EventTerms, frozen=True):
    """The terms of an event to create or preview."""

    #: The default id is derived from the terms. Either way, repeating a request gives the same event.
    id: str | None = None


class EventChange(msgspec.Struct, forbid_unknown_fields=True):
    """Changes to an event's terms. A field that is left out keeps its value."""

    kw: Annotated[float, msgspec.Meta(ge=0, le=1e7)] | None = None
    start_s: UnixSeconds | None = None
    end_s: UnixSeconds | None = None
    priority: Annotated[int, msgspec.Meta(ge=-1000, le=1000)] | None = None
    price_per_kwh: Annotated[float, msgspec.Meta(ge=0, le=1000)] | None = None
    baseline: Literal["weather", "10-of-10"] | None = None


class EventRow(msgspec.Struct):
    """An event's entry in the list of events."""

    id: str
    phase: Phase
    terms: EventTerms
    #: The actual span. An event starts no earlier than it was created, and ends early if it is cancelled.
    start_s: int
    end_s: int
    created_s: int
    created_by: str
    can_settle: bool
    settled_s: int | None
    settled: SettlementResult | None


class EventDetail(msgspec.Struct):
    """An event, with its progress and its log."""

    event: EventRow
    progress: EventProgress
    log: list[EventLogEntry]


class EventSite(msgspec.Struct):
    """One site's part in an event."""

    site: str
    progress: SiteProgress
    settled: SettlementResult | None


class FlexibilityNow(msgspec.Struct):
    """The change in import that the fleet and each group could hold from `start_s` to `end_s`."""

    start_s: int
    end_s: int
    fleet: GroupFlexibility
    groups: list[GroupFlexibility]
    #: The event that has released every device from control, if one is in force.
    release: EventRow | None


class _DispatchContext:
    """The dispatch objects that one request uses, with the time fixed at its start."""

    def __init__(self, service: Service) -> None:
        self.service = service
        self.now_s = service.now_s()
        self.coordinator = Coordinator(service.store, service.submit)
        self.events = EventService(self.coordinator)
        self.records = self.coordinator.records

    def event(self, event_id: str) -> Event:
        with _as_http_errors():
            return self.events.get(event_id).event

    @contextmanager
    def sending_orders(self) -> Iterator[None]:
        """Run an action, and then write the resulting orders to the input log before responding."""
        with _as_http_errors():
            yield
        self.coordinator.step(self.now_s)

    def offers(self) -> list[Flexibility]:
        return list(self.coordinator.view.offers(self.now_s).values())

    def row(self, event: Event) -> EventRow:
        settlement = None if event.settled_s is None else self.records.settlement(event.id, with_sites=False)
        return EventRow(
            id=event.id,
            phase=event.phase(self.now_s),
            terms=event.terms,
            start_s=event.start_s,
            end_s=max(event.start_s, event.end_s),
            created_s=event.created_s,
            created_by=event.created_by,
            can_settle=event.has_run and self.now_s >= event.end_s,
            settled_s=event.settled_s,
            settled=settlement.total if settlement else None,
        )

    def settlement(self, event_id: str) -> Settlement:
        settlement = self.records.settlement(self.event(event_id).id)
        if settlement is None:
            raise HTTPException(404, f"event {event_id} has not been settled")
        return settlement


async def _dispatch(service: ServiceDependency) -> _DispatchContext:
    return _DispatchContext(service)


DispatchContext = Annotated[_DispatchContext, Depends(_dispatch)]


@contextmanager
def _as_http_errors() -> Iterator[None]:
    try:
        yield
    except NoSuchEvent as error:
        raise HTTPException(404, str(error)) from None
    except EventConflict as error:
        raise HTTPException(409, str(error)) from None


def _terms(body: NewEvent) -> EventTerms:
    return EventTerms(*(getattr(body, name) for name in EventTerms.__struct_fields__))


@routes.get("/dispatch/flexibility")
def get_flexibility(
    dispatch: DispatchContext,
    start: Annotated[str | None, Query(description="Unix seconds or ISO 8601; by default now")] = None,
    minutes: Annotated[int, Query(ge=5, le=720)] = 60,
) -> FlexibilityNow:
    """Return the change in import that each group can hold for `minutes`, and how much of it is firm."""
    now_s = dispatch.now_s
    start_s = now_s if start is None else max(parse_time_s(start, "start"), now_s)
    end_s = start_s + 60 * minutes
    release = dispatch.events.release_in_force(now_s)
    offers = [] if release else dispatch.service.cached("offers", dispatch.offers)
    fleet = group_flexibility("", offers, start_s, end_s)
    groups = flexibility_by_group(offers, start_s, end_s)
    return FlexibilityNow(
        start_s=start_s,
        end_s=end_s,
        fleet=fleet,
        groups=groups,
        release=dispatch.row(release) if release else None,
    )


@routes.post("/dispatch/preview", needs="viewer")
def preview_event(body: NewEvent, dispatch: DispatchContext) -> Preview:
    """Estimate what an event would deliver, without storing or sending anything.

    With the id of a stored event, this previews a change to it.
    """
    return dispatch.events.preview(_terms(body), dispatch.now_s, body.id)


@routes.get("/dispatch/events")
def list_events(paging: Paging, dispatch: DispatchContext) -> Paged[EventRow]:
    """List the events, latest start first."""
    page = dispatch.records.newest(paging.limit, paging.offset)
    return paging.page([dispatch.row(event) for event in page.items], page.total)


@routes.post("/dispatch/events", status=201)
def create_event(body: NewEvent, caller: Operator, dispatch: DispatchContext) -> EventRow:
    """Create an event. A repeated request returns the same event, with status 200 in place of 201."""
    with dispatch.sending_orders():
        event, is_new = dispatch.events.create(_terms(body), caller.name, dispatch.now_s, body.id)
    return json_response(dispatch.row(event), 201 if is_new else 200)  # type: ignore[return-value]


@routes.get("/dispatch/events/{event}")
def get_event(event: str, dispatch: DispatchContext) -> EventDetail:
    """Return an event with its progress and log."""
    stored = dispatch.event(event)
    progress = progress_of(dispatch.coordinator, stored, dispatch.now_s)
    return EventDetail(dispatch.row(stored), progress, dispatch.records.log(stored.id))


@routes.patch("/dispatch/events/{event}")
def change_event(event: str, body: EventChange, caller: Operator, dispatch: DispatchContext) -> EventRow:
    """Change the terms of an event that has not ended."""
    changes = {name: value for name, value in msgspec.structs.asdict(body).items() if value is not None}
    with dispatch.sending_orders():
        return dispatch.row(dispatch.events.change(event, changes, caller.name, dispatch.now_s))


@routes.post("/dispatch/events/{event}/cancel")
def cancel_event(event: str, caller: Operator, dispatch: DispatchContext) -> EventRow:
    """Cancel an event and withdraw its orders."""
    with dispatch.sending_orders():
        return dispatch.row(dispatch.events.cancel(event, caller.name, dispatch.now_s))


@routes.get("/dispatch/events/{event}/sites")
def list_event_sites(event: str, paging: Paging, dispatch: DispatchContext) -> Paged[EventSite]:
    """List an event's sites: first those that are silent or under-delivering, and then by power ordered."""
    tracker = dispatch.coordinator.tracker(dispatch.event(event), dispatch.now_s)
    settlement = dispatch.records.settlement(event)
    outcomes = settlement.sites if settlement else {}
    sites = [EventSite(site, tracker.site_progress(site), outcomes.get(site)) for site in tracker.shares]
    sites.sort(key=lambda site: (site.progress.state not in ("silent", "short"), -site.progress.asked_kw))
    return paging.cut(sites)


@routes.post("/dispatch/events/{event}/settle")
def settle_event(event: str, caller: Operator, dispatch: DispatchContext) -> EventRow:
    """Settle an event from the readings received so far. Settling again replaces the result."""
    with _as_http_errors():
        return dispatch.row(dispatch.events.settle(event, caller.name, dispatch.now_s))


@routes.get("/dispatch/events/{event}/settlement")
def get_settlement(event: str, dispatch: DispatchContext, sites: bool = True) -> Settlement:
    """Return an event's settlement, by default with each site's result."""
    settlement = dispatch.settlement(event)
    return settlement if sites else msgspec.structs.replace(settlement, sites={})


@routes.get("/dispatch/events/{event}/settlement.csv", media_type="text/csv")
def export_settlement(event: str, dispatch: DispatchContext) -> Response:
    """Download an event's settlement, with a row for each site."""
    settlement = dispatch.settlement(event)
    stored = dispatch.event(event)
    zone = fleet_zone(dispatch.service)
    span = iso_time(stored.start_s, zone), iso_time(stored.end_s, zone)
    rows = (
        (stored.id, site, *span, settlement.method, *msgspec.structs.astuple(outcome))
        for site, outcome in settlement.sites.items()
    )
    header = ("event", "site", "start", "end", "method", *SettlementResult.__struct_fields__)
    return download(csv_chunks(header, rows), f"{stored.id}-settlement.csv")


@routes.post("/dispatch/release")
def release_devices(caller: Operator, dispatch: DispatchContext) -> EventRow:
    """Cancel every event, and leave every device to its own behaviour until control is resumed."""
    with dispatch.sending_orders():
        return dispatch.row(dispatch.events.release(caller.name, dispatch.now_s))


@routes.post("/dispatch/resume", status=204)
def resume_control(caller: Operator, dispatch: DispatchContext) -> Response:
    """Resume control after every device was released. Events cancelled by the release stay cancelled."""
    with dispatch.sending_orders():
        dispatch.events.resume(caller.name, dispatch.now_s)
    return Response(status_code=204)
