"""Connections and transactions that behave alike on SQLite and PostgreSQL."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Table, create_engine, event, exc, func, make_url, select
from sqlalchemy.dialects import postgresql, sqlite

from wattshed_common.errors import InputError, WattshedError
from wattshed_common.runtime.secrets import read_secret

#: How many site ids go in one SQL ``IN`` list, to stay under the databases' limits on parameters.
SITES_PER_QUERY = 500
#: The id of PostgreSQL's advisory lock for writers. It is "wattshed" in ASCII.
_WRITERS_LOCK_ID = 0x7761747473686564
_BUSY_TIMEOUT_S = 60
_WAL_RETRIES = 100
_WAL_RETRY_S = 0.02
_EXPECTED_LOCATION = "expected a file path, sqlite:///PATH or postgresql://USER@HOST/DATABASE"


class StoreUnavailable(WattshedError):
    """The database cannot be reached or used just now. The same call may be tried again."""


def store_location(data_dir: Path, url: str | None = None) -> str | Path:
    """Return the URL given with ``--store``, or else the path of the store in the data folder."""
    return url or data_dir / "store.sqlite3"


def parse_location(location: str | Path) -> URL:
    """Convert a file path or database URL to a SQLAlchemy URL."""
    if isinstance(location, Path) or "://" not in location:
        return URL.create("sqlite", database=str(location))
    try:
        url = make_url(location)
    except (exc.ArgumentError, ValueError):
        # The error does not repeat the URL, because it may hold a password.
        raise InputError(f"the store's URL cannot be read; {_EXPECTED_LOCATION}") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    raise InputError(f"this {url.get_backend_name()} URL cannot hold a store; {_EXPECTED_LOCATION}")


def insert_into(connection: Connection, table: Table) -> Any:
    """Return an INSERT that supports ``on_conflict_do_update`` and ``on_conflict_do_nothing``."""
    return (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)


def _prepare_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    # We begin transactions ourselves. The driver would begin them late, and never for reads or schema
    # changes.
    connection.isolation_level = None
    # Turning on the write-ahead log (WAL) does not wait for a lock, so retry in case another process is
    # opening the same file.
    for tries_left in range(_WAL_RETRIES, -1, -1):
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            break
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or not tries_left:
                raise
            time.sleep(_WAL_RETRY_S)
    for pragma in ("synchronous=FULL", "secure_delete=ON", "cache_size=-16000"):
        connection.execute(f"PRAGMA {pragma}")


class Database:
    """A pool of connections to a SQLite file or a PostgreSQL database."""

    def __init__(self, location: str | Path) -> None:
        url = parse_location(location)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        # SQLite waits for its own lock by polling, which lets a busy writer starve the others.
        self._writer_lock: AbstractContextManager = threading.Lock() if self.is_sqlite else nullcontext()
        options: dict[str, Any] = {"hide_parameters": True, "pool_size": 8, "max_overflow": 32}
        if self.is_sqlite:
            self.name = str(url.database)
            Path(self.name).parent.mkdir(parents=True, exist_ok=True)
            if not os.path.exists(self.name):
                Path(self.name).touch(mode=0o600)
            self.engine = create_engine(url, connect_args={"timeout": _BUSY_TIMEOUT_S}, **options)
            event.listen(self.engine, "connect", _prepare_sqlite)
        else:
            self.name = url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)
            url = url.set(query={"connect_timeout": "10", **url.query})
            url = url.set(password=url.password or read_secret("WATTSHED_STORE_PASSWORD"))
            self.engine = create_engine(url, pool_pre_ping=True, **options)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """Open a transaction that sees the database as it was at one moment."""
        with self._connection() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self, exclusive: bool = False) -> Iterator[Connection]:
        """Open a transaction that commits on leaving.

        If it is ``exclusive``, no other writer runs at the same time.
        """
        with self._writer_lock, self._connection() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                lock = func.pg_advisory_xact_lock if exclusive else func.pg_advisory_xact_lock_shared
                # The timeout stops a stalled writer from holding its locks indefinitely.
                timeout = func.set_config("idle_in_transaction_session_timeout", "30s", True)
                connection.execute(select(timeout, lock(_WRITERS_LOCK_ID)))
            yield connection
            connection.commit()

    def truncate_write_ahead_log(self) -> None:
        """Empty SQLite's write-ahead file, which still holds the pages of deleted rows."""
        if self.is_sqlite:
            with self._writer_lock, self._connection() as connection:
                connection.exec_driver_sql("PRAGMA busy_timeout=2000")
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
                connection.exec_driver_sql(f"PRAGMA busy_timeout={_BUSY_TIMEOUT_S * 1000}")

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _connection(self) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except (exc.IntegrityError, exc.DataError, exc.ProgrammingError):
            raise
        except (exc.DBAPIError, exc.TimeoutError) as error:
            cause = " ".join(str(getattr(error, "orig", error)).split())
            raise StoreUnavailable(f"{self.name}: {cause}") from error
