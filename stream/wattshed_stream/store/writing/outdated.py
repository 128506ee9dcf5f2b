"""Deal with stored results that a rebuild of a site, or a change to a group's sums, has outdated."""

from collections.abc import Iterable

from sqlalchemy import Connection, delete, select

from wattshed_common.messages.history import RebuildStatus
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.status import CORRECTION_PARTITION
from wattshed_stream.log.records import first_version_of_record
from wattshed_stream.store.history_tasks import task_row
from wattshed_stream.store.keys import kind_of, month_number
from wattshed_stream.store.schema import group_loads, history_tasks, site_messages
from wattshed_stream.store.writing.rows import Row
from wattshed_stream.store.writing.upsert import upsert


def drop_replaced_profiles(connection: Connection, status: RebuildStatus, version: int) -> None:
    """Delete the profiles that a finished rebuild did not publish again, such as a withdrawn month's."""
    if status.profiles_from is None:
        return
    column = site_messages.c
    connection.execute(
        delete(site_messages).where(
            column.site == status.site,
            column.kind == kind_of(Profile),
            column.at_s >= month_number(*status.profiles_from),
            column.version < first_version_of_record(version),
        )
    )


def recount_where_corrected(connection: Connection, loads: Iterable[Row]) -> None:
    """Ask for a recount of each half hour that has a correction, and whose sums have now changed.

    The correction may already include the readings that changed them.
    """
    changed = {_place(load): load for load in loads if load["partition_id"] != CORRECTION_PARTITION}
    if not changed:
        return
    column = group_loads.c
    query = select(column.start_s, column.group_name, column.feeder).where(
        column.start_s.in_({start_s for start_s, _, _ in changed}),
        column.partition_id == CORRECTION_PARTITION,
    )
    corrected = [changed[tuple(place)] for place in connection.execute(query) if tuple(place) in changed]
    tasks = [
        task_row(
            task="recount",
            start_s=load["start_s"],
            end_s=load["start_s"] + load["duration_s"],
            version=load["version"],
            group=load["group_name"],
            feeder=load["feeder"],
        )
        for load in corrected
    ]
    upsert(connection, history_tasks, tasks)


def _place(load: Row) -> tuple:
    return load["start_s"], load["group_name"], load["feeder"]
