"""Answer a VTN's events. What was agreed is in the store, so a repeat or a restart changes nothing."""

import hashlib
import logging
from collections.abc import Collection, Sequence
from typing import Literal

import msgspec
from sqlalchemy import select

from wattshed_common.errors import InputError
from wattshed_common.messages.feeds import Prices
from wattshed_models.core.local_time import DAY_S
from wattshed_models.dispatch.events import STEP_S, EventTerms
from wattshed_stream.dispatch.coordinator import Coordinator, Submit
from wattshed_stream.dispatch.event_service import EventConflict, EventService
from wattshed_stream.dispatch.openadr.settings import VenSettings
from wattshed_stream.dispatch.openadr.signals import Ask, Parsed, Price, read_signals
from wattshed_stream.store.actions import Action
from wattshed_stream.store.database import insert_into
from wattshed_stream.store.schema import openadr_events

Opt = Literal["optIn", "optOut"]

_log = logging.getLogger(__name__)


class Agreement(msgspec.Struct):
    """The answer to one modification of a VTN's event, and what was set going for it."""

    modification: int = -1
    opt: Opt = "optOut"
    events: list[str] = []
    prices: list[Price] = []


class Responder:
    def __init__(self, coordinator: Coordinator, submit: Submit, settings: VenSettings) -> None:
        self._coordinator, self._submit, self._settings = coordinator, submit, settings
        self._desk, self._database = EventService(coordinator), coordinator.store.database
        self._actor = f"(OpenADR {settings.name})"

    def answer(self, event: Parsed, now_s: int) -> Opt:
        about = event["event_descriptor"]
        name, modification = str(about["event_id"]), int(about["modification_number"])
        held = self._agreement(name)
        if about["event_status"] == "cancelled":
            self._withdraw(name, held, max(modification, held.modification), "the VTN cancelled it", now_s)
            return "optIn"
        if modification <= held.modification or about["event_status"] == "completed":
            is_called_off = any(self._desk.get(one).event.cancelled_s is not None for one in held.events)
            return "optOut" if is_called_off else held.opt
        try:
            asks, prices = read_signals(event, self._settings)
            wanted = self._terms_within_reach(
                [ask for ask in asks if ask.end_s > now_s + STEP_S], held, now_s
            )
            if about.get("test_event") not in (None, False, "false"):
                wanted, prices = [], []
            agreed = Agreement(
                modification, "optIn", self._follow(name, modification, wanted, held, now_s), prices
            )
        except (InputError, EventConflict) as refusal:
            _log.warning("opting out of OpenADR event %r: %s", name, refusal)
            self._withdraw(name, held, modification, str(refusal), now_s)
            return "optOut"
        self._publish(held.prices, prices, now_s)
        end_s = max([one.end_s for one in wanted] + [one.end_s for one in prices], default=now_s)
        self._keep(name, agreed, end_s, f"opted in to {name}", now_s)
        return "optIn"

    def withdraw_all_but(self, names: Collection[str], now_s: int) -> None:
        """A VTN cancels an event by leaving it out, too."""
        with self._database.reading() as connection:
            open_names = list(
                connection.scalars(select(openadr_events.c.id).where(openadr_events.c.end_s > now_s))
            )
        for name in set(open_names) - set(names):
            held = self._agreement(name)
            self._withdraw(name, held, held.modification - 1, "the VTN no longer lists it", now_s)

    def _terms_within_reach(self, asks: Sequence[Ask], held: Agreement, now_s: int) -> list[EventTerms]:
        """Each interval must be within the firm flexibility, judged with those before it."""
        if self._desk.release_in_force(now_s):
            raise EventConflict("every device has been released")
        settings, wanted = self._settings, list[EventTerms]()
        for ask in asks:
            terms = EventTerms(
                ask.kind, ask.kw if ask.kw is not None else 1.0, ask.start_s, ask.end_s, settings.group,
                priority=settings.priority, price_per_kwh=settings.price_per_kwh,
            )  # fmt: skip
            # Stores do not refill between intervals, so the run of them is judged as one.
            run = [one for one in wanted if one.kind == ask.kind]
            whole = msgspec.structs.replace(terms, start_s=run[0].start_s) if run else terms
            preview = self._desk.preview(whole, now_s, ignoring=held.events)
            if ask.kw is None:
                terms = msgspec.structs.replace(terms, kw=int(1000 * ask.firm_share * preview.firm_kw) / 1000)
            needed_kw = preview.needed_kw if terms.is_limit else terms.kw
            if needed_kw > preview.firm_kw or not (terms.kw or terms.is_limit):
                raise InputError(f"{needed_kw:,.1f} kW is asked for, and {preview.firm_kw:,.1f} kW is firm")
            wanted.append(terms)
        return wanted

    def _follow(
        self, name: str, modification: int, wanted: Sequence[EventTerms], held: Agreement, now_s: int
    ) -> list[str]:
        """Change the events that can become what is wanted, and replace the rest."""
        spare = [event for event in self._desk.live(now_s) if event.id in held.events]
        stem, kept = f"openadr-{hashlib.sha256(name.encode()).hexdigest()[:8]}", []
        for index, terms in enumerate(wanted):
            alike = (
                one
                for one in spare
                if one.terms.kind == terms.kind
                and (one.terms.start_s == terms.start_s or min(one.start_s, terms.start_s) > now_s)
            )
            if event := next(alike, None):
                spare.remove(event)
                changes = {field: getattr(terms, field) for field in ("kw", "start_s", "end_s")}
                kept.append(self._desk.change(event.id, changes, self._actor, now_s).id)
                continue
            kept.append(self._create(f"{stem}-{modification}-{index}", terms, now_s))
        for event in spare:
            self._desk.cancel(event.id, self._actor, now_s, "the VTN changed it")
        return kept

    def _create(self, event_id: str, terms: EventTerms, now_s: int) -> str:
        """It is there already if the last attempt was cut short, or cancelled if the VTN once left it out."""
        while (held := self._coordinator.records.get(event_id)) is not None and not held.event.is_live(now_s):
            event_id += "r"
        if held is None:
            self._desk.create(terms, self._actor, now_s, event_id)
        return event_id

    def _withdraw(self, name: str, held: Agreement, modification: int, why: str, now_s: int) -> None:
        for event in self._desk.live(now_s):
            if event.id in held.events:
                self._desk.cancel(event.id, self._actor, now_s, why)
        self._publish(held.prices, [], now_s)
        if (ended := Agreement(modification)) != held:
            self._keep(name, ended, now_s, f"left {name}: {why}", now_s)

    def _publish(self, old: Sequence[Price], new: Sequence[Price], now_s: int) -> None:
        """Old prices that are still to come give way to the usual one, and then to the new."""
        usual = self._settings.usual_price_per_kwh or 0.0
        undone = [Price(max(one.start_s, now_s), one.end_s, usual) for one in old]
        for prices in (undone, new):
            spans = [
                (start_s, min(one.end_s - start_s, DAY_S), one.per_kwh)
                for one in prices
                for start_s in range(one.start_s, one.end_s, DAY_S)
            ]
            if spans:
                starts_s, durations_s, per_kwh = zip(*spans, strict=True)
                self._submit([Prices(self._settings.price_feed, starts_s, durations_s, per_kwh)])

    def _agreement(self, name: str) -> Agreement:
        with self._database.reading() as connection:
            body = connection.scalar(select(openadr_events.c.body).where(openadr_events.c.id == name))
        return msgspec.json.decode(body or "{}", type=Agreement)

    def _keep(self, name: str, agreement: Agreement, end_s: int, note: str, now_s: int) -> None:
        values = {"end_s": end_s, "body": msgspec.json.encode(agreement).decode()}
        with self._database.writing() as connection:
            statement = insert_into(connection, openadr_events).values(id=name, **values)
            connection.execute(statement.on_conflict_do_update(index_elements=["id"], set_=values))
        self._coordinator.store.actions.record(Action(now_s, self._actor, "answer_openadr", note))
        self._coordinator.step(now_s)
