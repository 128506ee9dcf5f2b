"""The store: everything the engine has said, in SQLite or PostgreSQL."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from sqlalchemy import select

from wattshed_common.messages.base import Quality
from wattshed_common.messages.wire import Output
from wattshed_models.core.site_series import SiteSeries
from wattshed_stream.store import schema
from wattshed_stream.store.actions import Actions
from wattshed_stream.store.alerts import Alerts
from wattshed_stream.store.database import Database, StoreUnavailable, store_location
from wattshed_stream.store.feeds import Feeds
from wattshed_stream.store.group_totals import GroupTotals
from wattshed_stream.store.intervals import Intervals
from wattshed_stream.store.messages import END_OF_TIME_S, Messages
from wattshed_stream.store.migrations import migrate
from wattshed_stream.store.resampling import series_of
from wattshed_stream.store.retention import Retention, prune, store_retention, stored_retention
from wattshed_stream.store.sites import Sites
from wattshed_stream.store.tokens import Tokens
from wattshed_stream.store.writer import write_batches

__all__ = ["Retention", "Store", "StoreUnavailable", "store_location"]

#: These depend on how the log was cut into batches, and on who has signed in.
_NOT_DUMPED = frozenset(
    {"version", "position", "rolled_until_s", "policies", "tokens", "sign_ins", "actions"}
    | {"dispatch_events", "dispatch_shares", "dispatch_log", "openadr_events"}
)


class Store:
    """Opens a file path or a database URL, creating or migrating it. Safe to share between threads."""

    def __init__(self, location: str | Path) -> None:
        self.database = Database(location)
        try:
            migrate(self.database)
        except BaseException:
            self.database.close()
            raise
        self.sites = Sites(self.database)
        self.intervals = Intervals(self.database)
        self.messages = Messages(self.database)
        self.alerts = Alerts(self.database)
        self.fleet = GroupTotals(self.database)
        self.feeds = Feeds(self.database)
        self.tokens = Tokens(self.database)
        self.actions = Actions(self.database)

    def write(self, outputs: Sequence[Output], version: int) -> None:
        """Store outputs in one transaction. Writing them again, at any time, changes nothing.

        ``version`` is the log offset of the last input behind them. A row gives way only to a
        version at least as high, and an interval value never to a worse quality.
        """
        write_batches(self.database, [(outputs, version)])

    def write_many(self, batches: Sequence[tuple[Sequence[Output], int]]) -> None:
        """``write`` for several pairs of outputs and version, in one transaction."""
        write_batches(self.database, batches)

    def series(
        self,
        site: str,
        start_s: int = 0,
        end_s: int = END_OF_TIME_S,
        worst: Quality = "actual",
        step_s: int | None = None,
    ) -> SiteSeries | None:
        """A site's energy by end use, NaN where it is unknown or worse than ``worst``."""
        return series_of(self.sites.settings(site), self.intervals.rows(site, start_s, end_s), worst, step_s)

    def retention(self) -> Retention:
        return stored_retention(self.database)

    def set_retention(self, retention: Retention) -> None:
        store_retention(self.database, retention)

    def prune(self, now_s: float) -> Counter[str]:
        """Roll up and delete old rows, and return how many each table has shed."""
        return prune(self.database, int(now_s), self.retention())

    def dump(self) -> dict[str, list[tuple]]:
        """Every row that follows from the log, in a form that is equal for equal stores."""
        rows = {}
        with self.database.reading() as connection:
            for name, table in schema.metadata.tables.items():
                if name not in _NOT_DUMPED:
                    query = select(*(column for column in table.c if column.name not in _NOT_DUMPED))
                    rows[name] = [
                        tuple(row) for row in connection.execute(query.order_by(*table.primary_key))
                    ]
        return rows

    def is_reachable(self) -> bool:
        try:
            with self.database.reading() as connection:
                connection.execute(select(schema.sites.c.site).limit(1))
        except StoreUnavailable:
            return False
        return True

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()
