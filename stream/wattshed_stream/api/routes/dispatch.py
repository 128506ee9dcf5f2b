"""Flexibility, and dispatch events from preview to settlement."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal

import msgspec
from fastapi import Depends, HTTPException, Query, Response

from wattshed_common.messages.base import UnixSeconds
from wattshed_common.messages.dispatch import Flexibility
from wattshed_models.dispatch.event_control import Preview
from wattshed_models.dispatch.events import Event, EventTerms, Phase
from wattshed_models.dispatch.offers import GroupFlexibility, by_group, summed
from wattshed_models.dispatch.settlement import Settlement, SettlementResult
from wattshed_models.dispatch.tracking import SiteProgress
from wattshed_stream.api.access import Operator
from wattshed_stream.api.csv_export import csv_chunks, download, iso_time
from wattshed_stream.api.parameters import Paged, Paging, parse_time_s
from wattshed_stream.api.routes.session import fleet_zone
from wattshed_stream.api.routing import Routes, json_response
from wattshed_stream.api.service import Service, TheService
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.dispatch.event_service import EventConflict, EventService, NoSuchEvent
from wattshed_stream.dispatch.progress import EventProgress, progress_of
from wattshed_stream.dispatch.records import EventLogEntry

routes = Routes("dispatch")


class NewEvent(EventTerms, frozen=True):
    #: Unset: made from the terms. Either way, the same request again gives the same event.
    id: str | None = None


class EventChange(msgspec.Struct, forbid_unknown_fields=True):
    """What is left out stays as it is."""

    kw: Annotated[float, msgspec.Meta(ge=0, le=1e7)] | None = None
    start_s: UnixSeconds | None = None
    end_s: UnixSeconds | None = None
    priority: Annotated[int, msgspec.Meta(ge=-1000, le=1000)] | None = None
    price_per_kwh: Annotated[float, msgspec.Meta(ge=0, le=1000)] | None = None
    baseline: Literal["weather", "10-of-10"] | None = None


class EventRow(msgspec.Struct):
    id: str
    phase: Phase
    terms: EventTerms
    #: As it runs: it starts no earlier than it was made, and ends when it is cancelled.
    start_s: int
    end_s: int
    created_s: int
    created_by: str
    can_settle: bool
    settled_s: int | None
    settled: SettlementResult | None


class EventDetail(msgspec.Struct):
    event: EventRow
    progress: EventProgress
    log: list[EventLogEntry]


class EventSite(msgspec.Struct):
    site: str
    progress: SiteProgress
    settled: SettlementResult | None


class FlexibilityNow(msgspec.Struct):
    start_s: int
    end_s: int
    fleet: GroupFlexibility
    groups: list[GroupFlexibility]
    #: The release in force, if there is one.
    release: EventRow | None


class _Dispatch:
    """What one request works with, at one moment."""

    def __init__(self, service: Service) -> None:
        self.service, self.now_s = service, service.now_s()
        self.coordinator = Coordinator(service.store, service.submit)
        self.desk, self.records = EventService(self.coordinator), self.coordinator.records

    def event(self, event_id: str) -> Event:
        with _refusals():
            return self.desk.get(event_id).event

    @contextmanager
    def acting(self) -> Iterator[None]:
        """The orders that follow from the action are logged before the answer is given."""
        with _refusals():
            yield
        self.coordinator.step(self.now_s)

    def offers(self) -> list[Flexibility]:
        return list(self.coordinator.view.offers(self.now_s).values())

    def row(self, event: Event) -> EventRow:
        settlement = None if event.settled_s is None else self.records.settlement(event.id, with_sites=False)
        return EventRow(
            event.id, event.phase(self.now_s), event.terms, event.start_s, max(event.start_s, event.end_s),
            event.created_s, event.created_by, event.has_run and self.now_s >= event.end_s,
            event.settled_s, settlement.total if settlement else None,
        )  # fmt: skip

    def settlement(self, event_id: str) -> Settlement:
        if (settlement := self.records.settlement(self.event(event_id).id)) is None:
            raise HTTPException(404, f"event {event_id} has not been settled")
        return settlement


async def _dispatch(service: TheService) -> _Dispatch:
    return _Dispatch(service)


Dispatch = Annotated[_Dispatch, Depends(_dispatch)]


@contextmanager
def _refusals() -> Iterator[None]:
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
    dispatch: Dispatch,
    start: Annotated[str | None, Query(description="Unix seconds or ISO 8601; by default now")] = None,
    minutes: Annotated[int, Query(ge=5, le=720)] = 60,
) -> FlexibilityNow:
    """What each group can hold for so many minutes, and how much of that is firm."""
    now_s = dispatch.now_s
    start_s = now_s if start is None else max(parse_time_s(start, "start"), now_s)
    end_s, release = start_s + 60 * minutes, dispatch.desk.release_in_force(now_s)
    offers = [] if release else dispatch.service.cached("offers", dispatch.offers)
    whole, groups = summed("", offers, start_s, end_s), by_group(offers, start_s, end_s)
    return FlexibilityNow(start_s, end_s, whole, groups, dispatch.row(release) if release else None)


@routes.post("/dispatch/preview", needs="viewer")
def preview_event(body: NewEvent, dispatch: Dispatch) -> Preview:
    """What the event would get. Nothing is stored or sent. A stored event's id previews a change to it."""
    return dispatch.desk.preview(_terms(body), dispatch.now_s, body.id)


