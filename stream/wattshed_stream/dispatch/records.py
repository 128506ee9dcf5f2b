"""Events, shares, settlements and their log, as the store keeps them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, Select, bindparam, func, insert, select, update

from wattshed_common.messages.dispatch import Delivery, SiteOrder
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.events import Event, SiteShare
from wattshed_models.dispatch.settlement import Settlement, SettlementResult
from wattshed_stream.store.database import Database, insert_into
from wattshed_stream.store.messages import SITES_PER_QUERY, Page, page_of
from wattshed_stream.store.schema import deliveries, dispatch_events, dispatch_log, dispatch_shares, sites

_events, _shares = dispatch_events.c, dispatch_shares.c


class EventLogEntry(msgspec.Struct, frozen=True):
    """A line of an event's log. It names no site, so that erasing one leaves the log whole."""

    at_s: int
    actor: str
    action: str
    detail: str = ""


class Held(NamedTuple):
    """An event as it was read. A change built on it is refused if another came first."""

    event: Event
    turn: int


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _columns(event: Event) -> dict[str, object]:
    return {"start_s": event.start_s, "end_s": event.end_s, "body": _json(event)}


class Records:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, event_id: str) -> Held | None:
        return next(iter(self._read(_select_events().where(_events.id == event_id))), None)

    def overlapping(self, start_s: int, end_s: int) -> list[Held]:
        """In order of rank."""
        query = _select_events().where(_events.end_s > start_s, _events.start_s < end_s)
        return sorted(self._read(query), key=lambda held: held.event.rank)

    def outstanding(self, now_s: int) -> list[Held]:
        """In order of rank: those that are not over, and any other whose orders still stand."""
        has_orders = select(_shares.event).where(_shares.stands_until_s > now_s)
        query = _select_events().where((_events.end_s > now_s) | _events.id.in_(has_orders))
        return sorted(self._read(query), key=lambda held: held.event.rank)

    def newest(self, limit: int | None = None, offset: int = 0) -> Page[Event]:
        query = select(_events.body).order_by(_events.start_s.desc(), _events.id)
        with self._database.reading() as connection:
            page = page_of(connection, query, limit, offset)
        return Page([msgspec.json.decode(row.body, type=Event) for row in page.items], page.total)

    def _read(self, query: Select) -> list[Held]:
        with self._database.reading() as connection:
            return [
                Held(msgspec.json.decode(body, type=Event), turn) for body, turn in connection.execute(query)
            ]

    def add(self, event: Event, entry: EventLogEntry) -> bool:
        """False if there is an event with its id."""
        with self._database.writing() as connection:
            statement = insert_into(connection, dispatch_events).values(
                id=event.id, turn=0, **_columns(event)
            )
            if connection.scalar(statement.on_conflict_do_nothing().returning(_events.id)) is None:
                return False
            _note(connection, event.id, 0, entry)
        return True

    def change(
        self,
        held: Held,
        event: Event,
        entry: EventLogEntry | None,
        shares: Mapping[str, SiteShare] | None = None,
        settlement: Settlement | None = None,
    ) -> bool:
        """All in one transaction. False, with nothing changed, if the event is no longer as ``held``."""
        values = _columns(event) | {"turn": held.turn + 1}
        if settlement is not None:
            values["settlement"] = _json(msgspec.structs.replace(settlement, sites={}))
        statement = update(dispatch_events).where(_events.id == event.id, _events.turn == held.turn)
        with self._database.writing() as connection:
            if not connection.execute(statement.values(values)).rowcount:
                return False
            if entry is not None:
                _note(connection, event.id, held.turn + 1, entry)
            _put_shares(connection, event, shares or {})
            if settlement is not None and settlement.sites:
                is_its = _shares.event == event.id, _shares.site == bindparam("of")
                outcomes = [{"of": site, "outcome": _json(one)} for site, one in settlement.sites.items()]
                connection.execute(update(dispatch_shares).where(*is_its), outcomes)
        return True

    def shares(self, event_id: str) -> dict[str, SiteShare]:
        query = select(_shares.site, _shares.body).where(_shares.event == event_id).order_by(_shares.site)
        with self._database.reading() as connection:
            return {
                site: msgspec.json.decode(body, type=SiteShare) for site, body in connection.execute(query)
            }

    def unsent_orders(self) -> list[SiteOrder]:
        query = select(_shares.body).where(~_shares.is_sent).order_by(_shares.site, _shares.event)
        with self._database.reading() as connection:
            orders = [msgspec.json.decode(body, type=SiteShare).order for body in connection.scalars(query)]
        # A site that passes from one event to another must not hold both for a moment.
        return sorted(orders, key=lambda order: not order.cancelled)

    def mark_sent(self, orders: Iterable[SiteOrder]) -> None:
        is_it = (
            _shares.event == bindparam("e"),
            _shares.site == bindparam("s"),
            _shares.revision == bindparam("r"),
        )
        rows = [{"e": order.event, "s": order.site, "r": order.revision} for order in orders]
        with self._database.writing() as connection:
            connection.execute(update(dispatch_shares).where(*is_it).values(is_sent=True), rows)

    def called_hours(self, since_s: int, until_s: int) -> dict[str, float]:
        """By site, over the events that ended in the span."""
        query = (
            select(_shares.site, func.sum(_shares.called_hours))
            .join(dispatch_events, _events.id == _shares.event)
            .where(_events.end_s > since_s, _events.end_s <= until_s)
            .group_by(_shares.site)
        )
        with self._database.reading() as connection:
            return {row[0]: row[1] for row in connection.execute(query)}

    def deliveries(self, event: Event) -> dict[str, list[Delivery]]:
        """Those of the event's sites, from the hour before it to its end."""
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

    def heard_until_s(self, event_id: str) -> dict[str, int]:
        """The end of the newest reading of each of the event's sites."""
        query = select(sites.c.site, sites.c.last_reading_s).join(
            dispatch_shares, _shares.site == sites.c.site
        )
        with self._database.reading() as connection:
            return {row[0]: row[1] or 0 for row in connection.execute(query.where(_shares.event == event_id))}

    def settlement(self, event_id: str, with_sites: bool = True) -> Settlement | None:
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
        """All that is kept here about a site, as lines of JSON."""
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


def _note(connection: Connection, event_id: str, turn: int, entry: EventLogEntry) -> None:
    connection.execute(
        insert(dispatch_log), {"event": event_id, "turn": turn} | msgspec.structs.asdict(entry)
    )


def _put_shares(connection: Connection, event: Event, shares: Mapping[str, SiteShare]) -> None:
    names = sorted(shares)
    for first in range(0, len(names), SITES_PER_QUERY):
        # A site erased since the orders were worked out must not come back.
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
