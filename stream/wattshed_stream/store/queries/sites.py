"""Search and sort the sites."""

from dataclasses import dataclass
from typing import Any, Literal

import msgspec
from sqlalchemy import ColumnElement, Row, Select, Subquery, and_, func, or_, select, true

from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import Severity
from wattshed_stream.store.database import Database
from wattshed_stream.store.keys import SEVERITIES, kind_of
from wattshed_stream.store.queries.messages import MessageQueries, decode_bodies, filter_sites
from wattshed_stream.store.queries.paging import Page, page_of
from wattshed_stream.store.schema import alerts, site_messages, sites

SiteSort = Literal[
    "site",
    "name",
    "group",
    "feeder",
    "last_reading_s",
    "grid_kw",
    "measured_fraction",
    "car_probability",
    "open_alerts",
]
SiteStatus = Literal["online", "silent", "alerting", "controlled"]

#: A site is silent once it has sent no reading for this long and for this many of its intervals. The engine's
#: alert uses the same rule.
_MIN_SILENCE_S = 1200
_SILENT_AFTER_STEPS = 3


class SiteRow(msgspec.Struct, frozen=True):
    """A site's entry in the list of sites."""

    site: str
    name: str
    group: str
    feeder: str
    zone: str
    #: True if the site is enrolled for control.
    control: bool
    online: bool
    #: The end of the newest measured interval, its length, and the mean grid power in it.
    last_reading_s: int | None
    step_s: int | None
    grid_kw: float | None
    #: The share of the site's latest closed day that was measured. A day is closed once the site's models
    #: have learned from it.
    measured_fraction: float | None
    #: The probability that an electric car charges at the site.
    car_probability: float | None
    open_alerts: int
    worst_severity: Severity | None


@dataclass(frozen=True)
class SiteSearch:
    """The filters and order for a list of sites. ``None`` matches any value."""

    #: Any part of the id or the name, in any letter case.
    text: str = ""
    group: str | None = None
    feeder: str | None = None
    status: SiteStatus | None = None
    sort: SiteSort = "site"
    descending: bool = False


_count_open_alerts = (
    select(alerts.c.site, func.count().label("open_alerts"), func.max(alerts.c.severity).label("severity"))
    .where(alerts.c.cleared_s.is_(None))
    .group_by(alerts.c.site)
)
_open_alerts = _count_open_alerts.subquery()


def _is_online(now_s: int) -> ColumnElement[bool]:
    age_s = now_s - sites.c.last_reading_s
    is_recent = or_(age_s <= _MIN_SILENCE_S, age_s <= _SILENT_AFTER_STEPS * sites.c.step_s)
    return and_(sites.c.last_reading_s.is_not(None), is_recent)


def _select_sites(now_s: int, counts: Subquery = _open_alerts) -> Select:
    columns = sites, _is_online(now_s).label("online"), counts.c.open_alerts, counts.c.severity
    return select(*columns).outerjoin(counts, counts.c.site == sites.c.site)


def _site_row(row: Row) -> SiteRow:
    fields: dict[str, Any] = row._asdict() | {
        "group": row.group_name,
        "online": bool(row.online),
        "open_alerts": row.open_alerts or 0,
        "worst_severity": None if row.severity is None else SEVERITIES[row.severity],
    }
    return SiteRow(*(fields[name] for name in SiteRow.__struct_fields__))


def _ordering(search: SiteSearch) -> list[Any]:
    if search.sort in ("site", "name"):
        columns = [sites.c.sort_name, sites.c.site] if search.sort == "name" else [sites.c.site]
        return [column.desc() if search.descending else column for column in columns]
    sort_columns: dict[str, list[Any]] = {
        "group": [sites.c.group_name],
        "open_alerts": [
            func.coalesce(_open_alerts.c.severity, -1),
            func.coalesce(_open_alerts.c.open_alerts, 0),
        ],
    }
    columns = sort_columns.get(search.sort) or [sites.c[search.sort]]
    directed = [column.desc() if search.descending else column.asc() for column in columns]
    return [*(column.nulls_last() for column in directed), sites.c.site]


