"""Moves batches from MQTT into the log, and only then acknowledges them and issues receipts."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence

from prometheus_client import CollectorRegistry

from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.mqtt_topics import site_topic
from wattshed_common.messages.readings import DeadLetter, Receipt
from wattshed_common.messages.wire import Input, encode
from wattshed_common.runtime.mqtt import Broker
from wattshed_stream.bridge.connection import QUEUE_MESSAGES, Arrival, Connection
from wattshed_stream.bridge.downlink import Downlink
from wattshed_stream.log.records import InputLog, LogUnavailableError
from wattshed_stream.metrics.bridge import BridgeMetrics

log = logging.getLogger(__name__)

TICK_S = 10.0
#: A batch closes after this long, or once nothing has come for ``_QUIET_S``.
_LINGER_S = 0.1
_QUIET_S = 0.02
_RETRY_S = 1.0


class Bridge:
    """``tick_s`` is on the service's clock. With 0 it writes no ticks, and the engine goes by data time."""

    def __init__(
        self,
        broker: Broker,
        input_log: InputLog,
        now_s: Callable[[], float],
        registry: CollectorRegistry,
        client_id: str = "wattshed-bridge",
        tick_s: float = TICK_S,
    ) -> None:
        self._log = input_log
        self._now_s = now_s
        self._tick_s = tick_s
        self._ticked_s = -float("inf")
        self._log_trouble = ""
        self._metrics = BridgeMetrics(registry)
        self.connection = Connection(broker, client_id, now_s, self._metrics)
        self.downlink = Downlink(self.connection.publish, now_s, self._metrics)

    def problems(self) -> list[str]:
        mqtt_trouble = self.connection.trouble and f"{self.connection.broker}: {self.connection.trouble}"
        return [trouble for trouble in (mqtt_trouble, self._log_trouble) if trouble]

    def run(self, stop: threading.Event) -> None:
        self.connection.start()
        try:
            while not stop.is_set():
                self._linger()
                self._carry(self.connection.take(), stop)
                self.downlink.send_due(time.monotonic())
        finally:
            self.connection.close()

    def _linger(self) -> None:
        deadline_s = time.monotonic() + _LINGER_S
        while (before := self.connection.queued) < QUEUE_MESSAGES // 2 and time.monotonic() < deadline_s:
            time.sleep(_QUIET_S)
            if self.connection.queued == before:
                return

    def _carry(self, arrivals: Sequence[Arrival], stop: threading.Event) -> None:
        messages = [arrival.admitted.message for arrival in arrivals]
        dead_letters = [message for message in messages if isinstance(message, DeadLetter)]
        inputs = [message for message in messages if not isinstance(message, DeadLetter)]
        if not self._append(inputs, dead_letters, stop):
            return
        self.connection.acknowledge(arrivals)
        self._send_receipts(arrivals)
        self._metrics.count(inputs, dead_letters)
        self.downlink.notice(inputs)

    def _append(self, inputs: list[Input], dead_letters: list[DeadLetter], stop: threading.Event) -> bool:
        """Keep trying, while the queue fills and pushes back. False if told to stop first."""
        while True:
            now_s = self._now_s()
            is_tick_due = self._tick_s and abs(now_s - self._ticked_s) >= self._tick_s
            if not (is_tick_due or inputs or dead_letters):
                return True
            try:
                with self._metrics.append_seconds.time():
                    self._log.append([Tick(int(now_s)), *inputs] if is_tick_due else inputs, dead_letters)
            except LogUnavailableError as error:
                if not self._log_trouble:
                    log.warning("%s; will keep trying", error)
                self._log_trouble = str(error)
                if stop.wait(_RETRY_S):
                    return False
            else:
                self._log_trouble = ""
                self._ticked_s = now_s if is_tick_due else self._ticked_s
                return True

    def _send_receipts(self, arrivals: Sequence[Arrival]) -> None:
        sequences = defaultdict(list)
        for arrival in arrivals:
            if arrival.admitted.owed:
                site, sender, sequence = arrival.admitted.owed
                sequences[site, sender].append(sequence)
        for (site, sender), logged in sequences.items():
            # A lost receipt costs only a repeat of its readings.
            self.connection.publish(
                site_topic(site, "receipts"), encode(Receipt(site, sender, tuple(logged)))
            )
        self._metrics.receipts.inc(len(sequences))
