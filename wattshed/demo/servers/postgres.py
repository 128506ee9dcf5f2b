"""A PostgreSQL server on loopback, run as a child process."""

import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg
from psycopg import sql

from wattshed.demo.servers.process import LOOPBACK, Process, find_program, free_port
from wattshed_common.errors import WattshedError


class Postgres(Process):
    """A new cluster in a temporary folder, removed on leaving the ``with`` block."""

    # SIGINT asks for PostgreSQL's "fast" shutdown, which does not wait for clients to leave.
    stop_signal = signal.SIGINT

    def __init__(self) -> None:
        versions = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        initdb = find_program("initdb", "install Debian's or Homebrew's package postgresql", versions)
        #: The folder that holds pg_dump and the other programs of this version.
        self.programs = Path(initdb).resolve().parent
        self._folder = Path(tempfile.mkdtemp(prefix="wattshed-postgres-"))
        # PostgreSQL refuses to run as root.
        user = "nobody" if os.geteuid() == 0 else None
        if user:
            shutil.chown(self._folder, user)
        data = self._folder / "data"
        result = subprocess.run(
            [initdb, "-D", data, "-U", "wattshed", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync"],
            capture_output=True,
            text=True,
            user=user,
            cwd=self._folder,
            check=False,
        )
        if result.returncode:
            raise WattshedError(f"initdb failed: {result.stderr}")
        port = free_port()
        # An empty -k turns off the Unix socket, whose usual folder may not be writable.
        command = [self.programs / "postgres", "-D", data, "-h", LOOPBACK, "-p", str(port), "-k", ""]
        super().__init__(command, self._folder / "postgres.log", port, user=user)  # type: ignore[arg-type]

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _url(self, database: str) -> str:
        return f"postgresql://wattshed@{LOOPBACK}:{self.port}/{database}"

    def is_ready(self) -> bool:
        try:
            psycopg.connect(self._url("postgres"), connect_timeout=5).close()
        except psycopg.OperationalError:
            return False
        return True

    def create_database(self, name: str) -> str:
        """Make an empty database and give its URL."""
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(sql.SQL("CREATE DATABASE {}").format(sql.Identifier(name)))
        return self._url(name)