class SiteQueries:
    """Finds sites and their settings."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def search(
        self, search: SiteSearch, now_s: int, limit: int | None = None, offset: int = 0
    ) -> Page[SiteRow]:
        query = filter_sites(_select_sites(now_s), search.group, search.feeder)
        if text := search.text.strip().casefold():
            folded = sites.c.folded_site, sites.c.folded_name
            query = query.where(or_(*(column.contains(text, autoescape=True) for column in folded)))
        if search.status is not None:
            conditions: dict[str, ColumnElement[bool]] = {
                "online": _is_online(now_s),
                "silent": ~_is_online(now_s),
                "alerting": _open_alerts.c.open_alerts > 0,
                "controlled": sites.c.control,
            }
            query = query.where(conditions[search.status])
        with self._database.reading() as connection:
            page = page_of(
                connection=connection, query=query.order_by(*_ordering(search)), limit=limit, offset=offset
            )
        return Page([_site_row(row) for row in page.items], page.total)

    def get(self, site: str, now_s: int) -> SiteRow | None:
        counts = _count_open_alerts.where(alerts.c.site == site).subquery()
        with self._database.reading() as connection:
            row = connection.execute(_select_sites(now_s, counts).where(sites.c.site == site)).first()
        return None if row is None else _site_row(row)

    def ids(self, group: str | None = None, feeder: str | None = None) -> list[str]:
        with self._database.reading() as connection:
            return list(
                connection.scalars(filter_sites(select(sites.c.site), group, feeder).order_by(sites.c.site))
            )

    def settings(self, site: str) -> SiteSettings:
        """Return the site's settings in force, or the defaults that it runs on if it has none."""
        settings = MessageQueries(self._database).latest(SiteSettings, site)
        if settings is not None:
            return settings
        with self._database.reading() as connection:
            row = connection.execute(select(sites).where(sites.c.site == site)).first()
        if row is None:
            return SiteSettings(site)
        return SiteSettings(site, zone=row.zone, group=row.group_name, feeder=row.feeder)

    def settings_history(self, site: str) -> SettingsHistory:
        """Return the site's settings through time. For a site that has none, it is marked ``is_unset``."""
        found = self._settings_histories(site_messages.c.site == site).get(site)
        return found or SettingsHistory.unset(self.settings(site))

    def settings_histories(self) -> dict[str, SettingsHistory]:
        """Return the history of every site that has been given settings, by site id."""
        return self._settings_histories(true())

    def _settings_histories(self, condition: ColumnElement[bool]) -> dict[str, SettingsHistory]:
        column = site_messages.c
        kinds = kind_of(SettingsHistory), kind_of(SiteSettings)
        query = select(column.kind, column.body).where(condition, column.kind.in_(kinds))
        with self._database.reading() as connection:
            rows = connection.execute(query.order_by(column.site)).all()
        history_bodies, settings_bodies = ([row.body for row in rows if row.kind == kind] for kind in kinds)
        # Release 0.1.0 stored only a site's latest settings, which then cover all time.
        histories = [
            *map(SettingsHistory.of, decode_bodies(SiteSettings, settings_bodies)),
            *decode_bodies(SettingsHistory, history_bodies),
        ]
        return {history.site: history for history in histories}

    def count_by(self, what: Literal["group_name", "feeder", "zone"]) -> dict[str, int]:
        """Count the sites in each group, on each feeder or in each time zone."""
        query = select(sites.c[what], func.count()).group_by(sites.c[what]).order_by(sites.c[what])
        with self._database.reading() as connection:
            return {row[0]: row[1] for row in connection.execute(query)}

    def data_quality(self, group: str | None = None, feeder: str | None = None) -> tuple[int, float | None]:
        """Return the number of sites, and the mean of their ``measured_fraction``."""
        query = filter_sites(select(func.count(), func.avg(sites.c.measured_fraction)), group, feeder)
        with self._database.reading() as connection:
            count, measured_fraction = connection.execute(query).one()
        return count, measured_fraction
