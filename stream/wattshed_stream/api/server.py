"""Run the web server for the API and dashboard, with the background jobs that go with it.

The ``serve`` and ``api`` commands and both demos start it from here.
"""

import socket
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import uvicorn
from prometheus_client import CollectorRegistry

from wattshed_common.errors import InputError
from wattshed_common.messages.wire import Input
from wattshed_common.runtime.readiness import Problems, Readiness
from wattshed_common.runtime.secrets import read_secret
from wattshed_common.runtime.thread_group import ThreadGroup
from wattshed_stream.api import check_bind, create_app
from wattshed_stream.dispatch.jobs import start_dispatch
from wattshed_stream.history.jobs import start_history_jobs
from wattshed_stream.history.link import EngineLink
from wattshed_stream.history.pacing import HistoryPacer
from wattshed_stream.store import Store
from wattshed_stream.store.readiness import store_check

TOKEN_VARIABLE = "WATTSHED_TOKEN"
_RETENTION_EVERY_S = 3600.0
_SHUTDOWN_TIMEOUT_S = 2


@dataclass(frozen=True)
class Backend:
    """What the web server and its jobs need from the service, whether that is embedded or on Kafka."""

    store: Store
    #: A function that returns once the messages are safely in the input log.
    submit: Callable[[Sequence[Input]], None]
    now_s: Callable[[], float]
    registry: CollectorRegistry
    problems: Problems = tuple
    #: The checks of ``/readyz`` by name, besides those of the store and the dispatch loop.
    checks: Mapping[str, Problems] = field(default_factory=dict)


def start_jobs(threads: ThreadGroup, backend: Backend) -> None:
    """Start the background jobs: retention, rebuilds, dispatch and settlement."""
    threads.repeat("retention", _RETENTION_EVERY_S, lambda: backend.store.prune(backend.now_s()))
    start_history_jobs(threads, _link(threads, backend), backend.registry)
    start_dispatch(
        threads=threads,
        store=backend.store,
        submit=backend.submit,
        now_s=backend.now_s,
        registry=backend.registry,
    )


def start_web_server(threads: ThreadGroup, backend: Backend, host: str, port: int, banner: str = "") -> str:
    """Start the web server and the background jobs, and return the dashboard's URL."""
    token = read_secret(TOKEN_VARIABLE)
    check_bind(host, backend.store, token)
    own_checks = {"store": store_check(backend.store), "dispatch": lambda: threads.problems_of("dispatch")}
    readiness = Readiness({**backend.checks, **own_checks})
    backend.registry.register(readiness)
    app = create_app(
        backend.store,
        HistoryPacer(_link(threads, backend)).submit,
        backend.now_s,
        token=token,
        registry=backend.registry,
        problems=backend.problems,
        readiness=readiness.problems,
        banner=banner,
    )
    # No access log, because paths hold site ids.
    config = uvicorn.Config(
        app,
        access_log=False,
        log_config=None,
        log_level="warning",
        timeout_graceful_shutdown=_SHUTDOWN_TIMEOUT_S,
    )
    server = uvicorn.Server(config)
    listener = _listen(host, port)
    url_host = f"[{host}]" if ":" in host else host
    url = f"http://{url_host}:{listener.getsockname()[1]}"
    threads.start("web", lambda: server.run([listener]))
    threads.start("web-stopper", lambda: _stop_when(threads.stop, server))
    start_jobs(threads, backend)
    return url


def _link(threads: ThreadGroup, backend: Backend) -> EngineLink:
    return EngineLink(backend.store, backend.submit, backend.now_s, threads.stop)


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
