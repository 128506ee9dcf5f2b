"""Store and read dispatch events, with their site shares, settlements and logs.

A site's share is its part in an event: its current order, and what it has been asked for so far.

Events are served in order of rank. An event that releases all devices from control comes first, and events
that hold a power limit come next. Within a kind, the higher priority comes first, and then the older event.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, Select, bindparam, func, insert, select, update

from wattshed_common.messages.dispatch import Delivery, SiteOrder
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.events import Event, SiteShare
from wattshed_models.dispatch.settlement import Settlement, SettlementResult
from wattshed_stream.store.database import SITES_PER_QUERY, Database, insert_into
from wattshed_stream.store.queries.paging import Page, page_of
from wattshed_stream.store.schema import deliveries, dispatch_events, dispatch_log, dispatch_shares, sites

_events = dispatch_events.c
_shares = dispatch_shares.c


class EventLogEntry(msgspec.Struct, frozen=True):
    """One line of an event's log. It names no site, so erasing a site does not affect the log."""

    at_s: int
    actor: str
    action: str
    detail: str = ""


class StoredEvent(NamedTuple):
    """An event as it was read from the store."""

    event: Event
    #: The number of changes made to it so far. A change is refused if this has risen since the read.
    turn: int


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _columns(event: Event) -> dict[str, object]:
    return {"start_s": event.start_s, "end_s": event.end_s, "body": _json(event)}


