"""Replay a plain readings file as if its sites' monitors were sending it."""

import hashlib
import logging
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing
from itertools import groupby, islice
from operator import attrgetter
from pathlib import Path

from wattshed_common.errors import InputError
from wattshed_common.messages.base import QUALITIES, role_from_name
from wattshed_common.messages.readings import Reading
from wattshed_edge.sources.base import Batch, Source
from wattshed_edge.sources.plain_file import FileRow, read_rows

log = logging.getLogger(__name__)

_MAX_BATCH_READINGS = 250
#: The replay pauses while this many readings are unconfirmed.
_MAX_BACKLOG = 20_000


class FileReplay(Source):
    """A source that sends a file's readings in time order, as fast as the service confirms them.

    Its progress is saved in the agent's spool (its queue on disk), so a second run with the same spool
    resumes where the first one stopped.

    With ``paced``, each reading waits until the clock has passed its end. The whole file is checked first,
    so nothing is sent from an invalid one. It is sorted on disk, so a large file needs little memory.
    """

    can_wait = True

    def __init__(self, path: str | Path, *, paced: bool = False) -> None:
        self._path = Path(path)
        self._paced = paced
        # An empty name gives a temporary database on disk. Its cache is limited to 256 KiB.
        self._db = sqlite3.connect("", check_same_thread=False)
        self._db.execute("PRAGMA cache_size = -256")
        try:
            self._load()
            self._refuse_conflicts()
        except sqlite3.OperationalError as error:
            raise InputError(f"{path}: no room to sort it in the temporary folder: {error}") from None
        super().__init__([site for (site,) in self._db.execute("SELECT DISTINCT site FROM rows")])
        if not self.sites:
            raise InputError(f"{path}: there are no readings in it")
        with self._path.open("rb") as file:
            self._cursor_name = f"replay/{hashlib.file_digest(file, 'sha256').hexdigest()}"
        self._played = 0
        self._readings = self._in_time_order()
        self._next: Reading | None = None

    def open(self, cursors: Mapping[str, bytes]) -> None:
        self._played = int(cursors.get(self._cursor_name, b"0"))
        if self._played:
            log.info("%s: this spool has already taken its first %d readings", self._path, self._played)
        self._next = next(islice(self._readings, self._played, None), None)

    def poll(self, now_s: float, backlog: int) -> Batch:
        batch = Batch()
        while self._next and backlog < _MAX_BACKLOG and len(batch.readings) < _MAX_BATCH_READINGS:
            if self._paced and self._next.start_s + self._next.duration_s > now_s:
                break
            batch.readings.append(self._next)
            self._next = next(self._readings, None)
        if batch.readings:
            self._played += len(batch.readings)
            batch.cursors[self._cursor_name] = b"%d" % self._played
        self.is_finished = self._next is None
        return batch

    def close(self) -> None:
        self._readings = iter(())
        self._db.close()

    def _load(self) -> None:
        self._db.execute(f"CREATE TABLE rows ({', '.join(FileRow._fields)})")
        self._db.executemany("INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?, ?)", read_rows(self._path))
        self._db.execute("CREATE INDEX in_order ON rows (start_s, site, duration_s, channel)")

    def _refuse_conflicts(self) -> None:
        query = """
            SELECT min(line), max(line) FROM rows WHERE kwh IS NOT NULL
            GROUP BY start_s, site, channel, quality
            HAVING min(kwh) != max(kwh) OR min(duration_s) != max(duration_s) LIMIT 1
        """
        with closing(self._db.execute(query)) as conflicts:
            for first, last in conflicts:
                raise InputError(
                    f"{self._path}, lines {first} and {last}: two values for one site, channel and start"
                )

    def _in_time_order(self) -> Iterator[Reading]:
        query = "SELECT * FROM rows ORDER BY start_s, site, duration_s, channel"
        rows = map(FileRow._make, self._db.execute(query))
        for _, interval in groupby(rows, attrgetter("start_s", "site", "duration_s")):
            best_of_each_channel = [
                max(duplicates, key=lambda row: QUALITIES.index(row.quality))
                for _, duplicates in groupby(interval, attrgetter("channel"))
            ]
            yield _reading(best_of_each_channel)


def _reading(rows: list[FileRow]) -> Reading:
    roles_follow_names = all(row.role == role_from_name(row.channel) for row in rows)
    return Reading(
        site=rows[0].site,
        start_s=rows[0].start_s,
        duration_s=rows[0].duration_s,
        channels=tuple(row.channel for row in rows),
        kwh=tuple(row.kwh for row in rows),
        roles=() if roles_follow_names else tuple(row.role for row in rows),
        qualities=() if all(row.quality == "actual" for row in rows) else tuple(row.quality for row in rows),
    )
