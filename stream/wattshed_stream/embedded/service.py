"""Joins the broker, the bridge, the SQLite log, the engine and the store."""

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
from wattshed_stream.log.partition import CHECKPOINT_S
from wattshed_stream.metrics import new_registry
from wattshed_stream.metrics.engine import EngineMetrics
from wattshed_stream.store import Store, store_location
from wattshed_stream.store.sink import Recorder

LOG_FILE = "log.sqlite3"
_SUBSCRIBE_PATIENCE_S = 3.0


@dataclass(frozen=True)
class EmbeddedOptions:
    data: Path
    #: ``None``: a SQLite file in ``data``.
    store_url: str | None = None
    #: ``None``: the embedded broker, on ``mqtt_port``.
    broker: Broker | None = None
    mqtt_port: int | None = None
    client_id: str = "wattshed-bridge"
    tick_s: float = TICK_S
    checkpoint_s: float = CHECKPOINT_S
    accept_loss: bool = False
    engine: EngineOptions = field(default_factory=EngineOptions)


@dataclass(frozen=True)
class Running:
    backend: Backend
    broker: Broker
    #: Further threads started here stop before the log and the store are closed.
    crew: ThreadGroup


@contextmanager
def run_embedded(
    options: EmbeddedOptions, now_s: Callable[[], float], stop: threading.Event
) -> Iterator[Running]:
    """Runs in threads while the block does. If one fails it sets ``stop``, and leaving raises its error."""
    with ExitStack() as opened:
        input_log = opened.enter_context(closing(SqliteLog(options.data / LOG_FILE)))
        store = opened.enter_context(Store(store_location(options.data, options.store_url)))
        registry = new_registry()
        recorder = Recorder(store, now_s, registry)
        metrics = EngineMetrics(registry)
        runner = EmbeddedRunner(
            input_log, recorder, options.engine, metrics, options.checkpoint_s, options.accept_loss
        )
        broker = options.broker or opened.enter_context(embedded_broker(options.mqtt_port))
        bridge = Bridge(broker, input_log, now_s, registry, options.client_id, options.tick_s)

        def problems() -> list[str]:
            return [*bridge.problems(), *filter(None, [recorder.trouble, runner.trouble])]

        crew = opened.enter_context(ThreadGroup(stop))
        crew.start("bridge", lambda: bridge.run(stop))
        crew.start("engine", lambda: runner.run(stop, bridge.downlink.notice))
        bridge.connection.subscribed.wait(_SUBSCRIBE_PATIENCE_S)
        yield Running(Backend(store, input_log.append, now_s, registry, problems), broker, crew)
