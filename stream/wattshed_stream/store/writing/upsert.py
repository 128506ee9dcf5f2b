"""Insert rows so that the one that is kept does not depend on the order of writing."""

from collections.abc import Sequence

from sqlalchemy import Connection, Table, func, tuple_

from wattshed_stream.store import schema
from wattshed_stream.store.database import insert_into
from wattshed_stream.store.writing.rows import Row


def precedence(row: Row) -> tuple[int, int]:
    """Return a row's rank and version. Of two rows with one key, the greater is kept."""
    return row.get("rank", 0), row["version"]


def upsert(connection: Connection, table: Table, rows: Sequence[Row], always: bool = False) -> None:
    """Insert rows.

    An existing row is replaced by one of higher rank, or of equal rank and no lower version, unless it was
    withdrawn at a higher version. With ``always``, it is replaced regardless.
    """
    if not rows:
        return
    statement = insert_into(connection, table)
    new = statement.excluded
    keys = table.primary_key.columns.keys()
    order = [name for name in ("rank", "version") if name in table.c]
    is_newer = tuple_(*(new[name] for name in order)) >= tuple_(*table.c[tuple(order)])
    if table is schema.intervals:
        is_newer &= new.version >= func.coalesce(table.c.withdrawn_version, new.version)
    changes = {name: new[name] for name in rows[0] if name not in keys}
    condition = None if always else is_newer
    connection.execute(
        statement.on_conflict_do_update(index_elements=keys, set_=changes, where=condition), rows
    )
