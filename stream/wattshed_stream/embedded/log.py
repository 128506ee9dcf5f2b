"""The input log and its checkpoints in one SQLite file.

A record's offset is its position in the log. A checkpoint is the engine's state at one offset, stored as
chunks of bytes and a manifest that describes them. A dead letter is a rejected message, kept with the reason.
"""

import sqlite3
import threading
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from wattshed_common.errors import FormatVersionError, InputError
from wattshed_common.messages.readings import DeadLetter
from wattshed_common.messages.wire import Input
from wattshed_stream.engine import SnapshotError
from wattshed_stream.log.checkpoint import (
    CHECKPOINTS_KEPT,
    Checkpoint,
    Manifest,
    decode_manifest,
    encode_manifest,
    newest_first,
)
from wattshed_stream.log.crash_guard import Note
from wattshed_stream.log.records import LogUnavailableError, pack, pack_inputs

FORMAT = 1
#: With this many bytes waiting for the engine, ``append`` blocks until the engine catches up.
MAX_BACKLOG_BYTES = 2**24
_APPEND_TIMEOUT_S = 15.0
#: The number in the SQLite file's header that marks it as a Wattshed log. It is "WSLG" in ASCII.
_APPLICATION_ID = 0x57534C47
_SCHEMA = f"""
BEGIN;
CREATE TABLE records (
    position INTEGER PRIMARY KEY, written_ms INTEGER NOT NULL, is_refused INTEGER NOT NULL, body BLOB NOT NULL
);
CREATE TABLE checkpoints (id TEXT PRIMARY KEY, manifest BLOB NOT NULL);
CREATE TABLE chunks (id TEXT NOT NULL, number INTEGER NOT NULL, body BLOB NOT NULL, PRIMARY KEY (id, number));
PRAGMA application_id={_APPLICATION_ID};
PRAGMA user_version={FORMAT};
COMMIT;
"""


class LogRecord(NamedTuple):
    """One row of the log. ``body`` is a JSON array of messages."""

    offset: int
    written_ms: int
    #: True if the body has dead letters on their way to the store, and not inputs.
    holds_dead_letters: bool
    body: bytes


