"""Create the store's first tables, which ``wattshed_stream.store.schema`` describes."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

#: Text that sorts by code point in both databases. PostgreSQL calls that order "C".
KEY = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "sites",
        sa.Column("site", KEY, primary_key=True),
        sa.Column("name", KEY, nullable=False),
        sa.Column("folded_site", KEY, nullable=False),
        sa.Column("folded_name", KEY, nullable=False),
        sa.Column("sort_name", KEY, nullable=False),
        sa.Column("group_name", KEY, nullable=False),
        sa.Column("feeder", KEY, nullable=False),
        sa.Column("zone", KEY, nullable=False),
        sa.Column("control", sa.Boolean, nullable=False),
        sa.Column("last_reading_s", sa.BigInteger),
        sa.Column("step_s", sa.Integer),
        sa.Column("grid_kw", sa.Double),
        sa.Column("measured_fraction", sa.Double),
        sa.Column("car_probability", sa.Double),
        sa.Column("rolled_until_s", sa.BigInteger),
        sa.Index("sites_by_name", "sort_name", "site"),
    )
    op.create_table(
        "intervals",
        sa.Column("site", KEY, primary_key=True),
        sa.Column("start_s", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("channel", KEY, primary_key=True),
        sa.Column("duration_s", sa.Integer, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("kwh", sa.Double),
        sa.Column("rank", sa.Integer, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "site_messages",
        sa.Column("site", KEY, primary_key=True),
        sa.Column("kind", KEY, primary_key=True),
        sa.Column("item", KEY, primary_key=True),
        sa.Column("at_s", sa.BigInteger, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Index("site_messages_by_kind", "kind", "at_s"),
        sa.Index("site_messages_by_time", "site", "kind", "at_s"),
    )
    op.create_table(
        "shared_messages",
        sa.Column("kind", KEY, primary_key=True),
        sa.Column("item", KEY, primary_key=True),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "alerts",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("site", KEY, nullable=False),
        sa.Column("kind", KEY, nullable=False),
        sa.Column("severity", sa.Integer, nullable=False),
        sa.Column("raised_s", sa.BigInteger, nullable=False),
        sa.Column("cleared_s", sa.BigInteger),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("rank", sa.Integer, nullable=False),
        sa.Column("acknowledged_s", sa.BigInteger),
        sa.Column("acknowledged_by", KEY),
        sa.Column("note", sa.Text),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Index("alerts_by_site", "site", "raised_s"),
        sa.Index("alerts_by_state", "cleared_s", "site", "severity"),
    )
    op.create_table(
        "dead_letters",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("site", KEY, nullable=False),
        sa.Column("at_s", sa.BigInteger, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Index("dead_letters_by_site", "site"),
        sa.Index("dead_letters_by_time", "at_s"),
    )
    op.create_table(
        "group_loads",
        sa.Column("start_s", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("group_name", KEY, primary_key=True),
        sa.Column("feeder", KEY, primary_key=True),
        sa.Column("partition_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("duration_s", sa.Integer, nullable=False),
        sa.Column("site_seconds", sa.Double),
        sa.Column("grid_kwh", sa.Double),
        sa.Column("load_kwh", sa.Double),
        sa.Column("solar_kwh", sa.Double),
        sa.Column("battery_kwh", sa.Double),
        sa.Column("ev_kwh", sa.Double),
        sa.Column("version", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "group_forecasts",
        sa.Column("start_s", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("group_name", KEY, primary_key=True),
        sa.Column("feeder", KEY, primary_key=True),
        sa.Column("partition_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("issued_s", sa.BigInteger, nullable=False),
        sa.Column("sites", sa.Integer, nullable=False),
        sa.Column("grid_kwh", sa.Double),
        sa.Column("load_kwh", sa.Double),
        sa.Column("solar_kwh", sa.Double),
        sa.Column("deviation_kwh", sa.Double),
        sa.Column("variance_kwh2", sa.Double),
        sa.Column("rank", sa.Integer, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "group_statuses",
        sa.Column("partition_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("group_name", KEY, primary_key=True),
        sa.Column("feeder", KEY, primary_key=True),
        sa.Column("at_s", sa.BigInteger, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "weather",
        sa.Column("station", KEY, primary_key=True),
        sa.Column("is_forecast", sa.Boolean, primary_key=True),
        sa.Column("time_s", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("temp_c", sa.Double),
        sa.Column("version", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "prices",
        sa.Column("feed", KEY, primary_key=True),
        sa.Column("start_s", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("duration_s", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("import_per_kwh", sa.Double),
        sa.Column("export_per_kwh", sa.Double),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("version", sa.BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "erasures",
        sa.Column("site_hash", KEY, primary_key=True),
        sa.Column("version", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "policies",
        sa.Column("name", KEY, primary_key=True),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_table(
        "tokens",
        sa.Column("secret_hash", KEY, primary_key=True),
        sa.Column("name", KEY, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("created_s", sa.BigInteger, nullable=False),
        sa.Column("revoked_s", sa.BigInteger),
        sa.Index("tokens_by_name", "name", unique=True),
    )
    op.create_table(
        "sign_ins",
        sa.Column("secret_hash", KEY, primary_key=True),
        sa.Column("token_name", KEY, nullable=False),
        sa.Column("proof", sa.Text, nullable=False),
        sa.Column("expires_s", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "actions",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("at_s", sa.BigInteger, nullable=False),
        sa.Column("actor", KEY, nullable=False),
        sa.Column("action", KEY, nullable=False),
        sa.Column("subject", KEY, nullable=False),
        sa.Column("site", KEY, nullable=False),
        sa.Index("actions_by_time", "at_s"),
    )
