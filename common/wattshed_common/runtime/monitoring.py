"""A small server for ``/metrics``, ``/healthz`` and ``/readyz``."""

import json
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from wattshed_common.errors import InputError
from wattshed_common.runtime.readiness import Problems


@contextmanager
def serve_monitoring(
    registry: CollectorRegistry,
    problems: Problems,
    port: int,
    host: str = "127.0.0.1",
    readiness: Problems | None = None,
) -> Iterator[int]:
    """Serve from a thread while the block runs, and yield the port. A ``port`` of 0 picks a free one.

    ``/healthz`` answers 200, or 503 with the problems. ``/readyz`` does the same with those of ``readiness``,
    which are by default the same.
    """

    class _Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            status, content_type, body = _response_for(path, registry, problems, readiness or problems)
            self.send_response(status)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Log nothing, because a line for each scrape would flood the log."""

    class _Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = _Server((host, port), _Handler)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot serve metrics on {host}:{port}: {error}") from None
    threading.Thread(
        target=server.serve_forever, kwargs={"poll_interval": 0.2}, name="monitoring", daemon=True
    ).start()
    try:
        yield server.server_address[1]
    finally:
        server.shutdown()
        server.server_close()


def _response_for(
    path: str, registry: CollectorRegistry, problems: Problems, readiness: Problems
) -> tuple[int, str, bytes]:
    """Return the status, content type and body for a path."""
    if path == "/metrics":
        return 200, CONTENT_TYPE_LATEST, generate_latest(registry)
    if path in ("/healthz", "/readyz"):
        verdict, found = ("healthy", problems()) if path == "/healthz" else ("ready", readiness())
        body = json.dumps({verdict: not found, "problems": list(found)}).encode()
        return (503 if found else 200), "application/json", body
    return 404, "text/plain", b"Try /metrics, /healthz or /readyz.\n"
