"""The operator's side of a running service: the API, the dashboard, and the jobs that run beside them.

``serve``, ``api`` and both demos all start it from here.
"""

import socket
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import uvicorn
from prometheus_client import CollectorRegistry

from wattshed_common.errors import InputError
from wattshed_common.messages.wire import Input
from wattshed_common.runtime.secrets import read_secret
from wattshed_common.runtime.thread_group import ThreadGroup
from wattshed_stream.api import check_bind, create_app
from wattshed_stream.dispatch.jobs import start_dispatch
from wattshed_stream.store import Store

TOKEN_VARIABLE = "WATTSHED_TOKEN"
_RETENTION_EVERY_S = 3600.0
_GOODBYE_S = 2


@dataclass(frozen=True)
class Backend:
    """All that the operator's side knows of the service behind it, embedded or on Kafka."""

    store: Store
    #: Returns once the messages are durably logged.
    submit: Callable[[Sequence[Input]], None]
    now_s: Callable[[], float]
    registry: CollectorRegistry
    problems: Callable[[], Sequence[str]] = tuple


def start_jobs(crew: ThreadGroup, backend: Backend) -> None:
    """Whatever reads the store and writes to the log in the background belongs here."""
    crew.repeat("retention", _RETENTION_EVERY_S, lambda: backend.store.prune(backend.now_s()))
    start_dispatch(crew, backend.store, backend.submit, backend.now_s, backend.registry)


def start_front(crew: ThreadGroup, backend: Backend, host: str, port: int, banner: str = "") -> str:
    """Start serving, and give the address of the dashboard."""
    token = read_secret(TOKEN_VARIABLE)
    check_bind(host, backend.store, token)
    app = create_app(
        backend.store,
        backend.submit,
        backend.now_s,
        token=token,
        registry=backend.registry,
        problems=backend.problems,
        banner=banner,
    )
    # No access log, because paths hold site ids.
    config = uvicorn.Config(
        app, access_log=False, log_config=None, log_level="warning", timeout_graceful_shutdown=_GOODBYE_S
    )
    server, listener = uvicorn.Server(config), _listen(host, port)
    url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    crew.start("web", lambda: server.run([listener]))
    crew.start("web-stopper", lambda: _stop_when(crew.stop, server))
    start_jobs(crew, backend)
    return url


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise InputError(f"cannot listen on {host}:{port}: {cause}; choose another --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _stop_when(stop: threading.Event, server: uvicorn.Server) -> None:
    stop.wait()
    server.should_exit = True
