"""Writes outputs to the store: it waits out an outage, and is not stopped by one bad message."""

import logging
import threading
from collections.abc import Callable, Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from wattshed_common.messages.wire import Output, encode
from wattshed_stream.log.dead_letters import dead_letter
from wattshed_stream.metrics import SECONDS
from wattshed_stream.store import Store, StoreUnavailable

log = logging.getLogger(__name__)

Batch = tuple[Sequence[Output], int]
_RETRY_S = 1.0


class Recorder:
    def __init__(self, store: Store, now_s: Callable[[], float], registry: CollectorRegistry) -> None:
        #: Why the store cannot be written, in words.
        self.trouble = ""
        self._store = store
        self._now_s = now_s
        self._stored = Counter("wattshed_stored_messages", "Outputs written to the store", registry=registry)
        self._refused = Counter("wattshed_store_dead_letters", "Outputs the store refused", registry=registry)
        self._seconds = Histogram(
            "wattshed_store_write_seconds", "Time to store a batch", buckets=SECONDS, registry=registry
        )
        connected = Gauge(
            "wattshed_store_connected", "0 while the store cannot be written", registry=registry
        )
        connected.set_function(lambda: not self.trouble)

    def record(self, batches: Sequence[Batch], stop: threading.Event) -> bool:
        """True once every output is stored or dead-lettered. False if told to stop during an outage."""
        while True:
            try:
                with self._seconds.time():
                    self._write(batches)
            except StoreUnavailable as error:
                if not self.trouble:
                    log.warning("cannot write to the store: %s; will keep trying", error)
                self.trouble = f"cannot write to the store: {error}"
                if stop.wait(_RETRY_S):
                    return False
            else:
                self.trouble = ""
                self._stored.inc(sum(len(outputs) for outputs, _ in batches))
                return True

    def _write(self, batches: Sequence[Batch]) -> None:
        try:
            self._store.write_many(batches)
        except StoreUnavailable:
            raise
        except Exception as error:
            singles = [([output], version) for outputs, version in batches for output in outputs]
            if len(singles) == 1:
                self._divert(singles[0][0][0], singles[0][1], error)
            else:
                self._write(singles[: len(singles) // 2])
                self._write(singles[len(singles) // 2 :])

    def _divert(self, output: Output, version: int, error: Exception) -> None:
        reason = f"{type(error).__name__}: {error}"
        log.error("the store refused a %s: %.300s", type(output).__name__, reason)
        letter = dead_letter(
            "unstorable", reason, encode(output), self._now_s(), "store", getattr(output, "site", "")
        )
        self._store.write([letter], version)
        self._refused.inc()
