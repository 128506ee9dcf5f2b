"""The flags, their defaults, and the start-up steps that the long-running commands share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from threading import Event

    from prometheus_client import CollectorRegistry

    from wattshed_common.runtime.thread_group import ThreadGroup
    from wattshed_stream.api.server import Backend

# The defaults of the flags below.
KAFKA = "127.0.0.1:9092"
PREFIX = "wattshed"
LOOPBACK = "127.0.0.1"
PORT = 8000
DATA = Path("wattshed-data")
PARTITIONS = 12
TICK_S = 10.0
CHECKPOINT_S = 14_400.0
SESSION_TIMEOUT_S = 20.0
RECORD_TIMEOUT_S = 180.0
CLIENT_ID = "wattshed-bridge"

Kafka = Annotated[
    str,
    Option(
        metavar="URL",
        envvar="WATTSHED_KAFKA",
        help="Kafka's brokers, as HOST:PORT with commas between. Put kafkas:// in front for TLS.",
    ),
]
Prefix = Annotated[
    str,
    Option(
        metavar="NAME",
        envvar="WATTSHED_PREFIX",
        help="The prefix of every Kafka topic and consumer group name.",
    ),
]
Partitions = Annotated[
    int,
    Option(
        metavar="N",
        min=1,
        max=4096,
        envvar="WATTSHED_PARTITIONS",
        help="The number of partitions for Kafka topics that do not exist yet.",
    ),
]
Data = Annotated[Path, Option(metavar="DIR", help="The folder in which the service keeps its data.")]
StoreUrl = Annotated[
    str | None,
    Option(
        "--store",
        metavar="URL",
        envvar="WATTSHED_STORE",
        help="The database's URL, such as postgresql://host/name. Default: a SQLite file in --data.",
    ),
]
Host = Annotated[
    str,
    Option(
        metavar="ADDRESS",
        help="The address to listen on. Any address other than loopback needs an access token.",
    ),
]
Port = Annotated[int, Option(metavar="N", min=0, max=65535, help="Port of the dashboard, API and /metrics.")]
Sites = Annotated[
    Path | None, Option(metavar="FILE", help="Site registry (TOML), read again when it changes.")
]
ClientId = Annotated[
    str, Option(metavar="ID", help="MQTT client id, under which the broker keeps our queue.")
]
Tick = Annotated[
    float,
    Option(
        "--tick",
        metavar="SECONDS",
        min=0,
        help="Send the current time to the engine this often. 0 turns this off.",
    ),
]
Checkpoint = Annotated[
    float,
    Option(
        "--checkpoint", metavar="SECONDS", min=0.1, help="Save each partition's state at least this often."
    ),
]
SessionTimeout = Annotated[
    float,
    Option(
        "--session-timeout",
        metavar="SECONDS",
        min=1,
        help="Kafka gives this process's partitions to another process if it is silent for this long.",
    ),
]
RecordTimeout = Annotated[
    float,
    Option(
        "--record-timeout",
        metavar="SECONDS",
        min=0,
        max=86_400,
        help="Exit if the engine spends this long on one record, so that a message that hangs it is found "
        "and set aside. 0 turns this off.",
    ),
]
AcceptLoss = Annotated[
    bool,
    Option(
        "--accept-loss", help="Keep running even if saved state or unprocessed input is permanently lost."
    ),
]
MetricsPort = Annotated[
    int | None,
    Option(
        metavar="N",
        min=0,
        max=65535,
        help="Port of /metrics, /healthz and /readyz. Default: 9501 for bridge, 9502 for worker and 9503 "
        "for writer, or any free port if that is taken.",
    ),
]
MetricsHost = Annotated[
    str, Option(metavar="ADDRESS", help="The address on which to serve /metrics, /healthz and /readyz.")
]

#: Kafka's client libraries log much that is routine, and our own log already reports the failures that
#: matter.
_KAFKA_LIBRARY_LOGGERS = ("aiokafka", "faust", "mode")


def start_logging() -> None:
    """Log to stderr. Kafka's libraries are kept quiet unless ``WATTSHED_KAFKA_LOG`` is set."""
    import logging
    import os

    from wattshed_common.runtime.process import log_to_stderr

    log_to_stderr()
    logging.getLogger("alembic").setLevel(logging.WARNING)
    level = logging.INFO if os.environ.get("WATTSHED_KAFKA_LOG") else logging.CRITICAL
    for name in _KAFKA_LIBRARY_LOGGERS:
        logging.getLogger(name).setLevel(level)


@contextmanager
def running_until_signal() -> Iterator["Event"]:
    """Start logging, and yield an event that Ctrl-C or SIGTERM sets."""
    from wattshed_common.runtime.process import stop_on_signal

    start_logging()
    with stop_on_signal() as stop:
        yield stop


@contextmanager
def serving_metrics(
    registry: "CollectorRegistry",
    problems: Callable[[], Sequence[str]],
    checks: Mapping[str, Callable[[], Sequence[str]]],
    host: str,
    port: int | None,
    default_port: int,
) -> Iterator[None]:
    """Serve ``/metrics``, ``problems`` at ``/healthz`` and ``checks`` at ``/readyz`` during the block.

    If no ``port`` was asked for and the default is taken, as by a second copy on one machine, any free one is
    used.
    """
    import logging

    from wattshed_common.errors import InputError
    from wattshed_common.runtime.monitoring import serve_monitoring
    from wattshed_common.runtime.readiness import Readiness

    readiness = Readiness(checks)
    registry.register(readiness)
    with ExitStack() as serving:
        try:
            bound_port = serving.enter_context(
                serve_monitoring(
                    registry, problems, default_port if port is None else port, host, readiness.problems
                )
            )
        except InputError:
            if port is not None:
                raise
            bound_port = serving.enter_context(
                serve_monitoring(registry, problems, 0, host, readiness.problems)
            )
        logging.getLogger("wattshed").info("metrics at http://%s:%d/metrics", host, bound_port)
        yield


def watch_sites(threads: "ThreadGroup", backend: "Backend", path: Path | None) -> None:
    """Load the site registry, if there is one, and load it again whenever it changes.

    A mistake in the file raises an alert. It stops the command only if there is nothing else to run on.
    """
    if path is not None:
        from wattshed.cli.live.site_file_watch import POLL_EVERY_S, SiteFileWatch
        from wattshed_stream.log.records import LogUnavailableError

        watch = SiteFileWatch(path, backend.store, backend.submit, backend.now_s)
        with suppress(LogUnavailableError):  # The next poll tries again.
            watch.poll()
        threads.repeat("site registry", POLL_EVERY_S, watch.poll)
