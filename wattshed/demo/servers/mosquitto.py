"""A Mosquitto MQTT broker on loopback, run as a child process."""

import getpass
from collections.abc import Sequence
from pathlib import Path

from wattshed.demo.servers.process import LOOPBACK, Process, find_program, free_port


class Mosquitto(Process):
    """A broker that allows anonymous clients, with its files in ``folder``.

    ``settings`` are further lines of mosquitto.conf, which follow the listener and override the defaults
    below.
    """

    def __init__(self, folder: Path, settings: Sequence[str] = (), port: int | None = None) -> None:
        program = find_program("mosquitto", "install Debian's or Homebrew's package mosquitto")
        folder.mkdir(parents=True, exist_ok=True)
        folder = folder.resolve()
        self.host = LOOPBACK
        port = port or free_port()
        defaults = [
            f"listener {port} {LOOPBACK}",
            "allow_anonymous true",
            # If root starts Mosquitto, it would otherwise switch to a user that cannot read this folder.
            f"user {getpass.getuser()}",
            "max_queued_messages 100000",
            "max_inflight_messages 1000",
            "set_tcp_nodelay true",
        ]
        overridden = {line.split()[0] for line in settings if line.strip()} - {"listener"}
        lines = [line for line in defaults if line.split()[0] not in overridden] + list(settings)
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        super().__init__([program, "-c", folder / "mosquitto.conf"], folder / "mosquitto.log", port)

    @property
    def url(self) -> str:
        return f"mqtt://{self.host}:{self.port}"
