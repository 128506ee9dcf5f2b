"""Write the engine's outputs so that repeating them, in any order, leaves the same rows.

Each output comes from one record of the input log. The later that record, the higher the output's version.
Some rows also have a rank, such as an interval value's quality, which is compared before the version.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from operator import itemgetter
from typing import Any

from sqlalchemy import Connection, Table

from wattshed_common.messages.base import Message
from wattshed_common.messages.history import RebuildStatus
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.sites import EraseSite
from wattshed_common.messages.wire import Output
from wattshed_stream.store import schema
from wattshed_stream.store.database import Database
from wattshed_stream.store.writing import erasure
from wattshed_stream.store.writing.late_values import LateValues
from wattshed_stream.store.writing.outdated import drop_replaced_profiles, recount_where_corrected
from wattshed_stream.store.writing.rows import Row, rows_of, site_of
from wattshed_stream.store.writing.site_index import SiteIndexUpdate
from wattshed_stream.store.writing.upsert import precedence, upsert

#: Outputs, and the version of the log record that produced them.
VersionedOutputs = tuple[Sequence[Output], int]


def write_batches(database: Database, batches: Sequence[VersionedOutputs]) -> None:
    """Store the batches in one transaction, applying any erasures in their place among the outputs."""
    batches = [batch for batch in batches if batch[0]]
    if not batches:
        return
    has_erasure = any(type(message) is EraseSite for outputs, _ in batches for message in outputs)
    # An erasure needs an exclusive lock, or another writer could commit the site's rows just after it.
    with database.writing(exclusive=has_erasure) as connection:
        erasures = erasure.ErasureTracker(connection, min(version for _, version in batches))
        pending = _PendingRows()
        for outputs, version in batches:
            erased_in_batch: set[str] = set()
            for position, message in enumerate(outputs):
                site = site_of(message)
                if type(message) is EraseSite:
                    pending.flush(connection)
                    if erasures.erase(site, version):
                        erased_in_batch.add(site)
                elif site in erased_in_batch or not erasures.covers(site, version):
                    if pending.ends_with_withdrawal and not _is_withdrawal(message):
                        pending.flush(connection)
                    pending.add(message, version, position)
        pending.flush(connection)
    if has_erasure:
        database.truncate_write_ahead_log()


def _is_withdrawal(message: Message) -> bool:
    return type(message) is Interval and message.late is not None and message.late.is_withdrawal


@cache
def _key_getter(table: Table) -> itemgetter:
    return itemgetter(*table.primary_key.columns.keys())


class _PendingRows:
    """Collects the row to keep for each key, so that a row revised within a call is written only once."""

    def __init__(self) -> None:
        self._rows: dict[Table, dict[Any, Row]] = defaultdict(dict)
        self._index = SiteIndexUpdate()
        self._late = LateValues()
        self._rebuilds: list[tuple[RebuildStatus, int]] = []

    def add(self, message: Message, version: int, position: int) -> None:
        self._index.add(message)
        if type(message) is Interval and message.late is not None:
            self._late.add(message, message.late, version, position)
            return
        if type(message) is RebuildStatus:
            self._rebuilds.append((message, version))
        for table, row in rows_of(message):
            row["version"] = version
            if table is schema.prices:
                row["position"] = position
            rows = self._rows[table]
            key = _key_getter(table)(row)
            existing = rows.get(key)
            if existing is None or precedence(row) >= precedence(existing):
                rows[key] = row

    @property
    def ends_with_withdrawal(self) -> bool:
        """Late values are written last, so a withdrawal must be flushed before what follows it is added."""
        return self._late.has_withdrawal

    def flush(self, connection: Connection) -> None:
        # Every writer locks rows in the same order, so two cannot deadlock.
        for table, rows in sorted(self._rows.items(), key=lambda entry: entry[0].name):
            upsert(connection, table, [rows[key] for key in sorted(rows)])
        self._index.apply(connection)
        self._late.write(connection)
        recount_where_corrected(connection, self._rows.get(schema.group_loads, {}).values())
        for status, version in self._rebuilds:
            drop_replaced_profiles(connection, status, version)
        self._rows.clear()
        self._rebuilds.clear()
        self._index = SiteIndexUpdate()
