"""The tables. A change here needs a new file in ``migrations/versions``.

A row that comes from the log has a ``version``, its offset there, and may have a ``rank`` that
outweighs it. A message is kept whole, as JSON, in ``body``; the other columns are for finding it.
Erasing a site empties every table that has a ``site`` column.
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

_LONGEST_KEY = 200


def as_key(text: str) -> str:
    """PostgreSQL refuses NUL and long index entries, and one such name must not stop the writer."""
    if len(text) <= _LONGEST_KEY and "\0" not in text:
        return text
    digest = hashlib.sha256(text.encode()).hexdigest()[:16]
    return text[: _LONGEST_KEY - 17].replace("\0", "\ufffd") + "~" + digest


class Key(TypeDecorator):
    """Short text from users, which sorts by code point in both databases."""

    impl = Text().with_variant(Text(collation="C"), "postgresql")
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return None if value is None else as_key(value)

    def coerce_compared_value(self, op: Any, value: Any) -> Any:
        return self


metadata = MetaData()


def key(name: str, kind: Any = Key) -> Column:
    return Column(name, kind, primary_key=True, autoincrement=False)


def required(name: str, kind: Any) -> Column:
    return Column(name, kind, nullable=False)


def _logged(name: str, *parts: Any, **options: Any) -> Table:
    return Table(name, metadata, *parts, required("version", BigInteger), **options)


def _grouped(name: str, time_column: str, *parts: Any) -> Table:
    keys = key(time_column, BigInteger), key("group_name"), key("feeder"), key("partition_id", Integer)
    return _logged(name, *keys, *parts, sqlite_with_rowid=False)


#: One narrow row a site, derived from its messages, for searching and sorting.
sites = Table(
    "sites",
    metadata,
    key("site"),
    required("name", Key),
    required("folded_site", Key),
    required("folded_name", Key),
    required("sort_name", Key),
    required("group_name", Key),
    required("feeder", Key),
    required("zone", Key),
    required("control", Boolean),
    Column("last_reading_s", BigInteger),
    Column("step_s", Integer),
    Column("grid_kw", Double),
    Column("measured_fraction", Double),
    Column("car_probability", Double),
    Column("rolled_until_s", BigInteger),
    Index("sites_by_name", "sort_name", "site"),
)

intervals = _logged(
    "intervals",
    key("site"),
    key("start_s", BigInteger),
    key("channel"),
    required("duration_s", Integer),
    required("role", Text),
    Column("kwh", Double),
    required("rank", Integer),
    sqlite_with_rowid=False,
)

site_messages = _logged(
    "site_messages",
    key("site"),
    key("kind"),
    key("item"),
    required("at_s", BigInteger),
    required("body", Text),
    Index("site_messages_by_kind", "kind", "at_s"),
    Index("site_messages_by_time", "site", "kind", "at_s"),
)

shared_messages = _logged("shared_messages", key("kind"), key("item"), required("body", Text))

alerts = _logged(
    "alerts",
    key("id"),
    required("site", Key),
    required("kind", Key),
    required("severity", Integer),
    required("raised_s", BigInteger),
    Column("cleared_s", BigInteger),
    required("body", Text),
    required("rank", Integer),
    Column("acknowledged_s", BigInteger),
    Column("acknowledged_by", Key),
    Column("note", Text),
    Index("alerts_by_state", "cleared_s", "site", "severity"),
    Index("alerts_by_site", "site", "raised_s"),
)

dead_letters = _logged(
    "dead_letters",
    key("id"),
    required("site", Key),
    required("at_s", BigInteger),
    required("body", Text),
    Index("dead_letters_by_time", "at_s"),
    Index("dead_letters_by_site", "site"),
)

LOAD_SUMS = ("site_seconds", "grid_kwh", "load_kwh", "solar_kwh", "battery_kwh", "ev_kwh")
group_loads = _grouped(
    "group_loads", "start_s", required("duration_s", Integer), *(Column(name, Double) for name in LOAD_SUMS)
)

FORECAST_SUMS = ("grid_kwh", "load_kwh", "solar_kwh", "deviation_kwh", "variance_kwh2")
group_forecasts = _grouped(
    "group_forecasts",
    "start_s",
    required("issued_s", BigInteger),
    required("sites", Integer),
    *(Column(name, Double) for name in FORECAST_SUMS),
    required("rank", Integer),
)

group_statuses = _logged(
    "group_statuses",
    key("partition_id", Integer),
    key("group_name"),
    key("feeder"),
    required("at_s", BigInteger),
    required("body", Text),
)

weather = _logged(
    "weather",
    key("station"),
    key("is_forecast", Boolean),
    key("time_s", BigInteger),
    Column("temp_c", Double),
    sqlite_with_rowid=False,
)

prices = _logged(
    "prices",
    key("feed"),
    key("start_s", BigInteger),
    key("duration_s", Integer),
    Column("import_per_kwh", Double),
    Column("export_per_kwh", Double),
    # Orders the messages of one version, since a later one replaces the spans it covers.
    required("position", Integer),
    sqlite_with_rowid=False,
)

#: Each interval that a site metered while it held a dispatch order.
deliveries = _logged(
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
    # Counts every change to the event or its shares, so that of two writers only one succeeds.
    required("turn", Integer),
    required("body", Text),
    Column("settlement", Text),
    Index("dispatch_events_by_end", "end_s"),
)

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
    required("actor", Key),
    required("action", Key),
    required("detail", Text),
)

#: What was answered to each event of an OpenADR VTN.
openadr_events = Table(
    "openadr_events", metadata, key("id"), required("end_s", BigInteger), required("body", Text)
)

erasures = _logged("erasures", key("site_hash"))

#: What operators have chosen, as JSON.
policies = Table("policies", metadata, key("name"), required("body", Text))

tokens = Table(
    "tokens",
    metadata,
    key("secret_hash"),
    required("name", Key),
    required("role", Text),
    required("created_s", BigInteger),
    Column("revoked_s", BigInteger),
    Index("tokens_by_name", "name", unique=True),
)

sign_ins = Table(
    "sign_ins",
    metadata,
    key("secret_hash"),
    required("token_name", Key),
    required("proof", Text),
    required("expires_s", BigInteger),
)

actions = Table(
    "actions",
    metadata,
    key("id"),
    required("at_s", BigInteger),
    required("actor", Key),
    required("action", Key),
    required("subject", Key),
    required("site", Key),
    Index("actions_by_time", "at_s"),
)
