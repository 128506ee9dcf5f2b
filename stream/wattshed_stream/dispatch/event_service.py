"""Create, change, cancel and settle dispatch events. Each action is logged with who took it."""

import hashlib
import re
from collections.abc import Callable, Collection

import msgspec
from msgspec.structs import replace

from wattshed_common.errors import InputError, WattshedError
from wattshed_models.core.local_time import DAY_S
from wattshed_models.dispatch.events import STEP_S, Event, EventTerms
from wattshed_models.dispatch.preview import Preview
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.dispatch.event_store import EventLogEntry, StoredEvent
from wattshed_stream.dispatch.settlement import settle_from_store
from wattshed_stream.store.actions import Action
from wattshed_stream.store.keys import END_OF_TIME_S

_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")
#: How many times a change is tried while other processes keep changing the same event.
_MAX_ATTEMPTS = 20
#: A release is an event that returns every device to its own behaviour. It starts this far in the past, in
#: case the engine's clock is behind.
_RELEASE_BACKDATE_S = 3 * STEP_S
#: A release lasts this long unless control is resumed.
_MAX_RELEASE_S = 365 * DAY_S


class NoSuchEvent(WattshedError):
    """No stored event has the given id."""


class EventConflict(WattshedError):
    """The request is valid, but is not allowed in the event's present state."""


def id_for(terms: EventTerms) -> str:
    """Derive an id from the terms, so that a request that is sent twice creates only one event."""
    digest = hashlib.sha256(msgspec.json.encode(terms)).hexdigest()[:8]
    return f"{terms.kind.replace('_', '-')}-{digest}"


