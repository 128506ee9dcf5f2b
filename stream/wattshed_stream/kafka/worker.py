"""The worker, which runs the engine on Kafka's input topic.

Faust, a stream-processing library, assigns partitions and delivers records. We save the state ourselves.

Faust's Tables, acknowledgements and transactions are not used, because each can lose or repeat records
when partitions move between workers (a rebalance). After any failure the worker drops all that it holds,
and the partitions' next owner, which may be this worker again, replays the log.
"""

import asyncio
import logging
import tempfile
import threading
from collections.abc import AsyncIterable, Awaitable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from prometheus_client import CollectorRegistry, Gauge

from wattshed_stream.engine import EngineOptions
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import Cluster, KafkaUnavailableError, failure_from
from wattshed_stream.kafka.faust_app import build_app, stop_app
from wattshed_stream.kafka.health.link import KafkaLink
from wattshed_stream.kafka.health.progress import ProgressWatch
from wattshed_stream.kafka.host import PartitionHost, open_host
from wattshed_stream.log.partition import BEHIND_S, CHECKPOINT_S, STALLED_S, Partition
from wattshed_stream.metrics.engine import EngineMetrics

log = logging.getLogger(__name__)

#: How long a worker may be out of contact before Kafka gives its partitions to another.
SESSION_TIMEOUT_S = 20.0
#: A worker that is idle, while records wait for this long, has lost its delivery and joins its group again.
_REJOIN_AFTER_S = 120.0
_POLL_EVERY_S = 0.25
_SHUTDOWN_TIMEOUT_S = 20.0


@dataclass(frozen=True)
class WorkerOptions:
    """A worker's settings, which the ``worker`` command's flags set."""

    #: The number of partitions, if the topics do not exist yet.
    partitions: int = topics.DEFAULT_PARTITIONS
    checkpoint_s: float = CHECKPOINT_S
    session_timeout_s: float = SESSION_TIMEOUT_S
    #: Whether to continue when records or checkpoints have been lost, and not stop with an error.
    accept_loss: bool = False
    #: The process exits if the engine spends this long on one record. With 0 it never does.
    record_timeout_s: float = 0.0
    engine: EngineOptions = field(default_factory=EngineOptions)


class _Record(NamedTuple):
    partition: int
    offset: int
    timestamp: int
    value: bytes | None
    headers: Any


