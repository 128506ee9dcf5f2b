"""Read back the messages that are kept whole."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import msgspec
from sqlalchemy import Connection, Row, Select, func, select

from wattshed_common.messages.base import Message
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter
from wattshed_stream.store.database import Database
from wattshed_stream.store.rows import LATEST, kind_of, profile_item
from wattshed_stream.store.schema import dead_letters, shared_messages, site_messages, sites

M = TypeVar("M", bound=Message)
T = TypeVar("T")

END_OF_TIME_S = 2**40
SITES_PER_QUERY = 500
# Quotes within a JSON string are escaped, so no user's text can match this.
_IS_NOT_WITHDRAWN = ~site_messages.c.body.contains('"status":"withdrawn"')
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Page(Generic[T]):
    items: list[T]
    #: How many there are on all pages.
    total: int


def page_of(connection: Connection, query: Select, limit: int | None, offset: int) -> Page[Row]:
    rows = list(connection.execute(query.limit(limit).offset(offset)))
    if (rows or not offset) and (limit is None or len(rows) < limit):
        return Page(rows, offset + len(rows))
    total = connection.scalar(select(func.count()).select_from(query.order_by(None).subquery()))
    return Page(rows, total or 0)


def decode_body(message_type: type[M], body: str) -> M | None:
    """The message, or ``None`` for one that JSON could not carry, such as a forecast of NaN."""
    try:
        return msgspec.json.decode(body, type=message_type)
    except msgspec.ValidationError as error:
        _log.warning("a stored %s message is left out: %s", kind_of(message_type), error)
        return None


def decode_bodies(message_type: type[M], bodies: Iterable[str]) -> list[M]:
    return [message for body in bodies if (message := decode_body(message_type, body)) is not None]


def within(query: Select, group: str | None, feeder: str | None) -> Select:
    """Narrow a query that involves ``sites``. ``None`` is any."""
    if group is not None:
        query = query.where(sites.c.group_name == group)
    return query if feeder is None else query.where(sites.c.feeder == feeder)


def _bodies(message_type: type[Message]) -> Select:
    return select(site_messages.c.body).where(site_messages.c.kind == kind_of(message_type))


def _bodies_in(message_type: type[Message], group: str | None, feeder: str | None) -> Select:
    query = _bodies(message_type).join(sites, sites.c.site == site_messages.c.site)
    return within(query, group, feeder).order_by(site_messages.c.site, site_messages.c.item)


class Messages:
    def __init__(self, database: Database) -> None:
        self._database = database

    def latest(self, message_type: type[M], site: str) -> M | None:
        """A site's SiteSettings, SiteSummary, EdgeStatus, WeatherFit, Forecast, Plan or Flexibility."""
        query = _bodies(message_type).where(site_messages.c.site == site, site_messages.c.item == LATEST)
        return next(iter(self._read(message_type, query)), None)

    def latest_of_sites(
        self, message_type: type[M], group: str | None = None, feeder: str | None = None
    ) -> list[M]:
        """``latest`` for each site that has one, in the order of their ids."""
        query = _bodies_in(message_type, group, feeder).where(site_messages.c.item == LATEST)
        return self._read(message_type, query)

    def history(
        self, message_type: type[M], site: str, start_s: int = 0, end_s: int = END_OF_TIME_S
    ) -> list[M]:
        """A site's EvSession, Setpoint, SetpointAck, DeviceState, daily Forecast or Profile, oldest first.

        Withdrawn sessions are left out. Profiles are not found by time: give no span for them.
        """
        column = site_messages.c
        query = _bodies(message_type).where(
            column.site == site, column.item != LATEST, column.at_s >= start_s, column.at_s < end_s
        )
        return self._read(message_type, query.where(_IS_NOT_WITHDRAWN).order_by(column.at_s, column.item))

    def newest(
        self, message_type: type[M], since_s: int, limit: int, group: str | None, feeder: str | None
    ) -> list[tuple[str, M]]:
        """The newest EvSession or Setpoint messages of any site, each after its site's name."""
        query = _bodies_in(message_type, group, feeder).add_columns(sites.c.name)
        query = query.where(site_messages.c.at_s >= since_s, _IS_NOT_WITHDRAWN)
        query = query.order_by(None).order_by(
            site_messages.c.at_s.desc(), site_messages.c.site, site_messages.c.item
        )
        with self._database.reading() as connection:
            rows = connection.execute(query.limit(limit)).all()
        return [(name, message) for body, name in rows if (message := decode_body(message_type, body))]

    def profiles(
        self, site_ids: Sequence[str], months: Iterable[int], day_type: str, end_use: str
    ) -> list[Profile]:
        """These sites' profiles for these months, numbered by ``month_number``."""
        column = site_messages.c
        is_wanted = column.item.in_([profile_item(month, day_type, end_use) for month in months])
        profiles = []
        for first in range(0, len(site_ids), SITES_PER_QUERY):
            query = _bodies(Profile).where(
                column.site.in_(site_ids[first : first + SITES_PER_QUERY]), is_wanted
            )
            profiles += self._read(Profile, query.order_by(column.site, column.item))
        return profiles

    def profile_months(self) -> range:
        """From the first month that has a profile to the last, numbered by ``month_number``."""
        is_profile = site_messages.c.kind == kind_of(Profile)
        with self._database.reading() as connection:
            first, last = (
                connection.scalar(select(end(site_messages.c.at_s)).where(is_profile))
                for end in (func.min, func.max)
            )
        return range(0) if first is None or last is None else range(first, last + 1)

    def shared(self, message_type: type[M]) -> list[M]:
        """Messages about no one site, such as every FeederSettings."""
        query = select(shared_messages.c.body).where(shared_messages.c.kind == kind_of(message_type))
        return self._read(message_type, query.order_by(shared_messages.c.item))

    def dead_letters(
        self, site: str | None = None, limit: int | None = None, offset: int = 0
    ) -> Page[DeadLetter]:
        """Newest first."""
        query = select(dead_letters.c.body).order_by(dead_letters.c.at_s.desc(), dead_letters.c.id)
        if site is not None:
            query = query.where(dead_letters.c.site == site)
        with self._database.reading() as connection:
            page = page_of(connection, query, limit, offset)
        return Page(decode_bodies(DeadLetter, (row.body for row in page.items)), page.total)

    def count_dead_letters(self, since_s: int) -> int:
        with self._database.reading() as connection:
            return connection.scalar(select(func.count()).where(dead_letters.c.at_s >= since_s)) or 0

    def all_of_site(self, site: str) -> Iterator[str]:
        """The JSON of every whole message about the site."""
        with self._database.reading() as connection:
            bodies = [
                body
                for table in (site_messages, dead_letters)
                for body in connection.scalars(
                    select(table.c.body).where(table.c.site == site).order_by(*table.primary_key)
                )
            ]
        # The newest daily forecast is kept twice.
        return iter(dict.fromkeys(bodies))

    def _read(self, message_type: type[M], query: Select) -> list[M]:
        with self._database.reading() as connection:
            return decode_bodies(message_type, connection.scalars(query))
