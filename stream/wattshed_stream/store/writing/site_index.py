"""Keep the ``sites`` table up to date with the messages that it is derived from.

A row has reading columns, from the site's newest measured interval, and description columns, from its
settings and summary.
"""

import itertools
import math
import re

from sqlalchemy import Connection, and_, bindparam, or_, select, update

from wattshed_common.messages.base import Message
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import SiteSummary
from wattshed_models.core.end_uses import end_use_terms
from wattshed_models.core.local_time import HOUR_S
from wattshed_stream.store.database import SITES_PER_QUERY, insert_into
from wattshed_stream.store.keys import END_OF_TIME_S, QUALITY_RANKS, kind_of
from wattshed_stream.store.queries.intervals import as_intervals, stored_rows
from wattshed_stream.store.queries.messages import decode_body
from wattshed_stream.store.schema import intervals, site_messages, sites
from wattshed_stream.store.writing.rows import Row

_DIGITS = re.compile("[0-9]+")


class SiteIndexUpdate:
    """Collects the changes that some messages make to the ``sites`` table, and applies them together."""

    def __init__(self) -> None:
        self._sites: set[str] = set()
        self._sites_to_describe: set[str] = set()
        self._newest_measured: dict[str, Interval] = {}

    def add(self, message: Message) -> None:
        if isinstance(message, Interval):
            self._sites.add(message.site)
            newest = self._newest_measured.get(message.site)
            is_newer = newest is None or _end_s(message) >= _end_s(newest)
            if is_newer and _is_measured(message):
                self._newest_measured[message.site] = message
        elif isinstance(message, SiteSettings | SiteSummary):
            self._sites.add(message.site)
            self._sites_to_describe.add(message.site)

    def apply(self, connection: Connection) -> None:
        if self._sites:
            self._write_readings(connection)
        remaining = iter(sorted(self._sites_to_describe))
        while site_ids := list(itertools.islice(remaining, SITES_PER_QUERY)):
            _write_descriptions(connection, site_ids)

    def _write_readings(self, connection: Connection) -> None:
        rows = [
            _DEFAULT_DESCRIPTION
            | {"site": site, "folded_site": site.casefold(), "sort_name": _sort_name(site)}
            | _reading_columns(self._newest_measured.get(site))
            for site in sorted(self._sites)
        ]
        statement = insert_into(connection, sites)
        new = statement.excluded
        old = sites.c
        is_newer = or_(
            old.last_reading_s.is_(None),
            new.last_reading_s > old.last_reading_s,
            and_(new.last_reading_s == old.last_reading_s, new.grid_kw.is_not(None)),
        )
        changes = {name: new[name] for name in _reading_columns(None)}
        connection.execute(
            statement.on_conflict_do_update(index_elements=["site"], set_=changes, where=is_newer), rows
        )


def rebuild_site_row(connection: Connection, site: str) -> None:
    """Recreate the site's row from its stored messages and intervals, if it has any."""
    index = SiteIndexUpdate()
    for message_type in (SiteSettings, SiteSummary):
        for message in _stored_by_site(connection, message_type, [site]).values():
            index.add(message)
    for interval in as_intervals(site, stored_rows(connection, site, start_s=0, end_s=END_OF_TIME_S)):
        index.add(interval)
    index.apply(connection)


def refresh_newest_reading(connection: Connection, site: str) -> None:
    """Set the site's reading columns from its stored values, after the newest may have been withdrawn."""
    column = intervals.c
    measured = select(column.start_s).where(column.site == site, column.rank >= QUALITY_RANKS["estimated"])
    newest_s = connection.scalar(measured.order_by(column.start_s.desc()).limit(1))
    rows = [] if newest_s is None else stored_rows(connection, site, start_s=newest_s, end_s=newest_s + 1)
    newest = max(filter(_is_measured, as_intervals(site, rows)), key=_end_s, default=None)
    connection.execute(update(sites).where(sites.c.site == site).values(_reading_columns(newest)))


def _end_s(interval: Interval) -> int:
    return interval.start_s + interval.duration_s


def _is_measured(interval: Interval) -> bool:
    return not interval.qualities or "actual" in interval.qualities or "estimated" in interval.qualities


def _reading_columns(interval: Interval | None) -> Row:
    if interval is None:
        return {"last_reading_s": None, "step_s": None, "grid_kw": None}
    grid_terms = end_use_terms(interval.roles).get("grid")
    grid_kwh = math.nan if grid_terms is None else 0.0
    for index, sign in grid_terms or ():
        kwh = interval.kwh[index]
        grid_kwh += math.nan if kwh is None else sign * kwh
    grid_kw = None if math.isnan(grid_kwh) else grid_kwh * HOUR_S / interval.duration_s
    return {"last_reading_s": _end_s(interval), "step_s": interval.duration_s, "grid_kw": grid_kw}


def _sort_name(name: str) -> str:
    """Pad numbers with zeros, so that 2 Acacia Street sorts before 10 Acacia Street."""
    return _DIGITS.sub(lambda number: number[0].zfill(10), name.casefold())


def _description_columns(site: str, settings: SiteSettings | None, summary: SiteSummary | None) -> Row:
    # A site without settings uses the engine's defaults, which are found in its summary.
    source = settings or summary or SiteSettings("unknown")
    name = settings.name if settings else ""
    return {
        "name": name,
        "folded_name": name.casefold(),
        "sort_name": _sort_name(name or site),
        "group_name": source.group,
        "feeder": source.feeder,
        "zone": source.zone,
        "control": bool(settings and settings.control),
        "measured_fraction": summary.measured_fraction if summary else None,
        "car_probability": summary.car_probability if summary else None,
    }


_DEFAULT_DESCRIPTION = _description_columns(site="", settings=None, summary=None)


def _stored_by_site(connection: Connection, message_type: type, site_ids: list[str]) -> dict:
    query = select(site_messages.c.site, site_messages.c.body).where(
        site_messages.c.site.in_(site_ids), site_messages.c.kind == kind_of(message_type)
    )
    return {site: decode_body(message_type, body) for site, body in connection.execute(query)}


def _write_descriptions(connection: Connection, site_ids: list[str]) -> None:
    """Update the sites' rows from their stored messages, which are already the highest versions."""
    settings = _stored_by_site(connection, SiteSettings, site_ids)
    summaries = _stored_by_site(connection, SiteSummary, site_ids)
    rows = [
        {"wanted": site} | _description_columns(site, settings.get(site), summaries.get(site))
        for site in site_ids
    ]
    connection.execute(update(sites).where(sites.c.site == bindparam("wanted")), rows)