class Worker:
    """Runs the engine on the partitions of the input topic that Kafka assigns to it.

    With a ``link``, it also notices records that are written and not delivered.
    """

    def __init__(
        self,
        cluster: Cluster,
        options: WorkerOptions,
        registry: CollectorRegistry,
        link: KafkaLink | None = None,
    ) -> None:
        self._cluster = cluster
        self._options = options
        self._link = link
        self._metrics = EngineMetrics(registry)
        self._not_ready_reason = "starting"
        self._failure: BaseException | None = None
        self._assigned: Collection[int] = ()
        self._is_in_group = False
        self._progress = ProgressWatch()
        Gauge(
            "wattshed_partitions", "Partitions of the input log assigned to this worker", registry=registry
        ).set_function(lambda: len(self._assigned))
        self._app: Any
        self._host: PartitionHost

    def problems(self) -> list[str]:
        return [self._not_ready_reason] if self._not_ready_reason else []

    def processing_problems(self) -> list[str]:
        """Return why this worker is not keeping its partitions up to date."""
        if not self._is_in_group:
            return ["this worker is not in the workers' group"]
        if stalled := self._progress.stalled(STALLED_S):
            return [f"partitions {stalled} have processed nothing for {STALLED_S:.0f} s"]
        partitions = list(self._host.loaded.values())
        behind = sorted(partition.index for partition in partitions if partition.lag_s > BEHIND_S)
        return [f"partitions {behind} are more than {BEHIND_S:.0f} s behind"] if behind else []

    async def run(self, stop: threading.Event) -> None:
        """Process records until ``stop`` is set. Raises the first failure, if there is one.

        After a ``KafkaUnavailableError`` or a cancellation it may be called again.
        """
        partitions = await topics.ensure_topics(self._cluster, self._options.partitions)
        opening_host = open_host(
            cluster=self._cluster,
            partitions=partitions,
            options=self._options.engine,
            metrics=self._metrics,
            accept_loss=self._options.accept_loss,
            record_timeout_s=self._options.record_timeout_s,
        )
        self._failure = None
        self._progress = ProgressWatch()
        with tempfile.TemporaryDirectory(prefix="wattshed-faust-") as scratch:
            async with opening_host as self._host:
                self._app = self._build_app(scratch)
                starting = asyncio.create_task(self._start_app())
                try:
                    await self._wait_for_end(stop)
                finally:
                    self._assigned = ()
                    self._is_in_group = False
                    self._host.keep_only(())
                    await stop_app(self._app)
                    starting.cancel()
        if isinstance(self._failure, KafkaError):
            raise failure_from(self._failure, f"{self._cluster}: {self._failure}")
        if self._failure:
            raise self._failure

    async def _start_app(self) -> None:
        try:
            await self._app.start()
        except Exception as error:
            self._fail_delivery(error)

    def _fail_delivery(self, error: BaseException | None) -> None:
        """Record that Faust has stopped. It raises errors of many types when it loses Kafka."""
        message = f"delivery from {self._cluster} has stopped: {error!r}"
        self._failure = self._failure or failure_from(error or KafkaError(), message)

    async def _wait_for_end(self, stop: threading.Event) -> None:
        while not (stop.is_set() or self._failure):
            if self._app.should_stop:
                self._fail_delivery(self._app.crash_reason)
            self._check_progress()
            await asyncio.sleep(_POLL_EVERY_S)
        if stop.is_set():
            self._not_ready_reason = "stopping"
            await self._checkpoint_all()

    def _check_progress(self) -> None:
        offsets = {index: partition.offset for index, partition in self._host.loaded.items()}
        self._progress.update(self._assigned, offsets, self._link.input_ends if self._link else {})
        if (stalled := self._progress.stalled(_REJOIN_AFTER_S)) and self._host.idle_s > STALLED_S / 2:
            message = f"{self._cluster} is not delivering the records of partitions {stalled}"
            self._failure = self._failure or KafkaUnavailableError(message)

    def _build_app(self, scratch: str) -> Any:
        app = build_app(self._cluster, self._options.session_timeout_s, scratch)
        inputs = app.topic(
            self._cluster.name(topics.INPUTS), key_serializer="raw", value_serializer="raw", acks=False
        )
        app.agent(inputs, name="engine")(self._run_engine)
        app.timer(_POLL_EVERY_S)(self._checkpoint_timer)
        app.on_partitions_assigned.connect(self._on_assigned)
        return app

    async def _record_failure(self, work: Awaitable[None]) -> None:
        """Await ``work``, and keep any error so that the worker stops.

        Faust would otherwise skip the record, restart the agent and continue.
        """
        try:
            await work
        except Exception as error:
            self._failure = self._failure or error

    async def _run_engine(self, stream: Any) -> None:
        await self._record_failure(self._consume(stream.events()))
        await asyncio.Future()  # Wait until cancelled, because Faust restarts an agent that returns.

    async def _consume(self, events: AsyncIterable[Any]) -> None:
        async for event in events:
            message = event.message
            if message.partition in self._assigned:
                written_ms = round(message.timestamp * 1000)
                record = _Record(
                    partition=message.partition,
                    offset=message.offset,
                    timestamp=written_ms,
                    value=message.value,
                    headers=message.headers,
                )
                await self._host.handle(record, self._app.monitor.tp_end_offsets.get(message.tp) or 0)

    async def _on_assigned(self, _app: Any, assigned: Collection[Any], **_: Any) -> None:
        self._assigned = {topic_partition.partition for topic_partition in assigned}
        self._host.keep_only(self._assigned)
        self._not_ready_reason = ""
        self._is_in_group = True
        log.info("assigned partitions %s", sorted(self._assigned))

    async def _checkpoint_timer(self, _app: Any) -> None:
        self._host.keep_only(self._assigned)
        every_s = self._options.checkpoint_s
        most_overdue = max(
            self._host.loaded.values(), key=lambda partition: partition.overdue_s(every_s), default=None
        )
        if most_overdue and most_overdue.overdue_s(every_s) >= 0 and not self._failure:
            await self._record_failure(self._checkpoint(most_overdue))

    async def _checkpoint(self, partition: Partition) -> None:
        offset = await self._host.checkpoint(partition)
        # The committed offset is only a hint of where delivery should resume, so a refused commit is
        # harmless.
        if partition.index in self._assigned and not self._app.rebalancing:
            topic_partition = TopicPartition(self._cluster.name(topics.INPUTS), partition.index)
            await self._app.consumer._commit({topic_partition: offset})

    async def _checkpoint_all(self) -> None:
        """Checkpoint unless there was a failure, so that the next owner has little to replay."""
        try:
            for partition in list(self._host.loaded.values()):
                if not self._failure and partition.overdue_s(0) >= 0:
                    await asyncio.wait_for(self._checkpoint(partition), _SHUTDOWN_TIMEOUT_S)
        except TimeoutError:
            log.warning(
                "%s is not answering; the next owner will replay from the last checkpoint", self._cluster
            )
