"""Start the embedded service: its broker, bridge, SQLite log, engine and store."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from wattshed_common.runtime.mqtt import Broker
from wattshed_common.runtime.thread_group import ThreadGroup
from wattshed_stream.api.server import Backend
from wattshed_stream.bridge.bridge import TICK_S, Bridge
from wattshed_stream.embedded.broker import embedded_broker
from wattshed_stream.embedded.log import SqliteLog
from wattshed_stream.embedded.runner import EmbeddedRunner
from wattshed_stream.engine import EngineOptions
from wattshed_stream.history.link import EngineLink
from wattshed_stream.history.restorer import Restorer
from wattshed_stream.log.partition import CHECKPOINT_S
from wattshed_stream.metrics import new_registry
from wattshed_stream.metrics.engine import EngineMetrics
from wattshed_stream.store import Store, store_location
from wattshed_stream.store.readiness import results_check
from wattshed_stream.store.writing.sink import StoreSink

LOG_FILE = "log.sqlite3"
_SUBSCRIBE_TIMEOUT_S = 3.0


@dataclass(frozen=True)
class EmbeddedOptions:
    """The embedded service's settings. ``data`` is the folder that holds its files."""

    data: Path
    #: The default is a SQLite file in ``data``.
    store_url: str | None = None
    #: The default is the built-in broker, on ``mqtt_port``.
    broker: Broker | None = None
    mqtt_port: int | None = None
    client_id: str = "wattshed-bridge"
    #: How often the current time is written to the log, and the longest time between saves of the engine's
    #: state.
    tick_s: float = TICK_S
    checkpoint_s: float = CHECKPOINT_S
    #: Whether to continue when the engine's saved state is lost, and not stop with an error.
    accept_loss: bool = False
    #: The process exits if the engine spends this long on one record. With 0 it never does.
    record_timeout_s: float = 0.0
    engine: EngineOptions = field(default_factory=EngineOptions)


@dataclass(frozen=True)
class RunningService:
    """A running service, to which a caller can add a web server and other jobs."""

    backend: Backend
    broker: Broker
    #: Further threads started here stop before the log and the store are closed.
    threads: ThreadGroup


@contextmanager
def run_embedded(
    options: EmbeddedOptions, now_s: Callable[[], float], stop: threading.Event
) -> Iterator[RunningService]:
    """Run the service in threads for the duration of the block.

    If a thread fails, it sets ``stop``, and its error is raised on leaving the block.
    """
    with ExitStack() as stack:
        input_log = stack.enter_context(closing(SqliteLog(options.data / LOG_FILE)))
        store = stack.enter_context(Store(store_location(options.data, options.store_url)))
        registry = new_registry()
        sink = StoreSink(store, now_s, registry)
        metrics = EngineMetrics(registry)
        runner = EmbeddedRunner(
            input_log=input_log,
            sink=sink,
            options=options.engine,
            metrics=metrics,
            checkpoint_s=options.checkpoint_s,
            accept_loss=options.accept_loss,
            record_timeout_s=options.record_timeout_s,
        )
        broker = options.broker or stack.enter_context(embedded_broker(options.mqtt_port))
        bridge = Bridge(
            broker=broker,
            input_log=input_log,
            now_s=now_s,
            registry=registry,
            client_id=options.client_id,
            tick_s=options.tick_s,
        )

        def problems() -> list[str]:
            return [*bridge.problems(), *filter(None, [sink.error, runner.error])]

        checks = {
            "mqtt": bridge.mqtt_problems,
            "log": bridge.log_problems,
            "processing": runner.processing_problems,
            "results": results_check(store, now_s, options.tick_s, lambda: 1) if options.tick_s else tuple,
        }
        threads = stack.enter_context(ThreadGroup(stop))
        has_read_store = runner.partition.engine.has_read_store
        threads.start("engine", lambda: runner.run(stop, bridge.downlink.process))
        if not has_read_store:
            Restorer(EngineLink(store, input_log.append, now_s, stop)).restore()
        threads.start("bridge", lambda: bridge.run(stop))
        bridge.connection.subscribed.wait(_SUBSCRIBE_TIMEOUT_S)
        yield RunningService(
            Backend(
                store=store,
                submit=input_log.append,
                now_s=now_s,
                registry=registry,
                problems=problems,
                checks=checks,
            ),
            broker,
            threads,
        )
