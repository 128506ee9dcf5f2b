"""Read the record of measured values that were replaced or withdrawn."""

import msgspec
from sqlalchemy import func, select

from wattshed_common.messages.base import Quality, Role
from wattshed_common.messages.readings import OWN_SOURCES
from wattshed_stream.store.database import Database
from wattshed_stream.store.keys import END_OF_TIME_S, QUALITY_RANKS, quality_of_rank
from wattshed_stream.store.queries.paging import Page, page_of
from wattshed_stream.store.schema import replaced_values


class ReplacedValue(msgspec.Struct, frozen=True):
    """A measured value as it was, with what replaced it, where that came from and when."""

    channel: str
    start_s: int
    duration_s: int
    role: Role
    kwh: float
    quality: Quality
    #: -1 if the site's settings had reversed the monitor's value to give ``kwh``.
    sign: int
    #: This is null if the value was withdrawn.
    new_kwh: float | None
    #: A token's name, ``(monitor)`` for MQTT, ``(settings)`` for a backdated role or sign, or ``(undo)``.
    source: str
    replaced_s: int


class ReplacedValueQueries:
    """Reads one site's replaced values."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def page(
        self,
        site: str,
        start_s: int = 0,
        end_s: int = END_OF_TIME_S,
        limit: int | None = None,
        offset: int = 0,
    ) -> Page[ReplacedValue]:
        """Return the values that start in the span, by start and channel, and then oldest version first."""
        column = replaced_values.c
        query = select(replaced_values).where(
            column.site == site, column.start_s >= start_s, column.start_s < end_s
        )
        with self._database.reading() as connection:
            page = page_of(connection, query.order_by(*replaced_values.primary_key), limit, offset)
        values = [
            ReplacedValue(
                channel=row.channel,
                start_s=row.start_s,
                duration_s=row.duration_s,
                role=row.role,
                kwh=row.kwh,
                quality=quality_of_rank(row.rank),
                sign=row.sign or 1,
                new_kwh=row.new_kwh,
                source=row.source,
                replaced_s=row.replaced_s,
            )
            for row in page.items
        ]
        return Page(values, page.total)

    def count_by_uploader(self, site: str, since_s: int) -> dict[str, int]:
        """Count the measurements that each token has replaced with others since a time."""
        column = replaced_values.c
        query = select(column.source, func.count()).where(
            column.site == site,
            column.replaced_s >= since_s,
            column.rank >= QUALITY_RANKS["actual"],
            column.new_kwh.is_not(None),
            column.source.not_in(OWN_SOURCES),
        )
        with self._database.reading() as connection:
            return {row[0]: row[1] for row in connection.execute(query.group_by(column.source))}
