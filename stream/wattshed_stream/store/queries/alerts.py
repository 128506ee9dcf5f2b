"""Find and acknowledge alerts."""

from dataclasses import dataclass
from typing import Any, Literal

import msgspec
from sqlalchemy import Row, Select, func, select, update

from wattshed_common.messages.status import Alert, Severity
from wattshed_stream.store.database import Database
from wattshed_stream.store.keys import SEVERITIES
from wattshed_stream.store.queries.messages import decode_bodies, filter_sites
from wattshed_stream.store.queries.paging import Page, page_of
from wattshed_stream.store.schema import alerts, sites

AlertState = Literal["open", "unacknowledged", "cleared", "all"]


class AlertRow(Alert, frozen=True, omit_defaults=False, tag="alert"):
    """An alert, with its site's name and any acknowledgement."""

    site_name: str = ""
    acknowledged_s: int | None = None
    acknowledged_by: str | None = None
    note: str = ""


class AlertCount(msgspec.Struct, frozen=True):
    """The number of open alerts of one kind and severity."""

    kind: str
    severity: Severity
    open: int
    unacknowledged: int


@dataclass(frozen=True)
class AlertSearch:
    """Filters for a list of alerts. ``None`` matches any value."""

    state: AlertState = "open"
    site: str | None = None
    kind: str | None = None
    severity: Severity | None = None
    group: str | None = None
    feeder: str | None = None


def _with_sites(*columns: Any) -> Select:
    return select(*columns).select_from(alerts).outerjoin(sites, sites.c.site == alerts.c.site)


def _alert_row(row: Row) -> AlertRow:
    return msgspec.structs.replace(
        msgspec.json.decode(row.body, type=AlertRow),
        site_name=row.name or "",
        acknowledged_s=row.acknowledged_s,
        acknowledged_by=row.acknowledged_by,
        note=row.note or "",
    )


class AlertQueries:
    """Searches, counts and acknowledges alerts."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def search(self, search: AlertSearch, limit: int | None = None, offset: int = 0) -> Page[AlertRow]:
        """Return a page of alerts, newest first.

        A page of open alerts is instead sorted with the unacknowledged first, then the most severe, then the
        newest.
        """
        column = alerts.c
        query = filter_sites(_with_sites(alerts, sites.c.name), search.group, search.feeder)
        if search.state in ("open", "unacknowledged"):
            query = query.where(column.cleared_s.is_(None))
            query = query.order_by(column.acknowledged_s.is_not(None), column.severity.desc())
        if search.state == "unacknowledged":
            query = query.where(column.acknowledged_s.is_(None))
        if search.state == "cleared":
            query = query.where(column.cleared_s.is_not(None))
        severity = None if search.severity is None else SEVERITIES.index(search.severity)
        for name, wanted in (("site", search.site), ("kind", search.kind), ("severity", severity)):
            if wanted is not None:
                query = query.where(column[name] == wanted)
        with self._database.reading() as connection:
            page = page_of(
                connection=connection,
                query=query.order_by(column.raised_s.desc(), column.id),
                limit=limit,
                offset=offset,
            )
        return Page([_alert_row(row) for row in page.items], page.total)

    def open(self) -> list[Alert]:
        """Return every alert that has not cleared, as the engine published it."""
        query = select(alerts.c.body).where(alerts.c.cleared_s.is_(None)).order_by(alerts.c.id)
        with self._database.reading() as connection:
            return decode_bodies(Alert, connection.scalars(query))

    def counts(self, group: str | None = None, feeder: str | None = None) -> list[AlertCount]:
        """Count the open alerts of each kind, most severe first."""
        column = alerts.c
        query = (
            _with_sites(column.kind, column.severity, func.count(), func.count(column.acknowledged_s))
            .where(column.cleared_s.is_(None))
            .group_by(column.kind, column.severity)
            .order_by(column.severity.desc(), func.count().desc(), column.kind)
        )
        with self._database.reading() as connection:
            return [
                AlertCount(
                    kind=kind, severity=SEVERITIES[severity], open=count, unacknowledged=count - acknowledged
                )
                for kind, severity, count, acknowledged in connection.execute(
                    filter_sites(query, group, feeder)
                )
            ]

    def acknowledge(self, alert_id: str, actor: str, at_s: int, note: str = "") -> AlertRow | None:
        """Acknowledge an alert unless it already is, and return it. Returns ``None`` for an unknown id."""
        is_wanted = alerts.c.id == alert_id
        with self._database.writing() as connection:
            connection.execute(
                update(alerts)
                .where(is_wanted, alerts.c.acknowledged_s.is_(None))
                .values(acknowledged_s=at_s, acknowledged_by=actor, note=note.replace("\0", "\ufffd"))
            )
            row = connection.execute(_with_sites(alerts, sites.c.name).where(is_wanted)).first()
        return None if row is None else _alert_row(row)
