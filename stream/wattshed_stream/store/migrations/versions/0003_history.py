"""Add the audit trail of replaced values, the queue of work on the past, and the sign of each value.

``wattshed_stream.store.schema`` describes the tables and their columns.
"""

import json

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

#: Text that sorts by code point in both databases. PostgreSQL calls that order "C".
KEY = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column("intervals", sa.Column("sign", sa.Integer))
    op.add_column("intervals", sa.Column("withdrawn_version", sa.BigInteger))
    op.add_column("dead_letters", sa.Column("replayed_s", sa.BigInteger))
    op.add_column("dead_letters", sa.Column("replayed_by", KEY))
    op.create_table(
        "replaced_values",
        sa.Column("site", KEY, primary_key=True),
        sa.Column("start_s", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("channel", KEY, primary_key=True),
        sa.Column("version", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("duration_s", sa.Integer, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("kwh", sa.Double, nullable=False),
        sa.Column("rank", sa.Integer, nullable=False),
        sa.Column("sign", sa.Integer),
        sa.Column("new_kwh", sa.Double),
        sa.Column("source", KEY, nullable=False),
        sa.Column("replaced_s", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "history_tasks",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("site", KEY, nullable=False),
        sa.Column("task", sa.Text, nullable=False),
        sa.Column("start_s", sa.BigInteger, nullable=False),
        sa.Column("end_s", sa.BigInteger, nullable=False),
        sa.Column("at_s", sa.BigInteger, nullable=False),
        sa.Column("group_name", KEY),
        sa.Column("feeder", KEY),
        sa.Column("rebuild_number", sa.BigInteger),
        sa.Column("version", sa.BigInteger, nullable=False),
        sa.Index("history_tasks_by_site", "site"),
    )
    _mark_reversed_values()


def _mark_reversed_values() -> None:
    """Take every value of a channel that the settings reverse to have been reversed.

    Earlier formats did not record this. Marking them all means that no later rebuild reverses one again.
    """
    connection = op.get_bind()
    stored_settings = sa.text("SELECT site, body FROM site_messages WHERE kind = 'site_settings'")
    mark = sa.text("UPDATE intervals SET sign = -1 WHERE site = :site AND channel = :channel")
    for site, body in connection.execute(stored_settings).all():
        for channel, settings in json.loads(body).get("channels", {}).items():
            if settings.get("sign") == -1 and "\0" not in channel:
                connection.execute(mark, {"site": site, "channel": channel})
