"""Add the tables for dispatch events, their orders, deliveries and logs, and for OpenADR answers.

``wattshed_stream.store.schema`` describes the tables and their columns.
"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

#: Text that sorts by code point in both databases. PostgreSQL calls that order "C".
KEY = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "deliveries",
        sa.Column("site", KEY, primary_key=True),
        sa.Column("start_s", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("duration_s", sa.Integer, nullable=False),
        sa.Column("baseline_kwh", sa.Double),
        sa.Column("metered_kwh", sa.Double),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Index("deliveries_by_time", "start_s"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "dispatch_events",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("start_s", sa.BigInteger, nullable=False),
        sa.Column("end_s", sa.BigInteger, nullable=False),
        sa.Column("turn", sa.Integer, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("settlement", sa.Text),
        sa.Index("dispatch_events_by_end", "end_s"),
    )
    op.create_table(
        "dispatch_shares",
        sa.Column("event", KEY, primary_key=True),
        sa.Column("site", KEY, primary_key=True),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("is_sent", sa.Boolean, nullable=False),
        sa.Column("stands_until_s", sa.BigInteger, nullable=False),
        sa.Column("called_hours", sa.Double, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("outcome", sa.Text),
        sa.Index("dispatch_shares_by_site", "site"),
        sa.Index("dispatch_shares_standing", "stands_until_s"),
        sa.Index("dispatch_shares_unsent", "is_sent"),
    )
    op.create_table(
        "dispatch_log",
        sa.Column("event", KEY, primary_key=True),
        sa.Column("turn", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("at_s", sa.BigInteger, nullable=False),
        sa.Column("actor", KEY, nullable=False),
        sa.Column("action", KEY, nullable=False),
        sa.Column("detail", sa.Text, nullable=False),
    )
    op.create_table(
        "openadr_events",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("end_s", sa.BigInteger, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
    )
