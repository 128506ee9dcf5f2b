"""Alembic migrations. A revision is the four digits that begin its file's name in ``versions``."""

import threading
from pathlib import Path

from sqlalchemy import Connection, inspect, text

from wattshed_common.errors import FormatVersionError
from wattshed_stream.store.database import Database

_FOLDER = Path(__file__).parent
#: Only one migration may run at a time, because Alembic keeps a migration's state in module globals.
_MIGRATION_LOCK = threading.Lock()
REVISIONS = sorted(path.name[:4] for path in (_FOLDER / "versions").glob("[0-9][0-9][0-9][0-9]_*.py"))


def revision_of(connection: Connection) -> str | None:
    """Return the database's schema revision, or ``None`` if it holds no store."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version"))


def require_known(revision: str | None, place: str) -> None:
    """Raise ``FormatVersionError``, naming ``place``, if the revision is from a later release."""
    if revision is not None and revision not in REVISIONS:
        raise FormatVersionError(
            f"{place} has store format {revision}, and this release reads up to {REVISIONS[-1]}; "
            "upgrade Wattshed"
        )


def upgrade(connection: Connection, revision: str) -> None:
    """Run the migrations up to ``revision``, within the connection's transaction."""
    # Alembic is slow to import, and is needed only when the schema changes.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
    with _MIGRATION_LOCK:
        command.upgrade(config, revision)


def migrate(database: Database) -> str | None:
    """Bring the database up to date in one transaction, and return the revision it had."""
    with database.reading() as connection:
        revision = revision_of(connection)
    require_known(revision, database.name)
    if revision != REVISIONS[-1]:
        with database.writing(exclusive=True) as connection:
            upgrade(connection, REVISIONS[-1])
    return revision
