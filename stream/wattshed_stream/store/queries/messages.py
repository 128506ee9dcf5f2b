"""Read the messages that are stored whole as JSON.

A row's ``kind`` is its message's type, and its ``item`` tells apart a site's messages of one kind. The item
is ``LATEST`` for a message that replaces the one before it.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import msgspec
from sqlalchemy import Select, func, select

from wattshed_common.messages.base import Message
from wattshed_common.messages.profiles import Profile
from wattshed_stream.store.database import SITES_PER_QUERY, Database
from wattshed_stream.store.keys import END_OF_TIME_S, LATEST, kind_of, profile_item
from wattshed_stream.store.queries.dead_letters import DeadLetterQueries, DeadLetterRow, DeadLetterSearch
from wattshed_stream.store.queries.paging import Page
from wattshed_stream.store.schema import dead_letters, shared_messages, site_messages, sites

M = TypeVar("M", bound=Message)

# An EV session is withdrawn if it turns out not to be a car. Quotes within a JSON string are escaped, so no
# user's text can match this.
_IS_NOT_WITHDRAWN = ~site_messages.c.body.contains('"status":"withdrawn"')
_log = logging.getLogger(__name__)


def decode_body(message_type: type[M], body: str) -> M | None:
    """Decode a stored message. Returns ``None`` if it is invalid, as when a NaN was stored as null."""
    try:
        return msgspec.json.decode(body, type=message_type)
    except msgspec.ValidationError as error:
        _log.warning("a stored %s message is left out: %s", kind_of(message_type), error)
        return None


def decode_bodies(message_type: type[M], bodies: Iterable[str]) -> list[M]:
    """Decode stored messages, leaving out any that are invalid."""
    messages = (decode_body(message_type, body) for body in bodies)
    return [message for message in messages if message is not None]


def filter_sites(query: Select, group: str | None, feeder: str | None) -> Select:
    """Restrict a query on the ``sites`` table to a group and a feeder. ``None`` matches any."""
    if group is not None:
        query = query.where(sites.c.group_name == group)
    return query if feeder is None else query.where(sites.c.feeder == feeder)


def _bodies(message_type: type[Message]) -> Select:
    return select(site_messages.c.body).where(site_messages.c.kind == kind_of(message_type))


def _bodies_in(message_type: type[Message], group: str | None, feeder: str | None) -> Select:
    query = _bodies(message_type).join(sites, sites.c.site == site_messages.c.site)
    return filter_sites(query, group, feeder).order_by(site_messages.c.site, site_messages.c.item)


class MessageQueries:
    """Finds stored messages by type, site and time."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def latest(self, message_type: type[M], site: str) -> M | None:
        """Return a site's newest SiteSettings, EdgeStatus, or result that is declared as ``latest``."""
        query = _bodies(message_type).where(site_messages.c.site == site, site_messages.c.item == LATEST)
        return next(iter(self._read(message_type, query)), None)

    def latest_of_sites(
        self, message_type: type[M], group: str | None = None, feeder: str | None = None
    ) -> list[M]:
        """Return the latest message of each site that has one, in order of site id."""
        query = _bodies_in(message_type, group, feeder).where(site_messages.c.item == LATEST)
        return self._read(message_type, query)

    def history(
        self, message_type: type[M], site: str, start_s: int = 0, end_s: int = END_OF_TIME_S
    ) -> list[M]:
        """Return a site's messages within the span, oldest first, leaving out withdrawn ones.

        This applies to results that are declared as a ``history``, and to Setpoint, SetpointAck, DeviceState,
        daily Forecast and Profile. Profiles are not stored by time, so give no span for them.
        """
        column = site_messages.c
        query = _bodies(message_type).where(
            column.site == site, column.item != LATEST, column.at_s >= start_s, column.at_s < end_s
        )
        return self._read(message_type, query.where(_IS_NOT_WITHDRAWN).order_by(column.at_s, column.item))

    def newest(
        self, message_type: type[M], since_s: int, limit: int, group: str | None, feeder: str | None
    ) -> list[tuple[str, M]]:
        """Return the newest messages of a history across all sites, as pairs of site name and message."""
        query = _bodies_in(message_type, group, feeder).add_columns(sites.c.name)
        query = query.where(site_messages.c.at_s >= since_s, _IS_NOT_WITHDRAWN)
        query = query.order_by(None).order_by(
            site_messages.c.at_s.desc(), site_messages.c.site, site_messages.c.item
        )
        with self._database.reading() as connection:
            rows = connection.execute(query.limit(limit)).all()
        decoded = ((name, decode_body(message_type, body)) for body, name in rows)
        return [(name, message) for name, message in decoded if message is not None]

    def profiles(
        self, site_ids: Sequence[str], months: Iterable[int], day_type: str, end_use: str
    ) -> list[Profile]:
        """Return these sites' profiles for the months, which are given as ``month_number``."""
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
        """Return the range from the first month with a profile to the last, as ``month_number``."""
        is_profile = site_messages.c.kind == kind_of(Profile)
        with self._database.reading() as connection:
            first = connection.scalar(select(func.min(site_messages.c.at_s)).where(is_profile))
            last = connection.scalar(select(func.max(site_messages.c.at_s)).where(is_profile))
        return range(0) if first is None or last is None else range(first, last + 1)

    def shared(self, message_type: type[M]) -> list[M]:
        """Return the messages of a type that is not about one site, such as every FeederSettings."""
        query = select(shared_messages.c.body).where(shared_messages.c.kind == kind_of(message_type))
        return self._read(message_type, query.order_by(shared_messages.c.item))

    def dead_letters(
        self, site: str | None = None, limit: int | None = None, offset: int = 0
    ) -> Page[DeadLetterRow]:
        """Return a page of dead letters (rejected messages), newest first."""
        return DeadLetterQueries(self._database).search(DeadLetterSearch(site=site), limit, offset)

    def count_dead_letters(self, since_s: int) -> int:
        with self._database.reading() as connection:
            return connection.scalar(select(func.count()).where(dead_letters.c.at_s >= since_s)) or 0

    def all_of_site(self, site: str) -> Iterator[str]:
        """Return the JSON of every stored message and dead letter about the site."""
        with self._database.reading() as connection:
            bodies = [
                body
                for table in (site_messages, dead_letters)
                for body in connection.scalars(
                    select(table.c.body).where(table.c.site == site).order_by(*table.primary_key)
                )
            ]
        # Remove duplicates, because the newest daily forecast is also stored as the latest forecast.
        return iter(dict.fromkeys(bodies))

    def _read(self, message_type: type[M], query: Select) -> list[M]:
        with self._database.reading() as connection:
            return decode_bodies(message_type, connection.scalars(query))
