"""Merge (roll up) old short intervals into half hours, and delete rows past their retention period."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby

import msgspec
from sqlalchemy import ColumnElement, Connection, Row, Table, bindparam, delete, func, select, tuple_, update

from wattshed_common.messages.control import Setpoint, SetpointAck
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.site_results import SITE_RESULTS
from wattshed_models.core.end_uses import end_use_terms
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.store import schema
from wattshed_stream.store.database import Database, insert_into
from wattshed_stream.store.history_tasks import REBUILD_TASKS, HistoryTasks
from wattshed_stream.store.keys import LATEST, kind_of
from wattshed_stream.store.queries.intervals import MAX_INTERVAL_S, stored_rows, without_overlaps
from wattshed_stream.store.schema import intervals, policies, site_messages, sites
from wattshed_stream.store.writing.upsert import upsert

_HALF_HOUR_S = 1800
#: Work is done in small transactions, so that the writer is never blocked for long.
_ROLL_UP_SPAN_S = 14 * DAY_S
_ROWS_PER_DELETE = 5000


class Retention(msgspec.Struct, frozen=True):
    """How many days each kind of data is kept."""

    #: After this, intervals shorter than half an hour are merged into half hours.
    full_resolution_days: int = 62
    #: How long setpoints and their acknowledgements, forecasts, cleared alerts and rejected messages are
    #: kept.
    operations_days: int = 92
    #: How long intervals, EV sessions, group load, weather and prices are kept. ``None`` is indefinitely.
    readings_days: int | None = None


def stored_retention(database: Database) -> Retention:
    with database.reading() as connection:
        body = connection.scalar(select(policies.c.body).where(policies.c.name == "retention"))
    return msgspec.json.decode(body or "{}", type=Retention)


def store_retention(database: Database, retention: Retention) -> None:
    body = msgspec.json.encode(retention).decode()
    with database.writing() as connection:
        statement = insert_into(connection, policies).values(name="retention", body=body)
        connection.execute(statement.on_conflict_do_update(index_elements=["name"], set_={"body": body}))


def prune(database: Database, now_s: int, retention: Retention) -> Counter[str]:
    """Apply the retention periods, and return the number of rows removed from each table."""
    removed: Counter[str] = Counter()
    for table, is_expired in _expiry_conditions(now_s, retention):
        removed[table.name] += _delete_in_steps(database, table, is_expired)
    if retention.readings_days is not None:
        is_old = intervals.c.start_s < now_s - retention.readings_days * DAY_S
        for site, _ in _sites_having(database, is_old):
            removed["intervals"] += _delete_in_steps(database, intervals, (intervals.c.site == site) & is_old)
    before_s = (now_s - retention.full_resolution_days * DAY_S) // DAY_S * DAY_S
    is_due = intervals.c.start_s.between(func.coalesce(sites.c.rolled_until_s, 0), before_s - 1)
    # A site that is waiting for a rebuild keeps its short intervals until it has learned from them.
    rebuilding = {task.site for task in HistoryTasks(database).waiting(REBUILD_TASKS)}
    for site, rolled_until_s in _sites_having(database, is_due):
        if site in rebuilding:
            continue
        removed["intervals"] += _roll_up_site(
            database=database, site=site, from_s=rolled_until_s or 0, before_s=before_s
        )
    return +removed  # The unary plus drops the tables with a count of zero.


def _sites_having(database: Database, condition: ColumnElement[bool]) -> Sequence[Row]:
    """Return the id and ``rolled_until_s`` of each site that has an interval meeting the condition.

    Intervals are searched site by site, because an index by time alone would slow every write.
    """
    found = select(intervals.c.start_s).where(intervals.c.site == sites.c.site, condition).limit(1)
    query = select(sites.c.site, sites.c.rolled_until_s).where(found.scalar_subquery().is_not(None))
    with database.reading() as connection:
        return connection.execute(query).all()


def _declared_histories(retention_period: str) -> list[type]:
    """Return the types of site result whose history is kept for the named retention period."""
    return [
        declaration.message_type
        for declaration in SITE_RESULTS
        if declaration.keep == "history" and declaration.retention == retention_period
    ]


def _expiry_conditions(now_s: int, retention: Retention) -> list[tuple[Table, ColumnElement[bool]]]:
    """Return pairs of a table and the condition that its expired rows meet."""

    def old_messages(before_s: int, *types: type) -> tuple[Table, ColumnElement[bool]]:
        column = site_messages.c
        is_kind = column.kind.in_([kind_of(message_type) for message_type in types])
        return site_messages, is_kind & (column.at_s < before_s) & (column.item != LATEST)

    def old_rows(before_s: int, table: Table, time_column: str) -> tuple[Table, ColumnElement[bool]]:
        return table, table.c[time_column] < before_s

    before_s = now_s - retention.operations_days * DAY_S
    expired = [
        old_messages(before_s, Setpoint, SetpointAck, Forecast, *_declared_histories("operations")),
        old_rows(before_s, schema.alerts, "cleared_s"),
        old_rows(before_s, schema.dead_letters, "at_s"),
        old_rows(before_s, schema.deliveries, "start_s"),
        old_rows(before_s, schema.group_forecasts, "start_s"),
        old_rows(before_s, schema.group_statuses, "at_s"),
    ]
    if retention.readings_days is not None:
        before_s = now_s - retention.readings_days * DAY_S
        expired += [
            old_messages(before_s, *_declared_histories("readings")),
            old_rows(before_s, schema.replaced_values, "start_s"),
            old_rows(before_s, schema.group_loads, "start_s"),
            old_rows(before_s, schema.weather, "time_s"),
            old_rows(before_s, schema.prices, "start_s"),
        ]
    return expired


def _delete_in_steps(database: Database, table: Table, condition: ColumnElement[bool]) -> int:
    next_keys = select(*table.primary_key).where(condition).limit(_ROWS_PER_DELETE).correlate(None)
    total = 0
    while True:
        with database.writing() as connection:
            count = connection.execute(
                delete(table).where(tuple_(*table.primary_key).in_(next_keys))
            ).rowcount
        total += count
        if count < _ROWS_PER_DELETE:
            return total


def _roll_up_site(database: Database, site: str, from_s: int, before_s: int) -> int:
    """Roll up a site's intervals in the span, and return the net number of rows removed."""
    removed = 0
    while from_s < before_s:
        next_start = select(func.min(intervals.c.start_s)).where(
            intervals.c.site == site, intervals.c.start_s >= from_s
        )
        with database.reading() as connection:
            first_s = connection.scalar(next_start)
        if first_s is None or first_s >= before_s:
            break
        start_s = first_s - first_s % _HALF_HOUR_S
        from_s = min(start_s + _ROLL_UP_SPAN_S, before_s)
        # The lock is exclusive, so that no value is revised or erased between being read and being merged.
        with database.writing(exclusive=True) as connection:
            removed += _roll_up_span(connection=connection, site=site, start_s=start_s, end_s=from_s)
            connection.execute(update(sites).where(sites.c.site == site).values(rolled_until_s=from_s))
    return removed


