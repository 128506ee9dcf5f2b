"""Metrics of the records that a worker, or the embedded service, processes."""

import time
from collections import Counter as Tally
from collections.abc import Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from wattshed_common.messages.base import QUALITIES
from wattshed_common.messages.control import Setpoint, SetpointAck
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.readings import DeadLetter, Interval, Reading
from wattshed_common.messages.status import Alert, GroupStatus
from wattshed_common.messages.wire import Input, Output
from wattshed_stream.metrics import DURATION_BUCKETS_S, labelled_counter
from wattshed_stream.metrics.partition_gauges import FleetCollector


class EngineMetrics:
    """The engine's metrics. They count work done, so records replayed after a crash are counted again."""

    def __init__(self, registry: CollectorRegistry) -> None:
        def counter(name: str, meaning: str) -> Counter:
            return Counter(f"wattshed_{name}", meaning, registry=registry)

        def labelled(name: str, meaning: str, label: str, *values: str) -> Counter:
            return labelled_counter(
                registry=registry, name=f"wattshed_{name}", meaning=meaning, label=label, values=values
            )

        def histogram(name: str, meaning: str) -> Histogram:
            return Histogram(
                f"wattshed_{name}_seconds", meaning, buckets=DURATION_BUCKETS_S, registry=registry
            )

        self._records = counter("records", "Records of the input log that the engine processed")
        self._readings = counter("readings", "Readings processed, repeats included")
        self._ev_sessions = counter("ev_sessions", "Electric vehicle charging sessions detected")
        self._setpoints = counter("setpoints", "Setpoints issued, advisory ones included")
        self._values = labelled(
            "interval_values", "Interval energy values published, one for each channel", "quality", *QUALITIES
        )
        self._acks = labelled(
            "setpoint_acks", "Sites' acknowledgements of setpoints", "status", "applied", "limited", "failed"
        )
        self._alerts = labelled("alerts", "Alerts raised", "kind")
        self._dead_letters = labelled(
            "dead_letters",
            "Messages in the input log that the engine refused",
            "cause",
            "unreadable",
            "set_aside",
        )
        self.checkpoints = labelled(
            "checkpoints",
            "Checkpoints of the engine's state, by outcome",
            "outcome",
            "written",
            "restored",
            "damaged",
        )
        self.skipped_records = counter(
            "skipped_records", "Input records that Kafka deleted before they were processed"
        )
        self._delay_seconds = histogram("record_delay", "Time from writing an input record to processing it")
        self.plan_seconds = histogram("plan", "Time to plan one site's devices")
        self.checkpoint_seconds = histogram("checkpoint", "Time to take and store a checkpoint")
        self.checkpoint_bytes = Gauge(
            "wattshed_checkpoint_bytes",
            "Size of the partition's last checkpoint",
            ["partition"],
            registry=registry,
        )
        #: The detection time of each site's newest session. A session is output repeatedly, but counted once.
        self._detected_s: dict[str, int] = {}
        self.fleet = FleetCollector()
        registry.register(self.fleet)

    def count_record(self, written_ms: int) -> None:
        self._records.inc()
        self._delay_seconds.observe(max(0.0, time.time() - written_ms / 1000))

    def count(self, partition: int, inputs: Sequence[Input], outputs: Sequence[Output]) -> None:
        """Count some inputs and their outputs."""
        self._readings.inc(list(map(type, inputs)).count(Reading))
        actual = 0
        qualities: Tally[str] = Tally()
        for output in outputs:
            if type(output) is not Interval:
                self._count_output(partition, output)
            elif output.qualities:
                qualities.update(output.qualities)
            else:
                actual += len(output.kwh)
        qualities["actual"] += actual
        for quality, count in qualities.items():
            self._values.labels(quality).inc(count)

    def _count_output(self, partition: int, output: Output) -> None:
        """Count any output other than an ``Interval``."""
        match output:
            case GroupStatus():
                self.fleet.add_status(partition, output)
            case Setpoint():
                self._setpoints.inc()
            case SetpointAck():
                self._acks.labels(output.status).inc()
            case EvSession() if output.detected_s > self._detected_s.get(output.site, 0):
                self._detected_s[output.site] = output.detected_s
                self._ev_sessions.inc()
            case Alert(cleared_s=None):
                self._alerts.labels(output.kind).inc()
            case DeadLetter():
                self._dead_letters.labels(output.cause).inc()
