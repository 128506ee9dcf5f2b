"""Run Wattshed's own long-running commands as child processes, and read their metrics."""

import sys
from collections.abc import Mapping, Sequence
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from prometheus_client import Metric
from prometheus_client.parser import text_string_to_metric_families

from wattshed.demo.servers.process import LOOPBACK, Process, free_port

WATTSHED = (sys.executable, "-m", "wattshed")
#: The commands that serve their metrics on the dashboard's ``--port``.
_COMMANDS_WITH_DASHBOARD = ("serve", "api", "demo")


class ServiceProcess(Process):
    """A ``wattshed`` command run as a child process, with its metrics on a free port.

    It is ready once its health check passes.
    """

    def __init__(
        self,
        arguments: Sequence[object],
        log_path: Path,
        environment: Mapping[str, str] | None = None,
        program: Sequence[str] = WATTSHED,
    ) -> None:
        port = free_port()
        flag = "--port" if arguments[0] in _COMMANDS_WITH_DASHBOARD else "--metrics-port"
        super().__init__([*program, *map(str, arguments), flag, str(port)], log_path, port, environment)

    def get(self, path: str) -> str | None:
        """The body of a GET request to the process, or ``None`` for an error or no answer."""
        connection = HTTPConnection(LOOPBACK, self.port, timeout=10)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.read().decode() if response.status == 200 else None
        except (OSError, HTTPException):
            return None
        finally:
            connection.close()

    def is_ready(self) -> bool:
        return self.get("/healthz") is not None

    def metrics(self) -> list[Metric]:
        return list(text_string_to_metric_families(self.get("/metrics") or ""))

    def metric(self, name: str, **labels: str) -> float:
        """The sum of a metric's samples that have these labels."""
        samples = (sample for family in self.metrics() for sample in family.samples)
        return sum(
            sample.value
            for sample in samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )
