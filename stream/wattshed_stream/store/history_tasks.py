"""The queue of work on the past: sites to rebuild, group sums to recount and overwrites to undo.

The queue is in the store, so it survives restarts and backups, and several API processes can share it.
"""

import hashlib
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import delete, func, select, tuple_, update

from wattshed_common.messages.history import HistoryTask
from wattshed_stream.store.database import SITES_PER_QUERY, Database, insert_into
from wattshed_stream.store.schema import history_tasks

REBUILD_TASKS: tuple[HistoryTask, ...] = ("rebuild", "rebuild_channels")

_column = history_tasks.c
_IS_REBUILD = _column.task.in_(REBUILD_TASKS)


class QueuedTask(NamedTuple):
    """One row of the queue, which ``schema.history_tasks`` describes."""

    id: str
    site: str
    task: HistoryTask
    start_s: int
    end_s: int
    at_s: int
    group_name: str | None
    feeder: str | None
    rebuild_number: int | None
    version: int


def task_row(
    task: HistoryTask,
    start_s: int,
    end_s: int,
    version: int,
    site: str = "",
    at_s: int = 0,
    group: str | None = None,
    feeder: str | None = None,
) -> dict[str, Any]:
    """Return a row for the queue. The same work always has the same id, so it is queued once."""
    identity = repr((task, site, start_s, end_s, group, feeder))
    return QueuedTask(
        id=hashlib.sha256(identity.encode()).hexdigest()[:32],
        site=site,
        task=task,
        start_s=start_s,
        end_s=end_s,
        at_s=at_s,
        group_name=group,
        feeder=feeder,
        rebuild_number=None,
        version=version,
    )._asdict()


class HistoryTasks:
    """Reads the queue, and records what has been done."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def waiting(self, kinds: Collection[HistoryTask], site: str | None = None) -> list[QueuedTask]:
        """Return the tasks of these kinds, oldest first."""
        query = select(*_column[QueuedTask._fields]).where(_column.task.in_(kinds))
        if site is not None:
            query = query.where(_column.site == site)
        with self._database.reading() as connection:
            return [
                QueuedTask(*row) for row in connection.execute(query.order_by(_column.version, _column.id))
            ]

    def sites_to_rebuild(self, limit: int) -> dict[str, int]:
        """Return the sites that have waited longest, each with the version of its newest task."""
        query = select(_column.site, func.max(_column.version)).where(_IS_REBUILD).group_by(_column.site)
        query = query.order_by(func.min(_column.version), _column.site).limit(limit)
        with self._database.reading() as connection:
            return {row[0]: row[1] for row in connection.execute(query)}

    def count_sites_to_rebuild(self) -> int:
        with self._database.reading() as connection:
            return connection.scalar(select(func.count(_column.site.distinct())).where(_IS_REBUILD)) or 0

    def has_recount(self, before_s: int) -> bool:
        """Return whether a recount of some time before this one is waiting."""
        query = select(_column.id).where(_column.task == "recount", _column.start_s < before_s).limit(1)
        with self._database.reading() as connection:
            return connection.scalar(query) is not None

    def claim(self, site: str, number: int) -> list[QueuedTask]:
        """Give the site's waiting tasks to the rebuild with this number, and return that rebuild's tasks.

        A rebuild takes tasks only once, because the engine may already have begun it.
        """
        is_of_site = _IS_REBUILD & (_column.site == site)
        is_claimed = is_of_site & (_column.rebuild_number == number)
        with self._database.writing(exclusive=True) as connection:
            if connection.scalar(select(_column.id).where(is_claimed).limit(1)) is None:
                connection.execute(update(history_tasks).where(is_of_site).values(rebuild_number=number))
            rows = connection.execute(select(*_column[QueuedTask._fields]).where(is_claimed))
            return [QueuedTask(*row) for row in rows]

    def finish(self, done: Sequence[QueuedTask], following: Sequence[dict[str, Any]] = ()) -> None:
        """Remove tasks that are done, and add the rows of any that follow from them.

        A task that has been asked for again since it was read stays in the queue.
        """
        keys = [(task.id, task.version) for task in done]
        with self._database.writing() as connection:
            for first in range(0, len(keys), SITES_PER_QUERY):
                is_done = tuple_(_column.id, _column.version).in_(keys[first : first + SITES_PER_QUERY])
                connection.execute(delete(history_tasks).where(is_done))
            for row in following:
                statement = insert_into(connection, history_tasks).values(row)
                again = {"version": _column.version + 1, "rebuild_number": None}
                connection.execute(statement.on_conflict_do_update(index_elements=["id"], set_=again))
