"""Write the engine's outputs so that repeats, in any order, leave the same rows."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from operator import itemgetter
from typing import Any

from sqlalchemy import Connection, Table, tuple_

from wattshed_common.messages.base import Message
from wattshed_common.messages.sites import EraseSite
from wattshed_stream.store import erasure, schema
from wattshed_stream.store.database import Database, insert_into
from wattshed_stream.store.rows import Row, rows_of, site_of
from wattshed_stream.store.site_index import SiteIndexUpdate

Batch = tuple[Sequence[Message], int]


def write_batches(database: Database, batches: Sequence[Batch]) -> None:
    batches = [batch for batch in batches if batch[0]]
    if not batches:
        return
    erases = any(type(message) is EraseSite for outputs, _ in batches for message in outputs)
    # Alone, or a writer that checked for erasures just before could commit just after.
    with database.writing(alone=erases) as connection:
        erased = erasure.Erasures(connection, min(version for _, version in batches))
        pending = _PendingRows()
        for outputs, version in batches:
            erased_here: set[str] = set()
            for position, message in enumerate(outputs):
                site = site_of(message)
                if type(message) is EraseSite:
                    pending.flush(connection)
                    if erased.erase(site, version):
                        erased_here.add(site)
                elif site in erased_here or not erased.covers(site, version):
                    pending.add(message, version, position)
        pending.flush(connection)
    if erases:
        database.scrub()


def upsert(connection: Connection, table: Table, rows: Sequence[Row]) -> None:
    """Insert rows. An existing one gives way to a higher rank, or the same and a version as high."""
    statement = insert_into(connection, table)
    keys = table.primary_key.columns.keys()
    order = [name for name in ("rank", "version") if name in table.c]
    is_newer = tuple_(*(statement.excluded[name] for name in order)) >= tuple_(*table.c[tuple(order)])
    changes = {name: statement.excluded[name] for name in rows[0] if name not in keys}
    connection.execute(
        statement.on_conflict_do_update(index_elements=keys, set_=changes, where=is_newer), rows
    )


@cache
def _key_getter(table: Table) -> itemgetter:
    return itemgetter(*table.primary_key.columns.keys())


class _PendingRows:
    """The winning row for each key, so that a row revised within a call is written once."""

    def __init__(self) -> None:
        self._rows: dict[Table, dict[Any, Row]] = defaultdict(dict)
        self._index = SiteIndexUpdate()

    def add(self, message: Message, version: int, position: int) -> None:
        self._index.note(message)
        for table, row in rows_of(message):
            row["version"] = version
            if table is schema.prices:
                row["position"] = position
            rows = self._rows[table]
            key = _key_getter(table)(row)
            held = rows.get(key)
            if held is None or (row.get("rank", 0), version) >= (held.get("rank", 0), held["version"]):
                rows[key] = row

    def flush(self, connection: Connection) -> None:
        # Every writer locks rows in the same order, so two cannot deadlock.
        for table, rows in sorted(self._rows.items(), key=lambda entry: entry[0].name):
            upsert(connection, table, [rows[key] for key in sorted(rows)])
        self._index.apply(connection)
        self._rows.clear()
        self._index = SiteIndexUpdate()
