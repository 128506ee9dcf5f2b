"""Opt in to or out of the events of a utility's OpenADR server, and create dispatch events for them.

OpenADR calls the server the virtual top node (VTN). Firm flexibility is the part of the sites' offers that
can be promised, allowing for sites that fail to deliver.

Each answer is stored, so a repeated message or a restart changes nothing.
"""

import hashlib
import logging
from collections.abc import Collection, Sequence
from typing import Literal

import msgspec
from sqlalchemy import select

from wattshed_common.errors import InputError
from wattshed_common.messages.feeds import Prices
from wattshed_models.core.local_time import DAY_S
from wattshed_models.dispatch.events import STEP_S, Event, EventTerms
from wattshed_stream.dispatch.coordinator import Coordinator, Submit
from wattshed_stream.dispatch.event_service import EventConflict, EventService
from wattshed_stream.dispatch.openadr.settings import VenSettings
from wattshed_stream.dispatch.openadr.signals import OpenAdrPayload, PowerRequest, PriceInterval, read_signals
from wattshed_stream.store.actions import Action
from wattshed_stream.store.database import insert_into
from wattshed_stream.store.schema import openadr_events

Opt = Literal["optIn", "optOut"]

_log = logging.getLogger(__name__)


class Agreement(msgspec.Struct):
    """The answer to one version (modification) of a VTN's event, with the events and prices it led to."""

    modification: int = -1
    opt: Opt = "optOut"
    events: list[str] = []
    prices: list[PriceInterval] = []


def _can_change_to(event: Event, terms: EventTerms, now_s: int) -> bool:
    """An event's kind is fixed, and its start can move only from one future time to another."""
    is_start_allowed = event.terms.start_s == terms.start_s or min(event.start_s, terms.start_s) > now_s
    return event.terms.kind == terms.kind and is_start_allowed


