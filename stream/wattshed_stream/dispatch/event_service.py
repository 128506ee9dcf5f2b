"""What people and other systems may do to events. Each action is logged with who took it."""

import hashlib
import re
from collections.abc import Callable, Collection

import msgspec
from msgspec.structs import replace

from wattshed_common.errors import InputError, WattshedError
from wattshed_models.core.local_time import DAY_S
from wattshed_models.dispatch.event_control import Preview
from wattshed_models.dispatch.events import STEP_S, Event, EventTerms
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.dispatch.records import EventLogEntry, Held
from wattshed_stream.dispatch.settling import settle_from_store
from wattshed_stream.store.actions import Action
from wattshed_stream.store.messages import END_OF_TIME_S

_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}")
_ATTEMPTS = 20
#: A release stands until it is ended, or for this long.
_RELEASE_S = 365 * DAY_S


class NoSuchEvent(WattshedError):
    pass


class EventConflict(WattshedError):
    """The request is sound, but not for the event as it now is."""


def id_for(terms: EventTerms) -> str:
    """The same terms have the same id, so that a request sent twice makes one event."""
    return f"{terms.kind.replace('_', '-')}-{hashlib.sha256(msgspec.json.encode(terms)).hexdigest()[:8]}"


class EventService:
    """Actions change the store. Orders follow with the coordinator's next step."""

    def __init__(self, coordinator: Coordinator) -> None:
        self._coordinator, self._records = coordinator, coordinator.records

    def get(self, event_id: str) -> Held:
        if not _ID.fullmatch(event_id) or (held := self._records.get(event_id)) is None:
            raise NoSuchEvent(f"there is no event {event_id[:100]!r}")
        return held

    def live(self, now_s: int) -> list[Event]:
        events = (held.event for held in self._records.overlapping(now_s, END_OF_TIME_S))
        return [event for event in events if event.is_live(now_s)]

    def release_in_force(self, now_s: int) -> Event | None:
        return next((event for event in self.live(now_s) if event.terms.kind == "release"), None)

    def preview(
        self, terms: EventTerms, now_s: int, event_id: str | None = None, ignoring: Collection[str] = ()
    ) -> Preview:
        """A stored event's id previews a change to it. ``ignoring`` names events that it would replace."""
        self._check(terms, now_s)
        held = self._records.get(event_id) if event_id and _ID.fullmatch(event_id) else None
        # The tilde ranks a new event last among those made in the same second.
        event = replace(held.event, terms=terms) if held else Event("~", terms, now_s, "")
        return self._coordinator.preview(event, now_s, ignoring)

    def create(
        self, terms: EventTerms, actor: str, now_s: int, event_id: str | None = None
    ) -> tuple[Event, bool]:
        """The event, and whether this call made it."""
        event = Event(
            id_for(terms) if event_id is None else event_id, terms, now_s, actor, first_terms=id_for(terms)
        )
        if not _ID.fullmatch(event.id):
            raise InputError("id: expected up to 100 letters, digits, dots, dashes and underscores")
        if self._records.get(event.id) is None:
            self._check(terms, now_s)
            if event.start_s >= event.end_s:
                raise InputError("end: leaves no whole five minutes from now")
            if self.release_in_force(now_s):
                raise EventConflict("every device has been released; resume control first")
            if self._add(event, "create", _in_words(terms)):
                return event, True
        stored = self.get(event.id).event
        if stored.first_terms != event.first_terms:
            raise EventConflict(f"event {event.id} was made with other terms; change it, or use another id")
        return stored, False

    def change(self, event_id: str, changes: dict[str, object], actor: str, now_s: int) -> Event:
        def changed(event: Event) -> tuple[Event, str]:
            old, new = event.terms, replace(event.terms, **changes)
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

        return self._update(event_id, changed, actor, "change", now_s)

    def cancel(self, event_id: str, actor: str, now_s: int, why: str = "") -> Event:
        def cancelled(event: Event) -> tuple[Event, str]:
            if event.cancelled_s is None and not event.is_live(now_s):
                raise EventConflict(f"event {event.id} is over, and cannot be cancelled")
            return (event if event.cancelled_s is not None else replace(event, cancelled_s=now_s)), why

        return self._update(event_id, cancelled, actor, "cancel", now_s)

    def release(self, actor: str, now_s: int) -> Event:
        """Cancel every event, and leave every device to its own behaviour until ``resume``."""
        repeat = 0
        while (release := self.release_in_force(now_s)) is None:
            # From a little earlier, in case the engine's clock is behind.
            terms = EventTerms("release", 0.0, now_s - 3 * STEP_S, now_s + _RELEASE_S)
            event_id = f"release-{now_s}" + (f"-{repeat}" if repeat else "")
            self._add(Event(event_id, terms, now_s, actor), "release", "every device")
            repeat += 1
        for event in self.live(now_s):
            if event.terms.kind != "release":
                self.cancel(event.id, actor, now_s, "every device was released")
        return release

    def resume(self, actor: str, now_s: int) -> None:
        for event in self.live(now_s):
            if event.terms.kind == "release":
                self.cancel(event.id, actor, now_s, "control was resumed")

    def settle(self, event_id: str, actor: str, now_s: int) -> Event:
        """From the readings that are in by now. Settling again replaces the result."""
        event = self.get(event_id).event
        if not event.has_run or now_s < event.end_s:
            raise EventConflict(f"event {event.id} {'is not over' if event.has_run else 'never ran'}")
        settlement = settle_from_store(self._coordinator, event)
        total = settlement.total
        entry = EventLogEntry(
            now_s, actor, "settle", f"{total.delivered_kwh:,.2f} kWh, ${total.payment:,.2f}"
        )
        for _ in range(_ATTEMPTS):
            held = self.get(event_id)
            event = replace(held.event, settled_s=now_s)
            if self._records.change(held, event, entry, settlement=settlement):
                self._record(event, entry)
                return event
        raise _too_busy(event_id)

    def _check(self, terms: EventTerms, now_s: int) -> None:
        terms.check(now_s)
        sites = self._coordinator.store.sites
        if terms.group is not None and terms.group not in sites.count_by("group_name"):
            raise InputError(f"group: no site is in {terms.group!r}")
        if terms.feeder is not None and terms.feeder not in sites.count_by("feeder"):
            raise InputError(f"feeder: no site is on {terms.feeder!r}")

    def _add(self, event: Event, action: str, detail: str) -> bool:
        entry = EventLogEntry(event.created_s, event.created_by, action, detail)
        if is_new := self._records.add(event, entry):
            self._record(event, entry)
        return is_new

    def _update(
        self, event_id: str, update: Callable[[Event], tuple[Event, str]], actor: str, action: str, now_s: int
    ) -> Event:
        for _ in range(_ATTEMPTS):
            held = self.get(event_id)
            event, detail = update(held.event)
            if event == held.event:
                return event
            entry = EventLogEntry(now_s, actor, action, detail)
            if self._records.change(held, event, entry):
                self._record(event, entry)
                return event
        raise _too_busy(event_id)

    def _record(self, event: Event, entry: EventLogEntry) -> None:
        action = Action(entry.at_s, entry.actor, f"{entry.action}_dispatch", event.id)
        self._coordinator.store.actions.record(action)


def _too_busy(event_id: str) -> EventConflict:
    return EventConflict(f"event {event_id} is being changed by others; try again")


def _in_words(terms: EventTerms) -> str:
    minutes = (terms.end_s - terms.start_s) // 60
    return f"{terms.kind.replace('_', ' ')} {terms.kw:,.1f} kW for {minutes} minutes"