@routes.get("/dispatch/events")
def list_events(paging: Paging, dispatch: Dispatch) -> Paged[EventRow]:
    """The latest start first."""
    page = dispatch.records.newest(paging.limit, paging.offset)
    return paging.page([dispatch.row(event) for event in page.items], page.total)


@routes.post("/dispatch/events", status=201)
def create_event(body: NewEvent, caller: Operator, dispatch: Dispatch) -> EventRow:
    """A repeat of a request is answered with its event, and with 200 in place of 201."""
    with dispatch.acting():
        event, is_new = dispatch.desk.create(_terms(body), caller.name, dispatch.now_s, body.id)
    return json_response(dispatch.row(event), 201 if is_new else 200)  # type: ignore[return-value]


@routes.get("/dispatch/events/{event}")
def get_event(event: str, dispatch: Dispatch) -> EventDetail:
    found = dispatch.event(event)
    progress = progress_of(dispatch.coordinator, found, dispatch.now_s)
    return EventDetail(dispatch.row(found), progress, dispatch.records.log(found.id))


@routes.patch("/dispatch/events/{event}")
def change_event(event: str, body: EventChange, caller: Operator, dispatch: Dispatch) -> EventRow:
    changes = {name: value for name, value in msgspec.structs.asdict(body).items() if value is not None}
    with dispatch.acting():
        return dispatch.row(dispatch.desk.change(event, changes, caller.name, dispatch.now_s))


@routes.post("/dispatch/events/{event}/cancel")
def cancel_event(event: str, caller: Operator, dispatch: Dispatch) -> EventRow:
    with dispatch.acting():
        return dispatch.row(dispatch.desk.cancel(event, caller.name, dispatch.now_s))


@routes.get("/dispatch/events/{event}/sites")
def list_event_sites(event: str, paging: Paging, dispatch: Dispatch) -> Paged[EventSite]:
    """Those that are silent or falling short first, and then by what is asked of them."""
    tracker = dispatch.coordinator.tracker(dispatch.event(event), dispatch.now_s)
    settlement = dispatch.records.settlement(event)
    outcomes = settlement.sites if settlement else {}
    sites = [EventSite(site, tracker.site_progress(site), outcomes.get(site)) for site in tracker.shares]
    sites.sort(key=lambda one: (one.progress.state not in ("silent", "short"), -one.progress.asked_kw))
    return paging.cut(sites)


@routes.post("/dispatch/events/{event}/settle")
def settle_event(event: str, caller: Operator, dispatch: Dispatch) -> EventRow:
    """From the readings that are in by now. Settling again replaces the result."""
    with _refusals():
        return dispatch.row(dispatch.desk.settle(event, caller.name, dispatch.now_s))


@routes.get("/dispatch/events/{event}/settlement")
def get_settlement(event: str, dispatch: Dispatch, sites: bool = True) -> Settlement:
    settlement = dispatch.settlement(event)
    return settlement if sites else msgspec.structs.replace(settlement, sites={})


@routes.get("/dispatch/events/{event}/settlement.csv", media_type="text/csv")
def export_settlement(event: str, dispatch: Dispatch) -> Response:
    """A row for each site."""
    settlement, found, zone = dispatch.settlement(event), dispatch.event(event), fleet_zone(dispatch.service)
    span = iso_time(found.start_s, zone), iso_time(found.end_s, zone)
    rows = (
        (found.id, site, *span, settlement.method, *msgspec.structs.astuple(outcome))
        for site, outcome in settlement.sites.items()
    )
    header = ("event", "site", "start", "end", "method", *SettlementResult.__struct_fields__)
    return download(csv_chunks(header, rows), f"{found.id}-settlement.csv")


@routes.post("/dispatch/release")
def release_devices(caller: Operator, dispatch: Dispatch) -> EventRow:
    """Cancel every event, and leave every device to its own behaviour until control is resumed."""
    with dispatch.acting():
        return dispatch.row(dispatch.desk.release(caller.name, dispatch.now_s))


@routes.post("/dispatch/resume", status=204)
def resume_control(caller: Operator, dispatch: Dispatch) -> Response:
    """End a release. The events that it cancelled stay cancelled."""
    with dispatch.acting():
        dispatch.desk.resume(caller.name, dispatch.now_s)
    return Response(status_code=204)