class Responder:
    """The part of the client that decides the answer to each of the VTN's events, and carries it out."""

    def __init__(self, coordinator: Coordinator, submit: Submit, settings: VenSettings) -> None:
        self._coordinator = coordinator
        self._submit = submit
        self._settings = settings
        self._event_service = EventService(coordinator)
        self._database = coordinator.store.database
        self._actor = f"(OpenADR {settings.name})"

    def answer(self, event: OpenAdrPayload, now_s: int) -> Opt:
        """Opt in if the fleet can firmly deliver the event, and otherwise opt out."""
        descriptor = event["event_descriptor"]
        vtn_event_id = str(descriptor["event_id"])
        modification = int(descriptor["modification_number"])
        previous = self._agreement(vtn_event_id)
        if descriptor["event_status"] == "cancelled":
            self._withdraw(
                vtn_event_id=vtn_event_id,
                previous=previous,
                modification=max(modification, previous.modification),
                reason="the VTN cancelled it",
                now_s=now_s,
            )
            return "optIn"
        if modification <= previous.modification or descriptor["event_status"] == "completed":
            is_cancelled = any(
                self._event_service.get(event_id).event.cancelled_s is not None
                for event_id in previous.events
            )
            return "optOut" if is_cancelled else previous.opt
        try:
            requests, prices = read_signals(event, self._settings)
            wanted = self._feasible_terms(
                [request for request in requests if request.end_s > now_s + STEP_S], previous, now_s
            )
            if descriptor.get("test_event") not in (None, False, "false"):
                wanted = []
                prices = []
            event_ids = self._update_events(
                vtn_event_id=vtn_event_id,
                modification=modification,
                wanted=wanted,
                previous=previous,
                now_s=now_s,
            )
            agreed = Agreement(modification, opt="optIn", events=event_ids, prices=prices)
        except (InputError, EventConflict) as refusal:
            _log.warning("opting out of OpenADR event %r: %s", vtn_event_id, refusal)
            self._withdraw(
                vtn_event_id=vtn_event_id,
                previous=previous,
                modification=modification,
                reason=str(refusal),
                now_s=now_s,
            )
            return "optOut"
        self._publish_prices(previous.prices, prices, now_s)
        end_s = max([terms.end_s for terms in wanted] + [price.end_s for price in prices], default=now_s)
        self._store_agreement(
            vtn_event_id=vtn_event_id,
            agreement=agreed,
            end_s=end_s,
            note=f"opted in to {vtn_event_id}",
            now_s=now_s,
        )
        return "optIn"

    def withdraw_all_but(self, vtn_event_ids: Collection[str], now_s: int) -> None:
        """Withdraw from every open event that is not named, since a VTN may cancel one by omitting it."""
        with self._database.reading() as connection:
            open_ids = list(
                connection.scalars(select(openadr_events.c.id).where(openadr_events.c.end_s > now_s))
            )
        for vtn_event_id in set(open_ids) - set(vtn_event_ids):
            previous = self._agreement(vtn_event_id)
            # Record an older modification, so that the event is answered again if it reappears.
            self._withdraw(
                vtn_event_id=vtn_event_id,
                previous=previous,
                modification=previous.modification - 1,
                reason="the VTN no longer lists it",
                now_s=now_s,
            )

    def _feasible_terms(
        self, requests: Sequence[PowerRequest], previous: Agreement, now_s: int
    ) -> list[EventTerms]:
        """Return an event's terms for each request, or raise if any exceeds the firm flexibility."""
        if self._event_service.release_in_force(now_s):
            raise EventConflict("every device has been released")
        settings = self._settings
        wanted: list[EventTerms] = []
        for request in requests:
            # For a share of the firm flexibility, the power is a placeholder until the preview is made.
            kw = 1.0 if request.kw is None else request.kw
            terms = EventTerms(
                request.kind,
                kw=kw,
                start_s=request.start_s,
                end_s=request.end_s,
                group=settings.group,
                priority=settings.priority,
                price_per_kwh=settings.price_per_kwh,
            )
            # Assume that batteries and tanks do not recover between intervals, and assess them as one span.
            earlier = [other for other in wanted if other.kind == request.kind]
            combined = msgspec.structs.replace(terms, start_s=earlier[0].start_s) if earlier else terms
            preview = self._event_service.preview(combined, now_s, ignoring=previous.events)
            if request.kw is None:
                whole_watts = int(1000 * request.firm_share * preview.firm_kw)
                terms = msgspec.structs.replace(terms, kw=whole_watts / 1000)
            needed_kw = preview.needed_kw if terms.is_limit else terms.kw
            if needed_kw > preview.firm_kw or not (terms.kw or terms.is_limit):
                raise InputError(f"{needed_kw:,.1f} kW is asked for, and {preview.firm_kw:,.1f} kW is firm")
            wanted.append(terms)
        return wanted

    def _update_events(
        self,
        vtn_event_id: str,
        modification: int,
        wanted: Sequence[EventTerms],
        previous: Agreement,
        now_s: int,
    ) -> list[str]:
        """Make the dispatch events match ``wanted``, and return their ids.

        An existing event is changed where possible, and is otherwise cancelled and replaced.
        """
        unmatched = [event for event in self._event_service.live(now_s) if event.id in previous.events]
        id_prefix = f"openadr-{hashlib.sha256(vtn_event_id.encode()).hexdigest()[:8]}"
        event_ids = []
        for index, terms in enumerate(wanted):
            event = next((event for event in unmatched if _can_change_to(event, terms, now_s)), None)
            if event is not None:
                unmatched.remove(event)
                changes = {field: getattr(terms, field) for field in ("kw", "start_s", "end_s")}
                event_ids.append(self._event_service.change(event.id, changes, self._actor, now_s).id)
                continue
            event_ids.append(self._create(f"{id_prefix}-{modification}-{index}", terms, now_s))
        for event in unmatched:
            self._event_service.cancel(event.id, self._actor, now_s, "the VTN changed it")
        return event_ids

    def _create(self, event_id: str, terms: EventTerms, now_s: int) -> str:
        """Create the event unless an interrupted attempt already did, and return its id."""
        stored = self._coordinator.records.get(event_id)
        # If the VTN dropped this event from its list and later listed it again, the id is already taken by
        # the dispatch event that was cancelled then.
        while stored is not None and not stored.event.is_live(now_s):
            # Add a letter until the id is free, or is that of a live event.
            event_id += "r"
            stored = self._coordinator.records.get(event_id)
        if stored is None:
            self._event_service.create(terms, self._actor, now_s, event_id)
        return event_id

    def _withdraw(
        self, vtn_event_id: str, previous: Agreement, modification: int, reason: str, now_s: int
    ) -> None:
        for event in self._event_service.live(now_s):
            if event.id in previous.events:
                self._event_service.cancel(event.id, self._actor, now_s, reason)
        self._publish_prices(previous.prices, [], now_s)
        ended = Agreement(modification)
        if ended != previous:
            self._store_agreement(
                vtn_event_id=vtn_event_id,
                agreement=ended,
                end_s=now_s,
                note=f"left {vtn_event_id}: {reason}",
                now_s=now_s,
            )

    def _publish_prices(self, old: Sequence[PriceInterval], new: Sequence[PriceInterval], now_s: int) -> None:
        """Reset what remains of the old prices to the usual price, and then publish the new ones."""
        usual_per_kwh = self._settings.usual_price_per_kwh or 0.0
        reverted = [PriceInterval(max(price.start_s, now_s), price.end_s, usual_per_kwh) for price in old]
        for prices in (reverted, new):
            # One price may last at most a day, so a longer interval is split.
            spans = [
                (start_s, min(price.end_s - start_s, DAY_S), price.per_kwh)
                for price in prices
                for start_s in range(price.start_s, price.end_s, DAY_S)
            ]
            if spans:
                starts_s, durations_s, per_kwh = zip(*spans, strict=True)
                message = Prices(self._settings.price_feed, starts_s, durations_s, import_per_kwh=per_kwh)
                self._submit([message])

    def _agreement(self, vtn_event_id: str) -> Agreement:
        with self._database.reading() as connection:
            body = connection.scalar(select(openadr_events.c.body).where(openadr_events.c.id == vtn_event_id))
        return msgspec.json.decode(body or "{}", type=Agreement)

    def _store_agreement(
        self, vtn_event_id: str, agreement: Agreement, end_s: int, note: str, now_s: int
    ) -> None:
        values = {"end_s": end_s, "body": msgspec.json.encode(agreement).decode()}
        with self._database.writing() as connection:
            statement = insert_into(connection, openadr_events).values(id=vtn_event_id, **values)
            connection.execute(statement.on_conflict_do_update(index_elements=["id"], set_=values))
        self._coordinator.store.actions.record(
            Action(at_s=now_s, actor=self._actor, action="answer_openadr", subject=note)
        )
        self._coordinator.step(now_s)