def _roll_up_span(connection: Connection, site: str, start_s: int, end_s: int) -> int:
    """Replace each mergeable half hour's rows with their sums, and return the net number removed."""
    rows = without_overlaps(
        stored_rows(connection=connection, site=site, start_s=start_s - MAX_INTERVAL_S, end_s=end_s)
    )
    merged = []
    replaced = []
    for half_hour, grouped in groupby(rows, lambda row: row.start_s // _HALF_HOUR_S):
        parts = list(grouped)
        if half_hour * _HALF_HOUR_S < start_s:
            continue
        sums = _half_hour_rows(parts)
        if sums:
            merged += [{"site": site} | row for row in sums]
            replaced += [{"at_s": part.start_s, "part_channel": part.channel} for part in parts]
    if merged:
        column = intervals.c
        is_part = (
            column.site == site,
            column.start_s == bindparam("at_s"),
            column.channel == bindparam("part_channel"),
        )
        connection.execute(delete(intervals).where(*is_part), replaced)
        upsert(connection, intervals, merged)
    return len(replaced) - len(merged)


def _half_hour_rows(parts: Sequence[Row]) -> list[dict]:
    """Return one summed row for each channel, or no rows if merging would change a bill or hide a gap."""
    step_s = parts[0].duration_s
    start_s = parts[0].start_s - parts[0].start_s % _HALF_HOUR_S
    if step_s >= _HALF_HOUR_S or _HALF_HOUR_S % step_s:
        return []
    by_channel = defaultdict(list)
    for part in parts:
        by_channel[part.channel].append(part)
    channels = list(by_channel.values())
    for values in channels:
        first = values[0]
        is_whole = [value.start_s for value in values] == list(range(start_s, start_s + _HALF_HOUR_S, step_s))
        is_uniform = all(
            (value.duration_s, value.role, value.rank, value.sign)
            == (step_s, first.role, first.rank, first.sign)
            for value in values
        )
        if not is_whole or not is_uniform or first.kwh is None:
            return []
    if _imports_and_exports(channels):
        return []
    return [
        {
            "start_s": start_s,
            "channel": values[0].channel,
            "duration_s": _HALF_HOUR_S,
            "role": values[0].role,
            "sign": values[0].sign,
            "kwh": sum(value.kwh for value in values),
            # The higher rank stops the short intervals from replacing this sum if they are written again.
            "rank": values[0].rank + 1,
            "version": max(value.version for value in values),
        }
        for values in channels
    ]


def _imports_and_exports(channels: list[list[Row]]) -> bool:
    """Return whether the main meter both imports and exports, so that a sum would cancel some of each."""
    roles = [values[0].role for values in channels]
    grid_terms = end_use_terms(roles).get("grid", ())
    terms = [(index, sign) for index, sign in grid_terms if roles[index] != "controlled_load"]
    net_kwh = [
        sum(sign * channels[index][step].kwh for index, sign in terms) for step in range(len(channels[0]))
    ]
    return min(net_kwh) < 0 < max(net_kwh)