class SqliteLog:
    """An ``InputLog`` in a SQLite file. Threads may share it, but only one process can have it open."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            path.touch(mode=0o600)
        self._changed = threading.Condition()
        self._backlog_bytes = 0
        try:
            self._database = sqlite3.connect(path, timeout=1, check_same_thread=False)
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot open this log: {error}") from None
        try:
            self._prepare()
            self.end_offset: int = self._scalar("SELECT coalesce(max(position) + 1, 0) FROM records")
        except sqlite3.Error as error:
            self.close()
            is_locked = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            cause = "another wattshed is using it; give each its own --data" if is_locked else error
            raise InputError(f"{path}: cannot open this log: {cause}") from None
        except BaseException:
            self.close()
            raise

    def _prepare(self) -> None:
        self._database.execute("PRAGMA locking_mode=EXCLUSIVE")
        is_new = not self._scalar("SELECT count(*) FROM sqlite_master")
        if not is_new and self._scalar("PRAGMA application_id") != _APPLICATION_ID:
            raise InputError(f"{self.path}: this database is not a Wattshed log")
        written_format = self._scalar("PRAGMA user_version")
        if written_format > FORMAT:
            raise FormatVersionError(
                f"{self.path} has format {written_format}, and this release reads {FORMAT}; upgrade it"
            )
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "secure_delete=ON"):
            self._database.execute(f"PRAGMA {pragma}")
        self._database.executescript(_SCHEMA if is_new else "BEGIN EXCLUSIVE; COMMIT;")
        # A log of release 0.1.0 lacks this table, and is otherwise the same.
        self._database.execute("CREATE TABLE IF NOT EXISTS notes (key TEXT PRIMARY KEY, value BLOB NOT NULL)")

    def _scalar(self, query: str) -> int:
        return self._database.execute(query).fetchone()[0]

    def close(self) -> None:
        with self._changed:
            self._database.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._changed, self._database:
                yield self._database
        except sqlite3.Error as error:
            raise LogUnavailableError(f"{self.path}: {error}") from None

    def append(self, inputs: Sequence[Input], dead_letters: Sequence[DeadLetter] = ()) -> None:
        """Return once the messages are on disk, or raise ``LogUnavailableError``."""
        # Each body is paired with whether it holds dead letters.
        bodies = [(True, body) for body in pack(dead_letters)]
        bodies += [(False, body) for body in pack_inputs(inputs)]
        with self._changed:
            if not self._changed.wait_for(lambda: self._backlog_bytes < MAX_BACKLOG_BYTES, _APPEND_TIMEOUT_S):
                raise LogUnavailableError("the engine is too far behind to take more")
            written_ms = int(time.time() * 1000)
            rows = [(self.end_offset + index, written_ms, *body) for index, body in enumerate(bodies)]
            with self._transaction() as database:
                database.executemany("INSERT INTO records VALUES (?, ?, ?, ?)", rows)
            self.end_offset += len(rows)
            self._backlog_bytes += sum(len(body) for _, body in bodies)
            self._changed.notify_all()

    def read(self, offset: int, limit: int, wait_s: float) -> list[LogRecord]:
        """Return up to ``limit`` records from ``offset``, waiting up to ``wait_s`` if there are none."""
        with self._changed:
            self._changed.wait_for(lambda: self.end_offset > offset, wait_s)
            query = "SELECT * FROM records WHERE position >= ? ORDER BY position LIMIT ?"
            with self._transaction() as database:
                records = [LogRecord(*row) for row in database.execute(query, (offset, limit))]
            self._backlog_bytes = max(0, self._backlog_bytes - sum(len(record.body) for record in records))
            self._changed.notify_all()
        return records

    def first_offset(self) -> int:
        """Return the offset of the first record that has not been trimmed."""
        with self._transaction():
            return self._scalar("SELECT coalesce(max(position) + 1, 0) FROM records WHERE written_ms = 0")

    def notes(self) -> dict[str, bytes]:
        """Return the notes by which a message that keeps killing the process is found and set aside."""
        with self._transaction() as database:
            return dict(database.execute("SELECT key, value FROM notes"))

    def write_note(self, note: Note) -> None:
        with self._transaction() as database:
            database.execute("INSERT OR REPLACE INTO notes VALUES (?, ?)", note)

    def manifests(self) -> list[Manifest]:
        """Return the undamaged manifests, newest first."""
        with self._transaction() as database:
            stored = database.execute("SELECT manifest FROM checkpoints").fetchall()
        undamaged = []
        for (manifest,) in stored:
            try:
                undamaged.append(decode_manifest(manifest))
            except SnapshotError:
                continue
        return newest_first(undamaged)

    def read_checkpoint(self, manifest: Manifest) -> Checkpoint:
        with self._transaction() as database:
            rows = database.execute("SELECT body FROM chunks WHERE id = ? ORDER BY number", (manifest.id,))
            return Checkpoint(manifest, [body for (body,) in rows])

    def write_checkpoint(self, checkpoint: Checkpoint, damaged: Collection[str] = ()) -> None:
        """Store a checkpoint, and delete the older checkpoints and records that are no longer needed."""
        manifest, chunks = checkpoint
        kept = [manifest, *(older for older in self.manifests() if older.id not in damaged)][
            :CHECKPOINTS_KEPT
        ]
        with self._transaction() as database:
            rows = ((manifest.id, number, chunk) for number, chunk in enumerate(chunks))
            database.executemany("INSERT INTO chunks VALUES (?, ?, ?)", rows)
            database.execute(
                "INSERT INTO checkpoints VALUES (?, ?)", (manifest.id, encode_manifest(manifest))
            )
            ids = [kept_manifest.id for kept_manifest in kept]
            for table in ("checkpoints", "chunks"):
                database.execute(f"DELETE FROM {table} WHERE id NOT IN ({','.join('?' * len(ids))})", ids)
            if len(kept) == CHECKPOINTS_KEPT:
                self._trim(kept[-1].offset)
        with self._transaction() as database:
            # Empty SQLite's write-ahead file, which still holds copies of the deleted rows. They may include
            # the data of a site that has been erased.
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _trim(self, offset: int) -> None:
        self._database.execute("DELETE FROM records WHERE position < ?", (offset,))
        # Leave an empty record with a time of 0 as a marker, so that the log's end offset is not lost.
        self._database.execute("INSERT INTO records VALUES (?, 0, 0, ?)", (offset - 1, b"[]"))
