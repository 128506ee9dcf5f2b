"""Options and set-up that the long-running commands share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from threading import Event

    from prometheus_client import CollectorRegistry

    from wattshed_common.runtime.thread_group import ThreadGroup
    from wattshed_stream.api.server import Backend

KAFKA = "127.0.0.1:9092"
PREFIX = "wattshed"
LOOPBACK = "127.0.0.1"
PORT = 8000
DATA = Path("wattshed-data")
PARTITIONS = 12
TICK_S = 10.0
CHECKPOINT_S = 14_400.0
SESSION_TIMEOUT_S = 20.0
CLIENT_ID = "wattshed-bridge"

Kafka = Annotated[
    str,
    Option(metavar="URL", envvar="WATTSHED_KAFKA", help="Kafka's HOST:PORT[,...]; after kafkas:// for TLS."),
]
Prefix = Annotated[
    str,
    Option(metavar="NAME", envvar="WATTSHED_PREFIX", help="Begins each topic's and consumer group's name."),
]
Partitions = Annotated[
    int,
    Option(
        metavar="N", min=1, max=4096, envvar="WATTSHED_PARTITIONS", help="For topics that do not exist yet."
    ),
]
Data = Annotated[Path, Option(metavar="DIR", help="Folder for what the service keeps.")]
StoreUrl = Annotated[
    str | None,
    Option(
        "--store",
        metavar="URL",
        envvar="WATTSHED_STORE",
        help="postgresql://..., in place of SQLite in --data.",
    ),
]
Host = Annotated[str, Option(metavar="ADDRESS", help="Where to listen. Beyond loopback it needs a token.")]
Port = Annotated[int, Option(metavar="N", min=0, max=65535, help="Port of the dashboard, API and /metrics.")]
Sites = Annotated[
    Path | None, Option(metavar="FILE", help="Site registry (TOML), read again when it changes.")
]
ClientId = Annotated[
    str, Option(metavar="ID", help="MQTT client id, under which the broker keeps our queue.")
]
Tick = Annotated[
    float,
    Option("--tick", metavar="SECONDS", min=0, help="Log the time this often. 0: never, to send history."),
]
Checkpoint = Annotated[
    float, Option("--checkpoint", metavar="SECONDS", min=0.1, help="Save each partition at least this often.")
]
SessionTimeout = Annotated[
    float,
    Option("--session-timeout", metavar="SECONDS", min=1, help="Silent this long, it loses its partitions."),
]
AcceptLoss = Annotated[
    bool, Option("--accept-loss", help="Go on even if state or unprocessed input is gone for good.")
]
MetricsPort = Annotated[
    int | None,
    Option(
        metavar="N", min=0, max=65535, help="Port of /metrics and /healthz. [default: its own, or any free]"
    ),
]
MetricsHost = Annotated[str, Option(metavar="ADDRESS", help="Where they listen.")]

#: These say much that is routine, and our own log says what matters of it.
_CHATTY = ("aiokafka", "faust", "mode")


def start_logging() -> None:
    import logging
    import os

    from wattshed_common.runtime.process import log_to_stderr

    log_to_stderr()
    logging.getLogger("alembic").setLevel(logging.WARNING)
    level = logging.INFO if os.environ.get("WATTSHED_KAFKA_LOG") else logging.CRITICAL
    for name in _CHATTY:
        logging.getLogger(name).setLevel(level)


@contextmanager
def running() -> Iterator["Event"]:
    """Start logging, and give an event that Ctrl-C or SIGTERM sets."""
    from wattshed_common.runtime.process import stop_on_signal

    start_logging()
    with stop_on_signal() as stop:
        yield stop


@contextmanager
def monitored(
    registry: "CollectorRegistry",
    problems: Callable[[], Sequence[str]],
    host: str,
    port: int | None,
    usual_port: int,
) -> Iterator[None]:
    """Unless a port was asked for, a second copy on one machine takes any that is free."""
    import logging

    from wattshed_common.errors import InputError
    from wattshed_common.runtime.monitoring import serve_monitoring

    with ExitStack() as serving:
        try:
            used = serving.enter_context(
                serve_monitoring(registry, problems, usual_port if port is None else port, host)
            )
        except InputError:
            if port is not None:
                raise
            used = serving.enter_context(serve_monitoring(registry, problems, 0, host))
        logging.getLogger("wattshed").info("metrics at http://%s:%d/metrics", host, used)
        yield


def watch_sites(threads: "ThreadGroup", backend: "Backend", path: Path | None) -> None:
    """A file that is wrong at the start stops the command. Later, it is only reported."""
    if path is not None:
        from wattshed.cli.live.site_file_watch import LOOK_EVERY_S, SiteFileWatch

        watch = SiteFileWatch(path, backend.store, backend.submit)
        watch.look()
        threads.repeat("site registry", LOOK_EVERY_S, watch.look)
