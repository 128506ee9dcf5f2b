"""Start the background jobs that work on the past, and export the length of their queue."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from wattshed_common.runtime.thread_group import ThreadGroup
from wattshed_stream.history.link import EngineLink
from wattshed_stream.history.overwrite_alerts import OverwriteAlerter
from wattshed_stream.history.rebuilder import Rebuilder
from wattshed_stream.history.recounter import Recounter
from wattshed_stream.history.undo import Undoer
from wattshed_stream.store import Store, StoreUnavailable

_POLL_EVERY_S = 0.5


def start_history_jobs(threads: ThreadGroup, link: EngineLink, registry: CollectorRegistry) -> None:
    registry.register(_QueueCollector(link.store))
    threads.repeat("rebuild", _POLL_EVERY_S, Rebuilder(link).poll)
    threads.repeat("recount", 2 * _POLL_EVERY_S, Recounter(link).poll)
    threads.repeat("undo", 2 * _POLL_EVERY_S, Undoer(link).poll)
    threads.repeat("overwrite-alerts", 2 * _POLL_EVERY_S, OverwriteAlerter(link).poll)


class _QueueCollector(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            count = self._store.history_tasks.count_sites_to_rebuild()
        except StoreUnavailable:
            return
        yield GaugeMetricFamily(
            "wattshed_sites_to_rebuild", "Sites whose models have yet to learn a change to their past", count
        )