class EventStore:
    """The store's dispatch tables."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, event_id: str) -> StoredEvent | None:
        return next(iter(self._read(_select_events().where(_events.id == event_id))), None)

    def overlapping(self, start_s: int, end_s: int) -> list[StoredEvent]:
        """Return the events that overlap the span, in order of rank."""
        query = _select_events().where(_events.end_s > start_s, _events.start_s < end_s)
        return sorted(self._read(query), key=lambda stored: stored.event.rank)

    def outstanding(self, now_s: int) -> list[StoredEvent]:
        """Return the events that have not ended or that still have orders in force, in order of rank."""
        has_orders = select(_shares.event).where(_shares.stands_until_s > now_s)
        query = _select_events().where((_events.end_s > now_s) | _events.id.in_(has_orders))
        return sorted(self._read(query), key=lambda stored: stored.event.rank)

    def newest(self, limit: int | None = None, offset: int = 0) -> Page[Event]:
        """Return a page of events, latest start first."""
        query = select(_events.body).order_by(_events.start_s.desc(), _events.id)
        with self._database.reading() as connection:
            page = page_of(connection, query, limit, offset)
        return Page([msgspec.json.decode(row.body, type=Event) for row in page.items], page.total)

    def _read(self, query: Select) -> list[StoredEvent]:
        with self._database.reading() as connection:
            return [
                StoredEvent(msgspec.json.decode(body, type=Event), turn)
                for body, turn in connection.execute(query)
            ]

    def add(self, event: Event, entry: EventLogEntry) -> bool:
        """Store a new event with its first log entry. Returns false if the id is already taken."""
        with self._database.writing() as connection:
            statement = insert_into(connection, dispatch_events).values(
                id=event.id, turn=0, **_columns(event)
            )
            if connection.scalar(statement.on_conflict_do_nothing().returning(_events.id)) is None:
                return False
            _append_to_log(connection=connection, event_id=event.id, turn=0, entry=entry)
        return True

    def change(
        self,
        stored: StoredEvent,
        event: Event,
        entry: EventLogEntry | None,
        shares: Mapping[str, SiteShare] | None = None,
        settlement: Settlement | None = None,
    ) -> bool:
        """Store a changed event, with any log entry, shares and settlement, in one transaction.

        Returns false, and changes nothing, if the event has changed since ``stored`` was read.
        """
        values = _columns(event) | {"turn": stored.turn + 1}
        if settlement is not None:
            values["settlement"] = _json(msgspec.structs.replace(settlement, sites={}))
        statement = update(dispatch_events).where(_events.id == event.id, _events.turn == stored.turn)
        with self._database.writing() as connection:
            if not connection.execute(statement.values(values)).rowcount:
                return False
            if entry is not None:
                _append_to_log(connection=connection, event_id=event.id, turn=stored.turn + 1, entry=entry)
            _upsert_shares(connection, event, shares or {})
            if settlement is not None and settlement.sites:
                is_site_share = _shares.event == event.id, _shares.site == bindparam("share_site")
                outcomes = [
                    {"share_site": site, "outcome": _json(result)}
                    for site, result in settlement.sites.items()
                ]
                connection.execute(update(dispatch_shares).where(*is_site_share), outcomes)
        return True

    def shares(self, event_id: str) -> dict[str, SiteShare]:
        """Return each site's share of the event."""
        query = select(_shares.site, _shares.body).where(_shares.event == event_id).order_by(_shares.site)
        with self._database.reading() as connection:
            return {
                site: msgspec.json.decode(body, type=SiteShare) for site, body in connection.execute(query)
            }

    def unsent_orders(self) -> list[SiteOrder]:
        """Return the orders that are not yet in the input log, with cancellations first."""
        query = select(_shares.body).where(~_shares.is_sent).order_by(_shares.site, _shares.event)
        with self._database.reading() as connection:
            orders = [msgspec.json.decode(body, type=SiteShare).order for body in connection.scalars(query)]
        # A site that moves from one event to another must never hold both orders at once.
        return sorted(orders, key=lambda order: not order.cancelled)

    def mark_sent(self, orders: Iterable[SiteOrder]) -> None:
        """Mark orders as sent, except any that have been revised since they were read."""
        is_same_order = (
            _shares.event == bindparam("order_event"),
            _shares.site == bindparam("order_site"),
            _shares.revision == bindparam("order_revision"),
        )
        rows = [
            {"order_event": order.event, "order_site": order.site, "order_revision": order.revision}
            for order in orders
        ]
        with self._database.writing() as connection:
            connection.execute(update(dispatch_shares).where(*is_same_order).values(is_sent=True), rows)

    def resend_standing_orders(self, now_s: int) -> None:
        """Have the orders that have not ended sent again, for an engine that has lost them."""
        with self._database.writing() as connection:
            connection.execute(
                update(dispatch_shares).where(_shares.stands_until_s > now_s).values(is_sent=False)
            )

    def called_hours(self, since_s: int, until_s: int) -> dict[str, float]:
        """Return the hours that each site spent serving the events that ended within the span."""
        query = (
            select(_shares.site, func.sum(_shares.called_hours))
            .join(dispatch_events, _events.id == _shares.event)
            .where(_events.end_s > since_s, _events.end_s <= until_s)
            .group_by(_shares.site)
        )
        with self._database.reading() as connection:
            return {row[0]: row[1] for row in connection.execute(query)}

    def deliveries(self, event: Event) -> dict[str, list[Delivery]]:
        """Return the metered intervals of each of the event's sites, from an hour before it to its end."""
        query = (
            select(deliveries.c.site, *deliveries.c[Delivery.__struct_fields__])
            .join(dispatch_shares, (_shares.site == deliveries.c.site) & (_shares.event == event.id))
            .where(deliveries.c.start_s >= event.start_s - HOUR_S, deliveries.c.start_s < event.end_s)
            .order_by(deliveries.c.site, deliveries.c.start_s)
        )
        by_site = defaultdict(list)
        with self._database.reading() as connection:
            for site, *fields in connection.execute(query):
                by_site[site].append(Delivery(*fields))
        return by_site

    def last_readings_s(self, event_id: str) -> dict[str, int]:
        """Return the end of the newest reading of each of the event's sites, or 0 if it has none."""
        query = select(sites.c.site, sites.c.last_reading_s).join(
            dispatch_shares, _shares.site == sites.c.site
        )
        with self._database.reading() as connection:
            return {row[0]: row[1] or 0 for row in connection.execute(query.where(_shares.event == event_id))}

    def settlement(self, event_id: str, with_sites: bool = True) -> Settlement | None:
        """Return the event's settlement, or ``None`` if it has not been settled."""
        outcomes = select(_shares.site, _shares.outcome).where(
            _shares.event == event_id, _shares.outcome.is_not(None)
        )
        with self._database.reading() as connection:
            body = connection.scalar(select(_events.settlement).where(_events.id == event_id))
            rows = connection.execute(outcomes.order_by(_shares.site)).all() if with_sites else []
        if body is None:
            return None
        by_site = {site: msgspec.json.decode(outcome, type=SettlementResult) for site, outcome in rows}
        return msgspec.structs.replace(msgspec.json.decode(body, type=Settlement), sites=by_site)

    def log(self, event_id: str) -> list[EventLogEntry]:
        query = select(*dispatch_log.c[EventLogEntry.__struct_fields__]).where(
            dispatch_log.c.event == event_id
        )
        with self._database.reading() as connection:
            return [EventLogEntry(*row) for row in connection.execute(query.order_by(dispatch_log.c.turn))]

    def of_site(self, site: str) -> Iterator[bytes]:
        """Yield a site's shares and deliveries as lines of JSON, for its export."""
        with self._database.reading() as connection:
            shares = connection.execute(
                select(_shares.body, _shares.outcome).where(_shares.site == site)
            ).all()
            columns = deliveries.c[Delivery.__struct_fields__]
            metered = connection.execute(select(*columns).where(deliveries.c.site == site)).all()
        for body, outcome in shares:
            yield f'{{"share":{body},"outcome":{outcome or "null"}}}\n'.encode()
        for row in metered:
            yield msgspec.json.encode({"delivery": row._asdict()}) + b"\n"


def _select_events() -> Select:
    return select(_events.body, _events.turn)


def _append_to_log(connection: Connection, event_id: str, turn: int, entry: EventLogEntry) -> None:
    connection.execute(
        insert(dispatch_log), {"event": event_id, "turn": turn} | msgspec.structs.asdict(entry)
    )


def _upsert_shares(connection: Connection, event: Event, shares: Mapping[str, SiteShare]) -> None:
    names = sorted(shares)
    for first in range(0, len(names), SITES_PER_QUERY):
        # Skip any site that was erased after its order was worked out.
        present = select(sites.c.site).where(sites.c.site.in_(names[first : first + SITES_PER_QUERY]))
        rows = [
            {
                "event": event.id,
                "site": site,
                "revision": shares[site].order.revision,
                "is_sent": False,
                "stands_until_s": 0 if shares[site].order.cancelled else shares[site].order.end_s,
                "called_hours": shares[site].called_hours,
                "body": _json(shares[site]),
            }
            for site in connection.scalars(present.order_by(sites.c.site)).all()
        ]
        if rows:
            statement = insert_into(connection, dispatch_shares)
            changes = {name: statement.excluded[name] for name in rows[0] if name not in ("event", "site")}
            connection.execute(
                statement.on_conflict_do_update(index_elements=["event", "site"], set_=changes), rows
            )
