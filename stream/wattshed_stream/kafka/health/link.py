"""Watch whether Kafka can be used, and start a part's work afresh after each outage.

Kafka's clients do not all recover from a long outage, so none is relied on to. The work is ended, its clients
are thrown away, and it starts again from what Kafka holds, as it would in a new process.
"""

import asyncio
import gc
import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any, TypeVar

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from prometheus_client import CollectorRegistry, Gauge

from wattshed_common.errors import WattshedError
from wattshed_stream.kafka import topics
from wattshed_stream.kafka.cluster import CONNECT_TIMEOUT_S, Cluster, KafkaUnavailableError
from wattshed_stream.kafka.health.groups import empty_groups
from wattshed_stream.kafka.tasks import run_until
from wattshed_stream.kafka.topic_setup.checks import summarise

log = logging.getLogger(__name__)

T = TypeVar("T")

#: Work is ended after this long without Kafka. Clients ride out a change of leader, which is quicker.
GIVE_UP_S = 30.0
_PROBE_EVERY_S = 3.0
_PROBE_TIMEOUT_S = 5.0
_RETRY_S = 1.0
_CHECK_SETTINGS_EVERY_S = 300.0
_PASSING_ERRORS = (KafkaUnavailableError, ConnectionError, TimeoutError)


class KafkaLink:
    """One process's view of Kafka. Run ``watch`` in a thread of its own.

    With ``watch_groups``, it also asks whether any worker and any writer is running.
    """

    def __init__(self, cluster: Cluster, registry: CollectorRegistry, watch_groups: bool = False) -> None:
        self.cluster = cluster
        #: Why Kafka cannot be used, or an empty string if it can or has not been asked yet.
        self.outage = ""
        #: The next offset that will be written in each partition of the input topic.
        self.input_ends: Mapping[int, int] = {}
        #: The consumer groups that have no members, each with what that means.
        self.empty_groups: Mapping[str, str] = {}
        self._watch_groups = watch_groups
        self._has_answered = False
        self._has_topics = False
        #: When each probe failed, since the last that did not.
        self._failures_s: list[float] = []
        self._work_error = ""
        self._warnings: list[str] = []
        self._settings: Mapping[str, Mapping[str, str]] = {}
        self._settings_read_s = -math.inf
        Gauge(
            "wattshed_kafka_connected",
            "1 while Kafka answers and every partition can be used",
            registry=registry,
        ).set_function(lambda: self._is_usable)
        self._under_replicated = Gauge(
            "wattshed_kafka_under_replicated_partitions",
            "Partitions of our topics that have a replica out of sync",
            registry=registry,
        )
        self._unsafe_settings = Gauge(
            "wattshed_kafka_unsafe_settings",
            "Settings of our topics that could lose data, counted once for each topic",
            registry=registry,
        )

    @property
    def _is_usable(self) -> bool:
        return self._has_answered and not self.outage

    def problems(self) -> list[str]:
        if self._is_usable and self._has_topics:
            return []
        if self._is_usable:
            return [self._work_error or "the topics do not exist yet"]
        return [self.outage or f"{self.cluster} has not answered yet"]

    def outlast_outages(self, work: Callable[[], Awaitable[T]], stop: threading.Event) -> T | None:
        """Run ``work`` until it returns, starting it again whenever Kafka has failed it.

        Returns its result, or ``None`` if ``stop`` is set first. Errors that waiting cannot mend are raised.
        """
        while not stop.is_set():
            if not self._is_usable:
                stop.wait(0.05)
                continue
            try:
                return run_until(work, lambda: self._is_given_up(stop))
            except Exception as error:
                # Clients that have lost Kafka raise errors of many types, so during an outage none is final.
                if not (isinstance(error, _PASSING_ERRORS) or self._failures_s):
                    raise
                if str(error) != self._work_error:
                    log.warning("%s; will try again", str(error) or type(error).__name__)
                self._work_error = str(error)
            except asyncio.CancelledError:
                log.warning("closed the connections to %s until it is back", self.cluster)
            # Free the old clients' sockets, and a worker's old state before it loads the new.
            gc.collect()
            stop.wait(_RETRY_S)
        return None

    def _is_given_up(self, stop: threading.Event) -> bool:
        failures_s = self._failures_s
        return bool(self.outage and failures_s) and (
            stop.is_set() or failures_s[-1] - failures_s[0] > GIVE_UP_S
        )

    def watch(self, stop: threading.Event) -> None:
        """Probe Kafka until ``stop`` is set. Raises if it refuses our sign-in from the very start."""
        while not stop.is_set():
            try:
                run_until(self._probe_repeatedly, stop.is_set)
            except asyncio.CancelledError:
                continue
            except (WattshedError, KafkaError, OSError) as error:
                self._report_failure(error)
                stop.wait(_RETRY_S)

    def _report_failure(self, error: Exception) -> None:
        now_s = time.monotonic()
        first_s = self._failures_s[0] if self._failures_s else now_s
        is_refusal = isinstance(error, WattshedError) and not isinstance(error, KafkaUnavailableError)
        if is_refusal and not self._has_answered and now_s - first_s > CONNECT_TIMEOUT_S:
            raise error
        # One failure is no outage, because the broker that was asked may be the only one that is down.
        if self._failures_s:
            cause = (
                str(error) or f"{self.cluster} did not answer for every partition in {_PROBE_TIMEOUT_S:g} s"
            )
            if not self.outage:
                log.warning("%s; will keep trying", cause)
            self.outage = cause
        self._failures_s = [first_s, now_s]

    async def _probe_repeatedly(self) -> None:
        settings = {"patience_s": 0, "request_timeout_ms": int(_PROBE_TIMEOUT_S * 1000)}
        async with self.cluster.admin(**settings) as admin, self.cluster.consumer(**settings) as consumer:
            # After an outage the cluster may be a new one, with no topics.
            self._has_topics &= not self.outage
            while True:
                async with asyncio.timeout(2 * _PROBE_TIMEOUT_S):
                    await self._probe(admin, consumer)
                if self.outage:
                    log.info("%s is back", self.cluster)
                self.outage = ""
                self._failures_s = []
                self._has_answered = True
                await asyncio.sleep(
                    _PROBE_EVERY_S if self._has_topics and not self.empty_groups else _RETRY_S
                )

    async def _probe(self, admin: Any, consumer: Any) -> None:
        """Raise ``KafkaUnavailableError`` unless every partition of our topics can be read and written."""
        described = await topics.describe(admin, self.cluster, known_to_exist=self._has_topics)
        self._has_topics = len(described) == len(topics.ALL)
        if not self._has_topics:
            return
        if time.monotonic() - self._settings_read_s > _CHECK_SETTINGS_EVERY_S:
            await self._check_settings(admin, described)
        self._check_replicas(described.values())
        # A broker that has lost the rest of its cluster still names them as leaders, so ask the leaders too.
        inputs = described[topics.INPUTS]
        places = [TopicPartition(inputs["topic"], each["partition"]) for each in inputs["partitions"]]
        ends = await consumer.end_offsets(places)
        self.input_ends = {place.partition: end for place, end in ends.items()}
        if self._watch_groups:
            self.empty_groups = await empty_groups(admin, self.cluster)

    async def _check_settings(self, admin: Any, described: Mapping[str, Any]) -> None:
        self._settings, faults = await topics.check_settings(admin, self.cluster, described)
        self._settings_read_s = time.monotonic()
        self._unsafe_settings.set(len(faults))
        warnings = summarise(faults)
        for warning in warnings:
            if warning not in self._warnings:
                log.warning("%s", warning)
        self._warnings = warnings

    def _check_replicas(self, descriptions: Iterable[Mapping[str, Any]]) -> None:
        unusable: Counter[str] = Counter()
        under_replicated = 0
        for description in descriptions:
            needed = int(self._settings[description["topic"]].get("min.insync.replicas", 1))
            for partition in description["partitions"]:
                in_sync, replicas = len(partition["isr"]), len(partition["replicas"])
                under_replicated += in_sync < replicas
                if partition["leader"] < 0:
                    unusable["no leader"] += 1
                elif in_sync < min(needed, replicas):
                    unusable["too few replicas in sync"] += 1
        self._under_replicated.set(under_replicated)
        if unusable:
            causes = " and ".join(f"{cause} for {count} partitions" for cause, count in unusable.items())
            raise KafkaUnavailableError(f"{self.cluster} has {causes}")
