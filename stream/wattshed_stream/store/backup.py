"""Back up a store while it is in use, and restore it to either kind of database.

A backup is gzipped JSON lines. The first line is a header. Each table then has an object with its name and
columns, followed by an array for each row. The last line is an object with the count of rows.
"""

import gzip
import os
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
from sqlalchemy import Connection, MetaData, Table, exc, func, insert, select

from wattshed_common.errors import FormatVersionError, InputError
from wattshed_stream.store.database import Database
from wattshed_stream.store.migrations import REVISIONS, require_known, revision_of, upgrade

_FORMAT = 1
_ROWS_PER_BATCH = 5000
#: The schema's revision goes in the backup's header instead, and sign-ins are short-lived secrets.
_EXCLUDED_TABLES = ("alembic_version", "sign_ins")


class _Header(msgspec.Struct):
    wattshed_backup: int
    revision: str = ""
    #: The highest ``version`` of any row. The store replaces a row only with one whose version is at least as
    #: high.
    highest_version: int = 0


class _Section(msgspec.Struct, omit_defaults=True):
    table: str = ""
    columns: list[str] = []
    #: This is set only in the backup's last line.
    rows: int | None = None


_decode_line = msgspec.json.Decoder(_Section | list[Any]).decode


def _tables(connection: Connection) -> dict[str, Table]:
    """Return the tables as they are in this database, whose schema may be an older revision."""
    found = MetaData()
    found.reflect(connection)
    return {name: table for name, table in sorted(found.tables.items()) if name not in _EXCLUDED_TABLES}


def back_up(database: Database, path: Path) -> int:
    """Write a consistent copy of the store, and return the count of rows.

    The file appears only once it is complete.
    """
    if path.exists():
        raise InputError(f"{path}: already exists, and a backup never replaces a file")
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, partial = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
    try:
        with open(descriptor, "wb") as file, database.reading() as connection:
            with gzip.GzipFile(filename="", mode="wb", compresslevel=4, fileobj=file) as packed:
                count = _write_tables(connection, database.name, packed)
            file.flush()
            os.fsync(descriptor)
        os.replace(partial, path)
    finally:
        Path(partial).unlink(missing_ok=True)
    return count


def _write_tables(connection: Connection, database_name: str, file: gzip.GzipFile) -> int:
    revision = revision_of(connection)
    if revision is None:
        raise InputError(f"{database_name}: there is no store here")
    require_known(revision, database_name)
    tables = _tables(connection)
    versions = [
        connection.scalar(select(func.max(table.c.version)))
        for table in tables.values()
        if "version" in table.c
    ]
    encode_lines = msgspec.json.Encoder().encode_lines
    highest_version = max(version or 0 for version in versions)
    file.write(encode_lines([_Header(_FORMAT, revision, highest_version)]))
    count = 0
    for name, table in tables.items():
        file.write(encode_lines([_Section(str(name), [str(column.name) for column in table.c])]))
        query = select(table).execution_options(yield_per=_ROWS_PER_BATCH)
        for rows in connection.execute(query).partitions():
            file.write(encode_lines(map(tuple, rows)))
            count += len(rows)
    file.write(encode_lines([_Section(rows=count)]))
    return count


def restore(database: Database, path: Path) -> int:
    """Load a backup into an empty database in one transaction, and return the count of rows."""
    try:
        with gzip.open(path, "rb") as file, database.writing(exclusive=True) as connection:
            header = msgspec.json.decode(file.readline(1000), type=_Header)
            if header.wattshed_backup > _FORMAT:
                raise FormatVersionError(f"{path} is a backup of a later format; upgrade Wattshed")
            require_known(header.revision, str(path))
            if revision_of(connection) is not None:
                raise InputError(
                    f"{database.name}: already holds a store; restore to a new folder or database"
                )
            upgrade(connection, header.revision)
            count = _load_tables(connection, map(_decode_line, file), header.highest_version)
            upgrade(connection, REVISIONS[-1])
    except (
        gzip.BadGzipFile,
        zlib.error,
        EOFError,
        msgspec.DecodeError,
        exc.StatementError,
        _DamagedBackupError,
    ) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: not a whole Wattshed backup ({cause}); nothing was restored") from None
    return count


class _DamagedBackupError(Exception):
    """The backup's lines do not fit together."""


def _load_tables(connection: Connection, lines: Iterator[_Section | list], highest_version: int) -> int:
    tables = _tables(connection)
    section = _Section()
    count = 0
    pending: list[dict] = []
    for line in lines:
        if pending and (isinstance(line, _Section) or len(pending) == _ROWS_PER_BATCH):
            connection.execute(insert(tables[section.table]), pending)
            pending = []
        if isinstance(line, _Section):
            section = line
            continue
        if section.table not in tables or len(line) != len(section.columns):
            raise _DamagedBackupError(f"row {count + 1} fits no table")
        row = dict(zip(section.columns, line, strict=True))
        # A row's version comes from a position in the input log, and a new log counts from the start again.
        # Make the restored versions negative, keeping their order, so that new rows count as newer.
        for name in ("version", "withdrawn_version"):
            if row.get(name) is not None:
                row[name] -= highest_version + 1
        pending.append(row)
        count += 1
    if section.rows != count:
        raise _DamagedBackupError(f"it stops after {count} rows")
    return count
