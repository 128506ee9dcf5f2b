"""Faust, the stream-processing library, set up only to assign partitions and deliver their records.

Faust would read settings from variables as common as ``APP_VERSION`` and ``BROKER_URL``, so it is shown none.
"""

import asyncio
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster
from wattshed_stream.kafka.tasks import ignore_abandoned_tasks

_BUFFERED_RECORDS = 64
_STOP_TIMEOUT_S = 10.0
_CANCEL_EVERY_S = 0.2


@contextmanager
def _variables_hidden(*prefixes: str) -> Iterator[None]:
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(prefixes)}
    try:
        yield
    finally:
        os.environ.update(hidden)


# These variables are read when Faust is imported.
with _variables_hidden("FAUST_", "F_", "DEVLOG", "NO_CYTHON", "TYPEXPR_DEBUG"):
    from faust import App, SASLCredentials, SSLCredentials
    from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread
    from mode.threads import WorkerThread


class _ConsumerOnly(App.BootStrategy):
    enable_web = False
    enable_kafka_producer = False


class _App(App):
    BootStrategy = _ConsumerOnly
    logger = logging.getLogger("faust.app")

    def _init_fixups(self) -> list:
        """Load nothing, where Faust would load the Django project that the environment names."""
        return []


class _ConsumerThread(WorkerThread):
    """The thread of Faust's consumer. Its errors reach the app, so they are not printed here as well."""

    def run(self) -> None:
        ignore_abandoned_tasks(self.service.thread_loop)
        with suppress(Exception, asyncio.CancelledError):
            super().run()


AIOKafkaConsumerThread.Worker = _ConsumerThread
AIOKafkaConsumerThread.on_crash = lambda *_, **__: None


def build_app(cluster: Cluster, session_timeout_s: float, scratch: str) -> Any:
    """Return an app in the workers' consumer group. ``scratch`` is an empty folder."""
    return _App(
        cluster.name(topics.WORKERS_GROUP),
        env={},
        broker=[f"kafka://{server}" for server in cluster.servers],
        broker_credentials=_credentials(cluster),
        broker_session_timeout=session_timeout_s,
        broker_heartbeat_interval=min(session_timeout_s / 4, 1.0),
        broker_request_timeout=max(session_timeout_s, 90.0),
        consumer_auto_offset_reset="earliest",
        stream_buffer_maxsize=_BUFFERED_RECORDS,
        stream_wait_empty=False,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        datadir=scratch,
    )


def _credentials(cluster: Cluster) -> Any:
    if cluster.username:
        return SASLCredentials(
            username=cluster.username,
            password=cluster.password,
            mechanism=cluster.mechanism,
            ssl_context=cluster.tls,
        )
    return SSLCredentials(cluster.tls) if cluster.tls else None


async def stop_app(app: Any) -> None:
    """Stop an app and the thread of its consumer, which would otherwise keep its partitions from others."""
    consumer = app.consumer._thread
    # Faust blocks this event loop while it waits for that thread, so another thread keeps the time.
    deadline = threading.Timer(_STOP_TIMEOUT_S, _end_thread, [consumer])
    deadline.start()
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(app.stop(), _STOP_TIMEOUT_S)
    finally:
        deadline.cancel()
        _end_thread(consumer)


def _end_thread(consumer: Any) -> None:
    def cancel_tasks() -> None:
        for task in asyncio.all_tasks(consumer.thread_loop):
            task.cancel()

    thread = consumer._thread
    while thread is not None and thread.is_alive():
        with suppress(RuntimeError):  # The loop has just closed.
            consumer.thread_loop.call_soon_threadsafe(cancel_tasks)
        thread.join(_CANCEL_EVERY_S)
