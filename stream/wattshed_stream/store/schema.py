"""The store's tables. Any change here needs a new file in ``migrations/versions``.

A row that the engine produced has a ``version``, which rises with the position in the input log of the
record that caused it. Some rows also have a ``rank``, such as an interval value's quality. A row is replaced
by one of higher rank, or of equal rank and no lower version.

A message is stored whole as JSON in ``body``, and the other columns are for finding it. Erasing a site
deletes its rows from every table that has a ``site`` column.
"""

import hashlib
from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Dialect,
    Double,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
)

_MAX_KEY_LENGTH = 200


def as_key(text: str) -> str:
    """Return text that can be indexed, by shortening a long name and adding a hash of it.

    PostgreSQL rejects NUL characters and long index entries, and one such name must not stop the writer.
    """
    if len(text) <= _MAX_KEY_LENGTH and "\0" not in text:
        return text
    suffix = "~" + hashlib.sha256(text.encode()).hexdigest()[:16]
    return text[: _MAX_KEY_LENGTH - len(suffix)].replace("\0", "\ufffd") + suffix


class KeyText(TypeDecorator):
    """A column of short text from users, which sorts by code point in both databases."""

    impl = Text().with_variant(Text(collation="C"), "postgresql")
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return None if value is None else as_key(value)

    def coerce_compared_value(self, op: Any, value: Any) -> Any:
        return self


metadata = MetaData()


def key(name: str, kind: Any = KeyText) -> Column:
    """Return a column that is part of the primary key."""
    return Column(name, kind, primary_key=True, autoincrement=False)


def required(name: str, kind: Any) -> Column:
    return Column(name, kind, nullable=False)


def _versioned_table(name: str, *parts: Any, **options: Any) -> Table:
    return Table(name, metadata, *parts, required("version", BigInteger), **options)


def _group_table(name: str, time_column: str, *parts: Any) -> Table:
    """Return a table with a row for each time, group, feeder and partition."""
    keys = key(time_column, BigInteger), key("group_name"), key("feeder"), key("partition_id", Integer)
    return _versioned_table(name, *keys, *parts, sqlite_with_rowid=False)


#: One small row for each site, derived from its messages, for searching and sorting. The ``folded`` columns
#: are case-folded for searching. ``rolled_until_s`` is the time up to which the site's short intervals have
#: been merged into half hours.
sites = Table(
    "sites",
    metadata,
    key("site"),
    required("name", KeyText),
    required("folded_site", KeyText),
    required("folded_name", KeyText),
    required("sort_name", KeyText),
    required("group_name", KeyText),
    required("feeder", KeyText),
    required("zone", KeyText),
    required("control", Boolean),
    Column("last_reading_s", BigInteger),
    Column("step_s", Integer),
    Column("grid_kw", Double),
    Column("measured_fraction", Double),
    Column("car_probability", Double),
    Column("rolled_until_s", BigInteger),
    Index("sites_by_name", "sort_name", "site"),
)

intervals = _versioned_table(
    "intervals",
    key("site"),
    key("start_s", BigInteger),
    key("channel"),
    required("duration_s", Integer),
    required("role", Text),
    Column("kwh", Double),
    required("rank", Integer),
    # -1 if the site's settings reversed the value, and otherwise null.
    Column("sign", Integer),
    # The version of the latest withdrawal here. Nothing older is stored again.
    Column("withdrawn_version", BigInteger),
    sqlite_with_rowid=False,
)

#: Each measured value that was replaced or withdrawn, with its replacement and where that came from.
#: ``version`` and ``position`` are the replacement's, and ``new_kwh`` is null for a withdrawal.
replaced_values = Table(
    "replaced_values",
    metadata,
    key("site"),
    key("start_s", BigInteger),
    key("channel"),
    key("version", BigInteger),
    key("position", Integer),
    required("duration_s", Integer),
    required("role", Text),
    required("kwh", Double),
    required("rank", Integer),
    Column("sign", Integer),
    Column("new_kwh", Double),
    required("source", KeyText),
    required("replaced_s", BigInteger),
)

#: The work still to do on spans of the past. ``task`` is a ``HistoryTask``. A recount is of one site's
#: groups, or else of the group and feeder named. ``rebuild_number`` is set once a rebuild has taken
#: the row on.
history_tasks = _versioned_table(
    "history_tasks",
    key("id"),
    required("site", KeyText),
    required("task", Text),
    required("start_s", BigInteger),
    required("end_s", BigInteger),
    required("at_s", BigInteger),
    Column("group_name", KeyText),
    Column("feeder", KeyText),
    Column("rebuild_number", BigInteger),
    Index("history_tasks_by_site", "site"),
)

#: Whole messages about one site. ``kind`` is the message's type, and ``item`` tells apart those of a kind.
site_messages = _versioned_table(
    "site_messages",
    key("site"),
    key("kind"),
    key("item"),
    required("at_s", BigInteger),
    required("body", Text),
    Index("site_messages_by_kind", "kind", "at_s"),
    Index("site_messages_by_time", "site", "kind", "at_s"),
)

#: Whole messages that are not about one site, such as a feeder's settings.
shared_messages = _versioned_table("shared_messages", key("kind"), key("item"), required("body", Text))

