"""A child process that can be stopped, killed, frozen and started again."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from wattshed_common.errors import WattshedError

LOOPBACK = "127.0.0.1"


class ServerMissingError(WattshedError):
    """A server is not installed. The message says how to get it."""


#: The ports for our servers lie below those that the system picks for outgoing connections, so that no such
#: connection can take a port before its server has started.
_PORTS = range(10_000, 32_000)
_ports_handed_out: set[int] = set()


def free_port() -> int:
    """A port that is free on loopback now, and that this process has not handed out before."""
    for _ in _PORTS:
        port = secrets.choice(_PORTS)
        with socket.socket() as probe, suppress(OSError):
            if port not in _ports_handed_out:
                probe.bind((LOOPBACK, port))
                _ports_handed_out.add(port)
                return port
    raise WattshedError(f"no port from {_PORTS.start} to {_PORTS.stop} is free on {LOOPBACK}")


def find_program(name: str, how_to_get_it: str, also_in: Sequence[Path] = ()) -> str:
    """The path of a program on PATH, in the sbin folders or in ``also_in``. If absent, say how to get it."""
    folders = [os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", *map(str, also_in)]
    path = shutil.which(name, path=os.pathsep.join(folders))
    if path is None:
        raise ServerMissingError(f"needs {name}: {how_to_get_it}")
    return path


def _inherited_environment() -> dict[str, str]:
    """Our environment without settings meant for a real service, such as its store's URL."""
    return {name: value for name, value in os.environ.items() if not name.startswith("WATTSHED_")}


def _kill_on_parent_exit_prefix() -> list[str]:
    """A command prefix that has Linux kill the child if we exit, even by being killed ourselves.

    Linux sends the signal when the thread that started the child ends, so only the main thread uses it.
    """
    setpriv = shutil.which("setpriv")
    is_main = threading.current_thread() is threading.main_thread()
    return [setpriv, "--pdeathsig", "KILL"] if setpriv and is_main else []


class Process:
    """A child process that runs ``command``, with its output appended to ``log_path``.

    It is ready once ``port``, if any, accepts connections. As a context manager it starts, waits until ready,
    and stops.
    """

    stop_signal = signal.SIGTERM

    def __init__(
        self,
        command: Sequence[str | Path],
        log_path: Path,
        port: int = 0,
        environment: Mapping[str, str] | None = None,
        user: str | None = None,
    ) -> None:
        self.command = [str(part) for part in command]
        self.log_path = log_path
        self.port = port
        self.environment = dict(environment or {})
        self._user = user
        self._child: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        try:
            return self.start().wait_until_ready()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def is_running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    def start(self) -> Self:
        with self.log_path.open("ab") as log:
            self._child = subprocess.Popen(
                [*_kill_on_parent_exit_prefix(), *self.command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.log_path.parent,
                env=_inherited_environment() | self.environment,
                user=self._user,
                # The child gets its own process group, so that Ctrl-C reaches only the parent, which then
                # stops its children in order.
                process_group=0,
            )
        return self

    def is_ready(self) -> bool:
        if not self.port:
            return True
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.port)) == 0

    def wait_until_ready(self, timeout_s: float = 180) -> Self:
        deadline_s = time.monotonic() + timeout_s
        while not self.is_ready():
            if not self.is_running or time.monotonic() > deadline_s:
                raise WattshedError(f"{self.log_path.stem} did not start:\n{self.log_tail()}")
            time.sleep(0.05)
        return self

    def log_tail(self, lines: int = 20) -> str:
        return "\n".join(self.log_path.read_text(errors="replace").splitlines()[-lines:])

    def _signal(self, number: signal.Signals) -> None:
        if self._child is not None and self.is_running:
            os.killpg(self._child.pid, number)

    def freeze(self) -> None:
        """Suspend the process, as if its machine had hung. ``thaw`` lets it continue."""
        self._signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal(signal.SIGCONT)

    def kill(self) -> None:
        self._signal(signal.SIGKILL)
        if self._child is not None:
            self._child.wait()

    def stop(self, timeout_s: float = 30) -> int | None:
        """Ask the process to stop, kill it after ``timeout_s``, and return its exit code."""
        if self._child is None:
            return None
        self.thaw()
        self._child.send_signal(self.stop_signal)
        try:
            self._child.wait(timeout_s)
        except subprocess.TimeoutExpired:
            self.kill()
        return self._child.returncode
