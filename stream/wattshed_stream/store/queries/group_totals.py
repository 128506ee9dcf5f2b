"""Add up the partitions' figures for the fleet, a group or a feeder.

The sites are divided among partitions, each of which reports its own figures. Statuses are reported at a
tick, the message that gives the engine the current time.
"""

from sqlalchemy import FromClause, Row, Select, and_, delete, func, select, tuple_

from wattshed_common.messages.status import GroupStatus
from wattshed_models.core.local_time import HOUR_S
from wattshed_stream.store import schema
from wattshed_stream.store.database import Database
from wattshed_stream.store.queries.messages import decode_bodies


def _filter_groups(query: Select, table: FromClause, group: str | None, feeder: str | None) -> Select:
    if group is not None:
        query = query.where(table.c.group_name == group)
    return query if feeder is None else query.where(table.c.feeder == feeder)


class GroupTotalQueries:
    """Reads totals for a group and a feeder, where ``None`` matches any."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def statuses(self, group: str | None = None, feeder: str | None = None) -> list[GroupStatus]:
        """Return the statuses from each partition's newest tick.

        A group that no longer has sites in a partition has only older statuses there, which are left out.
        """
        table = schema.group_statuses
        newest = (
            select(table.c.partition_id, func.max(table.c.at_s).label("at_s"))
            .group_by(table.c.partition_id)
            .subquery()
        )
        is_newest = and_(newest.c.partition_id == table.c.partition_id, newest.c.at_s == table.c.at_s)
        query = _filter_groups(
            query=select(table.c.body).join(newest, is_newest), table=table, group=group, feeder=feeder
        )
        with self._database.reading() as connection:
            return decode_bodies(GroupStatus, connection.scalars(query))

    def has_read_store(self) -> bool | None:
        """Return whether every partition has read the store, or ``None`` if none has reported yet."""
        table = schema.group_statuses
        newest = select(table.c.partition_id, func.max(table.c.version)).where(table.c.version >= 0)
        is_newest = tuple_(table.c.partition_id, table.c.version).in_(
            newest.group_by(table.c.partition_id).correlate(None)
        )
        query = select(func.min(table.c.body)).where(is_newest).group_by(table.c.partition_id)
        with self._database.reading() as connection:
            statuses = decode_bodies(GroupStatus, connection.scalars(query))
        return all(status.has_read_store for status in statuses) if statuses else None

    def drop_restored_outlook(self, now_s: int) -> None:
        """Delete the statuses and coming forecasts that a backup held, whose versions are negative.

        The service may now have other partitions, and their figures would be added to these.
        """
        statuses, forecasts = schema.group_statuses, schema.group_forecasts
        with self._database.writing() as connection:
            connection.execute(delete(statuses).where(statuses.c.version < 0))
            is_to_come = forecasts.c.start_s > now_s - HOUR_S
            connection.execute(delete(forecasts).where(forecasts.c.version < 0, is_to_come))

    def newest_tick_s(self) -> int | None:
        with self._database.reading() as connection:
            return connection.scalar(select(func.max(schema.group_statuses.c.at_s)))

    def loads(
        self, start_s: int, end_s: int, group: str | None = None, feeder: str | None = None
    ) -> list[Row]:
        """Return a row for each half hour, with ``start_s``, ``duration_s`` and the sums of ``GroupLoad``."""
        table = schema.group_loads
        query = (
            select(table.c.start_s, func.max(table.c.duration_s).label("duration_s"))
            .add_columns(*(func.sum(table.c[name]).label(name) for name in schema.LOAD_SUMS))
            .where(table.c.start_s >= start_s, table.c.start_s < end_s)
            # A correction can leave a half hour with no readings.
            .having(func.sum(table.c.site_seconds) > 0)
        )
        return self._sum_by_start(query, table, group, feeder)

    def partition_loads(self, start_s: int, end_s: int, group: str, feeder: str) -> list[Row]:
        """Return the span's rows as they are stored, with one for each half hour and partition."""
        table = schema.group_loads
        query = select(table).where(table.c.start_s >= start_s, table.c.start_s < end_s)
        query = _filter_groups(query, table, group, feeder)
        with self._database.reading() as connection:
            return list(connection.execute(query.order_by(*table.primary_key)))

    def next_load_s(self, from_s: int) -> int | None:
        """Return the start of the first half hour at or after a time that has any sums."""
        start_s = schema.group_loads.c.start_s
        with self._database.reading() as connection:
            return connection.scalar(select(func.min(start_s)).where(start_s >= from_s))

    def forecasts(
        self, start_s: int, end_s: int, group: str | None = None, feeder: str | None = None
    ) -> list[Row]:
        """Return a row for each hour, with ``start_s``, ``sites`` and the sums of ``GroupForecast``.

        For an hour that has begun, this is the last forecast issued before it began.
        """
        stored = schema.group_forecasts.c
        # Put each partition's forecasts for an hour in order of preference, and use the first. Those issued
        # before the hour began, whose stored ``rank`` is 1, are preferred, and among them the newest. Every
        # group is forecast each hour, so a group with only an older row no longer has sites in that
        # partition, and is left out.
        preference = func.rank().over(
            partition_by=(stored.partition_id, stored.start_s),
            order_by=(stored.rank.desc(), (stored.issued_s // HOUR_S).desc()),
        )
        in_span = stored.start_s >= start_s, stored.start_s < end_s
        table = select(schema.group_forecasts, preference.label("preference")).where(*in_span).subquery()
        query = (
            select(table.c.start_s)
            .add_columns(*(func.sum(table.c[name]).label(name) for name in ("sites", *schema.FORECAST_SUMS)))
            .where(table.c.preference == 1)
        )
        return self._sum_by_start(query, table, group, feeder)

    def _sum_by_start(
        self, query: Select, table: FromClause, group: str | None, feeder: str | None
    ) -> list[Row]:
        query = (
            _filter_groups(query, table, group, feeder).group_by(table.c.start_s).order_by(table.c.start_s)
        )
        with self._database.reading() as connection:
            return list(connection.execute(query))
