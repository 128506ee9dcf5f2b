"""The ``Store`` class, which opens a database and gives access to everything in it."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from sqlalchemy import select

from wattshed_common.messages.base import Quality
from wattshed_common.messages.wire import Output
from wattshed_models.core.site_series import SiteSeries
from wattshed_stream.store import schema
from wattshed_stream.store.actions import ActionLog
from wattshed_stream.store.database import Database, StoreUnavailable
from wattshed_stream.store.history_tasks import HistoryTasks
from wattshed_stream.store.keys import END_OF_TIME_S
from wattshed_stream.store.migrations import migrate
from wattshed_stream.store.queries.alerts import AlertQueries
from wattshed_stream.store.queries.dead_letters import DeadLetterQueries
from wattshed_stream.store.queries.feeds import FeedQueries
from wattshed_stream.store.queries.group_totals import GroupTotalQueries
from wattshed_stream.store.queries.intervals import IntervalQueries
from wattshed_stream.store.queries.messages import MessageQueries
from wattshed_stream.store.queries.replaced_values import ReplacedValueQueries
from wattshed_stream.store.queries.resampling import channel_records, series_of
from wattshed_stream.store.queries.settings_log import SettingsLog
from wattshed_stream.store.queries.sites import SiteQueries
from wattshed_stream.store.retention import Retention, prune, store_retention, stored_retention
from wattshed_stream.store.tokens import TokenStore
from wattshed_stream.store.writing.writer import write_batches

#: Tables and columns that depend on how the log was split into batches, or on what operators have done.
_NOT_DUMPED = frozenset(
    {"version", "withdrawn_version", "position", "rolled_until_s", "history_tasks"}
    | {"policies", "tokens", "sign_ins", "actions", "replayed_s", "replayed_by"}
    | {"dispatch_events", "dispatch_shares", "dispatch_log", "openadr_events"}
)


class Store:
    """The store at a file path or database URL, which is created or migrated on opening.

    It is safe to share between threads.
    """

    def __init__(self, location: str | Path) -> None:
        self.database = Database(location)
        try:
            migrate(self.database)
        except BaseException:
            self.database.close()
            raise
        self.sites = SiteQueries(self.database)
        self.intervals = IntervalQueries(self.database)
        self.messages = MessageQueries(self.database)
        self.alerts = AlertQueries(self.database)
        self.fleet = GroupTotalQueries(self.database)
        self.feeds = FeedQueries(self.database)
        self.dead_letters = DeadLetterQueries(self.database)
        self.replaced_values = ReplacedValueQueries(self.database)
        self.history_tasks = HistoryTasks(self.database)
        self.tokens = TokenStore(self.database)
        self.settings_log = SettingsLog(self.database)
        self.actions = ActionLog(self.database)

    def write(self, outputs: Sequence[Output], version: int) -> None:
        """Store outputs in one transaction. Writing them again, at any time, changes nothing.

        ``version`` rises with the log offset of the last input that produced them. A row is replaced only
        by a version at least as high, and an interval value is never replaced by one of worse quality.
        """
        write_batches(self.database, [(outputs, version)])

    def write_many(self, batches: Sequence[tuple[Sequence[Output], int]]) -> None:
        """Store several pairs of outputs and version, as ``write`` does, in one transaction."""
        write_batches(self.database, batches)

    def series(
        self,
        site: str,
        start_s: int = 0,
        end_s: int = END_OF_TIME_S,
        worst: Quality = "actual",
        step_s: int | None = None,
    ) -> SiteSeries | None:
        """Return a site's energy by end use, with NaN where it is unknown or worse than ``worst``.

        It holds the values that start within the span, summed over the channels in service at each time.
        """
        values = self.intervals.rows(site, start_s, end_s)
        records = channel_records(self.database, site) if values else []
        history = self.sites.settings_history(site)
        settings = history.at(values[-1].start_s if values else start_s)
        series = series_of(settings, values, records, worst=worst, step_s=step_s)
        return series and dataclasses.replace(series, settings_history=history)

    def retention(self) -> Retention:
        return stored_retention(self.database)

    def set_retention(self, retention: Retention) -> None:
        store_retention(self.database, retention)

    def prune(self, now_s: float) -> Counter[str]:
        """Roll up and delete old rows, and return the number removed from each table."""
        return prune(self.database, int(now_s), self.retention())

    def dump(self) -> dict[str, list[tuple]]:
        """Return every row that is determined by the log, so that two stores can be compared."""
        rows = {}
        with self.database.reading() as connection:
            for name, table in schema.metadata.tables.items():
                if name not in _NOT_DUMPED:
                    query = select(*(column for column in table.c if column.name not in _NOT_DUMPED))
                    query = query.order_by(*table.primary_key)
                    rows[name] = [tuple(row) for row in connection.execute(query)]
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
