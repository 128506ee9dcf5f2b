"""Write outputs to the store, retrying through an outage.

An output that the store refuses is kept as a dead letter, which is its text with the reason.
"""

import logging
import threading
from collections.abc import Callable, Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from wattshed_common.messages.wire import Output, encode
from wattshed_stream.log.dead_letters import dead_letter
from wattshed_stream.metrics import DURATION_BUCKETS_S
from wattshed_stream.store import Store, StoreUnavailable
from wattshed_stream.store.writing.writer import VersionedOutputs

log = logging.getLogger(__name__)

_RETRY_S = 1.0


class StoreSink:
    """The last step of the pipeline, in both the embedded service and the Kafka writer."""

    def __init__(self, store: Store, now_s: Callable[[], float], registry: CollectorRegistry) -> None:
        #: Why the store cannot be written, or an empty string if it can.
        self.error = ""
        self._store = store
        self._now_s = now_s
        self._stored = Counter(
            "wattshed_stored_messages", "Engine outputs written to the store", registry=registry
        )
        self._refused = Counter(
            "wattshed_store_dead_letters", "Engine outputs that the store refused", registry=registry
        )
        self._seconds = Histogram(
            "wattshed_store_write_seconds",
            "Time to write a batch of the engine's outputs to the store",
            buckets=DURATION_BUCKETS_S,
            registry=registry,
        )
        connected = Gauge(
            "wattshed_store_connected", "0 while the store cannot be written", registry=registry
        )
        connected.set_function(lambda: not self.error)

    def write(self, batches: Sequence[VersionedOutputs], stop: threading.Event) -> bool:
        """Return true once every output is stored or dead-lettered, or false if stopped during an outage."""
        while True:
            try:
                with self._seconds.time():
                    self._write_or_bisect(batches)
            except StoreUnavailable as error:
                if not self.error:
                    log.warning("cannot write to the store: %s; will keep trying", error)
                self.error = f"cannot write to the store: {error}"
                if stop.wait(_RETRY_S):
                    return False
            else:
                self.error = ""
                self._stored.inc(sum(len(outputs) for outputs, _ in batches))
                return True

    def _write_or_bisect(self, batches: Sequence[VersionedOutputs]) -> None:
        """Write the batches. If that fails, write each half in turn, to isolate the outputs at fault."""
        try:
            self._store.write_many(batches)
        except StoreUnavailable:
            raise
        except Exception as error:
            singles = [([output], version) for outputs, version in batches for output in outputs]
            if len(singles) == 1:
                [output], version = singles[0]
                self._write_dead_letter(output, version, error)
            else:
                self._write_or_bisect(singles[: len(singles) // 2])
                self._write_or_bisect(singles[len(singles) // 2 :])

    def _write_dead_letter(self, output: Output, version: int, error: Exception) -> None:
        reason = f"{type(error).__name__}: {error}"
        log.error("the store refused a %s: %.300s", type(output).__name__, reason)
        try:
            payload = encode(output)
        except TypeError:  # The output may have been refused because it cannot be encoded.
            payload = repr(output).encode()
        letter = dead_letter(
            cause="unstorable",
            reason=reason,
            payload=payload,
            at_s=self._now_s(),
            origin="store",
            site=getattr(output, "site", ""),
        )
        self._store.write([letter], version)
        self._refused.inc()
