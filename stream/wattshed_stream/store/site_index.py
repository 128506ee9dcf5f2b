"""Keep the ``sites`` table in step with the messages it is derived from."""

import itertools
import math
import re
from collections import defaultdict

from sqlalchemy import Connection, and_, bindparam, or_, select, update

from wattshed_common.messages.base import QUALITIES, Message
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import SiteSummary
from wattshed_models.core.end_uses import end_use_terms
from wattshed_models.core.local_time import HOUR_S
from wattshed_stream.store.database import insert_into
from wattshed_stream.store.intervals import stored_rows
from wattshed_stream.store.messages import END_OF_TIME_S, SITES_PER_QUERY, decode_body
from wattshed_stream.store.rows import Row, kind_of
from wattshed_stream.store.schema import site_messages, sites

_DIGITS = re.compile("[0-9]+")


class SiteIndexUpdate:
    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._described: set[str] = set()
        self._newest: dict[str, Interval] = {}

    def note(self, message: Message) -> None:
        if isinstance(message, Interval):
            self._seen.add(message.site)
            held = self._newest.get(message.site)
            is_newer = held is None or _end_s(message) >= _end_s(held)
            if is_newer and _is_measured(message):
                self._newest[message.site] = message
        elif isinstance(message, SiteSettings | SiteSummary):
            self._seen.add(message.site)
            self._described.add(message.site)

    def apply(self, connection: Connection) -> None:
        if self._seen:
            self._write_readings(connection)
        remaining = iter(sorted(self._described))
        while some := list(itertools.islice(remaining, SITES_PER_QUERY)):
            _write_descriptions(connection, some)

    def _write_readings(self, connection: Connection) -> None:
        rows = [
            _UNDESCRIBED
            | {"site": site, "folded_site": site.casefold(), "sort_name": _sort_name(site)}
            | _reading(self._newest.get(site))
            for site in sorted(self._seen)
        ]
        statement = insert_into(connection, sites)
        new, old = statement.excluded, sites.c
        is_newer = or_(
            old.last_reading_s.is_(None),
            new.last_reading_s > old.last_reading_s,
            and_(new.last_reading_s == old.last_reading_s, new.grid_kw.is_not(None)),
        )
        changes = {name: new[name] for name in _reading(None)}
        connection.execute(
            statement.on_conflict_do_update(index_elements=["site"], set_=changes, where=is_newer), rows
        )


def index_again(connection: Connection, site: str) -> None:
    """Make the site's row from whatever is stored of it, if anything is."""
    index = SiteIndexUpdate()
    for message_type in (SiteSettings, SiteSummary):
        for message in _stored(connection, message_type, [site]).values():
            index.note(message)
    spans = defaultdict(list)
    for row in stored_rows(connection, site, 0, END_OF_TIME_S):
        spans[row.start_s, row.duration_s].append((row.channel, row.role, row.kwh, QUALITIES[row.rank // 2]))
    for (start_s, duration_s), values in spans.items():
        index.note(Interval(site, start_s, duration_s, *zip(*values, strict=True)))
    index.apply(connection)


def _end_s(interval: Interval) -> int:
    return interval.start_s + interval.duration_s


def _is_measured(interval: Interval) -> bool:
    return not interval.qualities or "actual" in interval.qualities or "estimated" in interval.qualities


def _reading(interval: Interval | None) -> Row:
    if interval is None:
        return {"last_reading_s": None, "step_s": None, "grid_kw": None}
    grid_kwh = 0.0
    for index, sign in end_use_terms(interval.roles).get("grid", ((0, math.nan),)):
        kwh = interval.kwh[index]
        grid_kwh += math.nan if kwh is None else sign * kwh
    grid_kw = None if math.isnan(grid_kwh) else grid_kwh * HOUR_S / interval.duration_s
    return {"last_reading_s": _end_s(interval), "step_s": interval.duration_s, "grid_kw": grid_kw}


def _sort_name(name: str) -> str:
    """Puts 2 Acacia Street before 10 Acacia Street."""
    return _DIGITS.sub(lambda number: number[0].zfill(10), name.casefold())


def _description(site: str, settings: SiteSettings | None, summary: SiteSummary | None) -> Row:
    # A site without settings runs on the engine's defaults, which only its summary tells.
    place = settings or summary or SiteSettings("unknown")
    name = settings.name if settings else ""
    return {
        "name": name,
        "folded_name": name.casefold(),
        "sort_name": _sort_name(name or site),
        "group_name": place.group,
        "feeder": place.feeder,
        "zone": place.zone,
        "control": bool(settings and settings.control),
        "measured_fraction": summary.measured_fraction if summary else None,
        "car_probability": summary.car_probability if summary else None,
    }


_UNDESCRIBED = _description("", None, None)


def _stored(connection: Connection, message_type: type, site_ids: list[str]) -> dict:
    query = select(site_messages.c.site, site_messages.c.body).where(
        site_messages.c.site.in_(site_ids), site_messages.c.kind == kind_of(message_type)
    )
    return {site: decode_body(message_type, body) for site, body in connection.execute(query)}


def _write_descriptions(connection: Connection, site_ids: list[str]) -> None:
    """From the stored messages, which have already been through the version rule."""
    settings, summaries = (_stored(connection, kind, site_ids) for kind in (SiteSettings, SiteSummary))
    rows = [
        {"wanted": site} | _description(site, settings.get(site), summaries.get(site)) for site in site_ids
    ]
    connection.execute(update(sites).where(sites.c.site == bindparam("wanted")), rows)
