"""The MQTT bridge's metrics."""

from collections import Counter as Tally
from collections.abc import Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from wattshed_common.messages.readings import DeadLetter
from wattshed_common.messages.wire import Input
from wattshed_stream.metrics import DURATION_BUCKETS_S, labelled_counter


class BridgeMetrics:
    """Counts the messages that pass through the bridge in each direction."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self.connected = Gauge(
            "wattshed_bridge_connected",
            "1 while the bridge is subscribed to the MQTT broker",
            registry=registry,
        )
        self.queued = Gauge(
            "wattshed_bridge_queued",
            "MQTT messages received and not yet written to the input log",
            registry=registry,
        )
        self._messages = labelled_counter(
            registry=registry,
            name="wattshed_bridge_messages",
            meaning="MQTT messages written to the input log",
            label="type",
            values=("reading",),
        )
        self._dead_letters = labelled_counter(
            registry=registry,
            name="wattshed_bridge_dead_letters",
            meaning="MQTT messages refused",
            label="cause",
            values=("unreadable", "oversized", "wrong_site", "wrong_type", "wrong_topic"),
        )
        self.shed = Counter(
            "wattshed_bridge_shed",
            "Live power readings dropped because the bridge's queue was full",
            registry=registry,
        )
        self.receipts = Counter(
            "wattshed_bridge_receipts", "Receipts sent to sites to confirm their readings", registry=registry
        )
        self.append_seconds = Histogram(
            "wattshed_bridge_append_seconds",
            "Time to write a batch of MQTT messages to the input log",
            buckets=DURATION_BUCKETS_S,
            registry=registry,
        )
        self.setpoints = labelled_counter(
            registry=registry,
            name="wattshed_bridge_setpoints",
            meaning="Setpoints, by what the bridge did with them",
            label="outcome",
            values=("sent", "resent", "advisory", "stale", "expired"),
        )
        self.unacknowledged = Gauge(
            "wattshed_bridge_unacknowledged_setpoints",
            "Unexpired setpoints that their sites have not yet acknowledged",
            registry=registry,
        )

    def count(self, inputs: Sequence[Input], dead_letters: Sequence[DeadLetter]) -> None:
        """Count messages that have been logged."""
        for tag, count in Tally(message.__struct_config__.tag for message in inputs).items():
            self._messages.labels(tag).inc(count)
        for letter in dead_letters:
            self._dead_letters.labels(letter.cause).inc()