alerts = _versioned_table(
    "alerts",
    key("id"),
    required("site", KeyText),
    required("kind", KeyText),
    required("severity", Integer),
    required("raised_s", BigInteger),
    Column("cleared_s", BigInteger),
    required("body", Text),
    required("rank", Integer),
    Column("acknowledged_s", BigInteger),
    Column("acknowledged_by", KeyText),
    Column("note", Text),
    Index("alerts_by_state", "cleared_s", "site", "severity"),
    Index("alerts_by_site", "site", "raised_s"),
)

#: Messages that were rejected, with the reasons.
dead_letters = _versioned_table(
    "dead_letters",
    key("id"),
    required("site", KeyText),
    required("at_s", BigInteger),
    required("body", Text),
    Column("replayed_s", BigInteger),
    Column("replayed_by", KeyText),
    Index("dead_letters_by_time", "at_s"),
    Index("dead_letters_by_site", "site"),
)

LOAD_SUMS = ("site_seconds", "grid_kwh", "load_kwh", "solar_kwh", "battery_kwh", "ev_kwh")
group_loads = _group_table(
    "group_loads", "start_s", required("duration_s", Integer), *(Column(name, Double) for name in LOAD_SUMS)
)

FORECAST_SUMS = ("grid_kwh", "load_kwh", "solar_kwh", "deviation_kwh", "variance_kwh2")
group_forecasts = _group_table(
    "group_forecasts",
    "start_s",
    required("issued_s", BigInteger),
    required("sites", Integer),
    *(Column(name, Double) for name in FORECAST_SUMS),
    required("rank", Integer),
)

group_statuses = _versioned_table(
    "group_statuses",
    key("partition_id", Integer),
    key("group_name"),
    key("feeder"),
    required("at_s", BigInteger),
    required("body", Text),
)

weather = _versioned_table(
    "weather",
    key("station"),
    key("is_forecast", Boolean),
    key("time_s", BigInteger),
    Column("temp_c", Double),
    sqlite_with_rowid=False,
)

#: A feed's forecasts, and its controlled-load prices, are stored under its name followed by these marks. No
#: feed's own name can hold a control character, so a forecast never shares a key with a final price.
FORECAST_MARK = "\x1fforecast"
CONTROLLED_LOAD_MARK = "\x1fcontrolled_load"

prices = _versioned_table(
    "prices",
    key("feed"),
    key("start_s", BigInteger),
    key("duration_s", Integer),
    Column("import_per_kwh", Double),
    Column("export_per_kwh", Double),
    # The order of price messages that share a version. Where their times overlap, the later one wins.
    required("position", Integer),
    sqlite_with_rowid=False,
)

#: The intervals that a site metered while it had a dispatch order.
deliveries = _versioned_table(
    "deliveries",
    key("site"),
    key("start_s", BigInteger),
    required("duration_s", Integer),
    Column("baseline_kwh", Double),
    Column("metered_kwh", Double),
    Index("deliveries_by_time", "start_s"),
    sqlite_with_rowid=False,
)

dispatch_events = Table(
    "dispatch_events",
    metadata,
    key("id"),
    required("start_s", BigInteger),
    required("end_s", BigInteger),
    # A counter of changes to the event or its shares. A write that read an older count is refused.
    required("turn", Integer),
    required("body", Text),
    Column("settlement", Text),
    Index("dispatch_events_by_end", "end_s"),
)

#: Each site's order for an event, and the result of its settlement in ``outcome``. ``stands_until_s`` is when
#: the order ends, or 0 if it is cancelled. ``called_hours`` is how long the site has served the event.
dispatch_shares = Table(
    "dispatch_shares",
    metadata,
    key("event"),
    key("site"),
    required("revision", Integer),
    required("is_sent", Boolean),
    required("stands_until_s", BigInteger),
    required("called_hours", Double),
    required("body", Text),
    Column("outcome", Text),
    Index("dispatch_shares_by_site", "site"),
    Index("dispatch_shares_standing", "stands_until_s"),
    Index("dispatch_shares_unsent", "is_sent"),
)

dispatch_log = Table(
    "dispatch_log",
    metadata,
    key("event"),
    key("turn", Integer),
    required("at_s", BigInteger),
    required("actor", KeyText),
    required("action", KeyText),
    required("detail", Text),
)

#: The answer that was given to each event from an OpenADR server.
openadr_events = Table(
    "openadr_events", metadata, key("id"), required("end_s", BigInteger), required("body", Text)
)

#: A hash of each erased site's id, so that replaying the log cannot restore the site.
erasures = _versioned_table("erasures", key("site_hash"))

#: Operators' choices, such as the retention periods, as JSON.
policies = Table("policies", metadata, key("name"), required("body", Text))

tokens = Table(
    "tokens",
    metadata,
    key("secret_hash"),
    required("name", KeyText),
    required("role", Text),
    required("created_s", BigInteger),
    Column("revoked_s", BigInteger),
    Index("tokens_by_name", "name", unique=True),
)

#: The dashboard's sign-in cookies. ``proof`` is a hash that ties a cookie to the token that it was made with.
sign_ins = Table(
    "sign_ins",
    metadata,
    key("secret_hash"),
    required("token_name", KeyText),
    required("proof", Text),
    required("expires_s", BigInteger),
)

#: The audit log of changes made by operators.
actions = Table(
    "actions",
    metadata,
    key("id"),
    required("at_s", BigInteger),
    required("actor", KeyText),
    required("action", KeyText),
    required("subject", KeyText),
    required("site", KeyText),
    Index("actions_by_time", "at_s"),
)