class EventService:
    """The actions on events, which change only the store.

    The coordinator then reads the store at its next step, and sends each site its share of an event.
    """

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator = coordinator
        self._records = coordinator.records

    def get(self, event_id: str) -> StoredEvent:
        stored = self._records.get(event_id) if _ID.fullmatch(event_id) else None
        if stored is None:
            raise NoSuchEvent(f"there is no event {event_id[:100]!r}")
        return stored

    def live(self, now_s: int) -> list[Event]:
        """Return the events that are scheduled or running, in order of rank."""
        events = (stored.event for stored in self._records.overlapping(now_s, END_OF_TIME_S))
        return [event for event in events if event.is_live(now_s)]

    def release_in_force(self, now_s: int) -> Event | None:
        """Return the event that has released every device from control, if there is one."""
        return next((event for event in self.live(now_s) if event.terms.kind == "release"), None)

    def preview(
        self, terms: EventTerms, now_s: int, event_id: str | None = None, ignoring: Collection[str] = ()
    ) -> Preview:
        """Estimate what an event with these terms would deliver.

        With a stored event's id, this previews a change to it. ``ignoring`` lists events that it would
        replace.
        """
        self._check(terms, now_s)
        stored = self._records.get(event_id) if event_id and _ID.fullmatch(event_id) else None
        # The id "~" sorts last, which ranks a new event below others that were created in the same second.
        event = (
            replace(stored.event, terms=terms)
            if stored
            else Event("~", terms, created_s=now_s, created_by="")
        )
        return self._coordinator.preview(event, now_s, ignoring)

    def create(
        self, terms: EventTerms, actor: str, now_s: int, event_id: str | None = None
    ) -> tuple[Event, bool]:
        """Return the event, and whether it is new. Repeating a request returns the existing event."""
        terms_id = id_for(terms)
        event = Event(
            terms_id if event_id is None else event_id,
            terms,
            created_s=now_s,
            created_by=actor,
            first_terms=terms_id,
        )
        if not _ID.fullmatch(event.id):
            raise InputError("id: expected up to 100 letters, digits, dots, dashes and underscores")
        if self._records.get(event.id) is None:
            self._check(terms, now_s)
            if event.start_s >= event.end_s:
                raise InputError("end: leaves no whole five minutes from now")
            if self.release_in_force(now_s):
                raise EventConflict("every device has been released; resume control first")
            if self._add(event, "create", _describe_terms(terms)):
                return event, True
        stored = self.get(event.id).event
        if stored.first_terms != event.first_terms:
            raise EventConflict(f"event {event.id} was made with other terms; change it, or use another id")
        return stored, False

    def change(self, event_id: str, changes: dict[str, object], actor: str, now_s: int) -> Event:
        """Change the named fields of a scheduled or running event's terms, and return the event."""

        def changed(event: Event) -> tuple[Event, str]:
            old = event.terms
            new = replace(event.terms, **changes)
            if new == old:
                return event, ""
            if not event.is_live(now_s) or old.kind == "release":
                raise EventConflict(f"event {event.id} is {event.phase(now_s)}, and cannot be changed")
            if new.start_s != old.start_s and min(event.start_s, new.start_s) <= now_s:
                raise EventConflict(
                    "a start that has passed cannot be moved, nor a start moved into the past"
                )
            new.check(now_s)
            differences = (
                f"{name} from {getattr(old, name)} to {value}"
                for name, value in changes.items()
                if value != getattr(old, name)
            )
            if new.kw != old.kw and not old.is_limit and event.start_s <= now_s:
                event = event.retargeted(new.kw, now_s, now_s)
            return replace(event, terms=new), ", ".join(differences)

        return self._update(event_id=event_id, update=changed, actor=actor, action="change", now_s=now_s)

    def cancel(self, event_id: str, actor: str, now_s: int, reason: str = "") -> Event:
        """Cancel an event that has not ended, and return it. Cancelling it again changes nothing."""

        def cancelled(event: Event) -> tuple[Event, str]:
            if event.cancelled_s is None and not event.is_live(now_s):
                raise EventConflict(f"event {event.id} is over, and cannot be cancelled")
            if event.cancelled_s is None:
                event = replace(event, cancelled_s=now_s)
            return event, reason

        return self._update(event_id=event_id, update=cancelled, actor=actor, action="cancel", now_s=now_s)

    def release(self, actor: str, now_s: int) -> Event:
        """Cancel every event, and leave every device to its own behaviour until ``resume``."""
        repeat = 0
        # If a release was already made and ended in this second, its id is taken, so try the next.
        while (release := self.release_in_force(now_s)) is None:
            terms = EventTerms(
                "release", kw=0.0, start_s=now_s - _RELEASE_BACKDATE_S, end_s=now_s + _MAX_RELEASE_S
            )
            event_id = f"release-{now_s}" + (f"-{repeat}" if repeat else "")
            self._add(Event(event_id, terms, now_s, actor), "release", "every device")
            repeat += 1
        for event in self.live(now_s):
            if event.terms.kind != "release":
                self.cancel(event_id=event.id, actor=actor, now_s=now_s, reason="every device was released")
        return release

    def resume(self, actor: str, now_s: int) -> None:
        """End a release. The events that it cancelled stay cancelled."""
        for event in self.live(now_s):
            if event.terms.kind == "release":
                self.cancel(event_id=event.id, actor=actor, now_s=now_s, reason="control was resumed")

    def settle(self, event_id: str, actor: str, now_s: int) -> Event:
        """Settle an event from the readings received so far. Settling again replaces the result."""
        event = self.get(event_id).event
        if not event.has_run or now_s < event.end_s:
            raise EventConflict(f"event {event.id} {'is not over' if event.has_run else 'never ran'}")
        settlement = settle_from_store(self._coordinator, event)
        total = settlement.total
        entry = EventLogEntry(
            at_s=now_s,
            actor=actor,
            action="settle",
            detail=f"{total.delivered_kwh:,.2f} kWh, ${total.payment:,.2f}",
        )
        for _ in range(_MAX_ATTEMPTS):
            stored = self.get(event_id)
            event = replace(stored.event, settled_s=now_s)
            if self._records.change(stored, event, entry, settlement=settlement):
                self._audit(event, entry)
                return event
        raise _contention_error(event_id)

    def _check(self, terms: EventTerms, now_s: int) -> None:
        terms.check(now_s)
        sites = self._coordinator.store.sites
        if terms.group is not None and terms.group not in sites.count_by("group_name"):
            raise InputError(f"group: no site is in {terms.group!r}")
        if terms.feeder is not None and terms.feeder not in sites.count_by("feeder"):
            raise InputError(f"feeder: no site is on {terms.feeder!r}")

    def _add(self, event: Event, action: str, detail: str) -> bool:
        entry = EventLogEntry(at_s=event.created_s, actor=event.created_by, action=action, detail=detail)
        is_new = self._records.add(event, entry)
        if is_new:
            self._audit(event, entry)
        return is_new

    def _update(
        self, event_id: str, update: Callable[[Event], tuple[Event, str]], actor: str, action: str, now_s: int
    ) -> Event:
        """Read, update and store an event, retrying if another process changes it in between.

        ``update`` returns the new event and the detail for its log.
        """
        for _ in range(_MAX_ATTEMPTS):
            stored = self.get(event_id)
            event, detail = update(stored.event)
            if event == stored.event:
                return event
            entry = EventLogEntry(at_s=now_s, actor=actor, action=action, detail=detail)
            if self._records.change(stored, event, entry):
                self._audit(event, entry)
                return event
        raise _contention_error(event_id)

    def _audit(self, event: Event, entry: EventLogEntry) -> None:
        action = Action(
            at_s=entry.at_s, actor=entry.actor, action=f"{entry.action}_dispatch", subject=event.id
        )
        self._coordinator.store.actions.record(action)


def _contention_error(event_id: str) -> EventConflict:
    return EventConflict(f"event {event_id} is being changed by others; try again")


def _describe_terms(terms: EventTerms) -> str:
    minutes = (terms.end_s - terms.start_s) // 60
    return f"{terms.kind.replace('_', ' ')} {terms.kw:,.1f} kW for {minutes} minutes"
