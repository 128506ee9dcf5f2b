"""Write batches of MQTT messages to the input log, and only then acknowledge them.

Each site is then sent a receipt that lets it delete those readings. A tick is the message that gives
the engine the current time.
"""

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
from wattshed_stream.bridge.connection import MAX_QUEUED_MESSAGES, Arrival, BridgeConnection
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
    """The link from an MQTT broker to the input log, which also writes a ``Tick`` every ``tick_s``.

    ``tick_s`` is measured on the service's clock. With 0 there are no ticks, and the engine takes its time
    from the readings.
    """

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
        self._last_tick_s = -float("inf")
        self._log_error = ""
        self._metrics = BridgeMetrics(registry)
        self.connection = BridgeConnection(broker, client_id, now_s, self._metrics)
        self.downlink = Downlink(self.connection.publish, now_s, self._metrics)

    def problems(self) -> list[str]:
        return [*self.mqtt_problems(), *self.log_problems()]

    def mqtt_problems(self) -> list[str]:
        return [f"{self.connection.broker}: {error}"] if (error := self.connection.error) else []

    def log_problems(self) -> list[str]:
        return [error] if (error := self._log_error) else []

    def run(self, stop: threading.Event) -> None:
        """Move messages in both directions until ``stop`` is set."""
        self.connection.start()
        try:
            while not stop.is_set():
                self._wait_for_batch()
                self._process_batch(self.connection.take(), stop)
                self.downlink.send_due(time.monotonic())
        finally:
            self.connection.close()

    def _wait_for_batch(self) -> None:
        deadline_s = time.monotonic() + _LINGER_S
        while self.connection.queued < MAX_QUEUED_MESSAGES // 2 and time.monotonic() < deadline_s:
            before = self.connection.queued
            time.sleep(_QUIET_S)
            if self.connection.queued == before:
                return

    def _process_batch(self, arrivals: Sequence[Arrival], stop: threading.Event) -> None:
        messages = [arrival.admitted.message for arrival in arrivals]
        dead_letters = [message for message in messages if isinstance(message, DeadLetter)]
        inputs = [message for message in messages if not isinstance(message, DeadLetter)]
        if not self._append(inputs, dead_letters, stop):
            return
        self.connection.acknowledge(arrivals)
        self._send_receipts(arrivals)
        self._metrics.count(inputs, dead_letters)
        self.downlink.process(inputs)

    def _append(self, inputs: list[Input], dead_letters: list[DeadLetter], stop: threading.Event) -> bool:
        """Append the messages to the input log, with a tick if one is due.

        Returns false if ``stop`` is set before that succeeds. The append is retried through an outage, during
        which the queue fills and the broker holds further messages.
        """
        while True:
            now_s = self._now_s()
            is_tick_due = self._tick_s and abs(now_s - self._last_tick_s) >= self._tick_s
            if not (is_tick_due or inputs or dead_letters):
                return True
            try:
                with self._metrics.append_seconds.time():
                    self._log.append([Tick(int(now_s)), *inputs] if is_tick_due else inputs, dead_letters)
            except LogUnavailableError as error:
                if not self._log_error:
                    log.warning("%s; will keep trying", error)
                self._log_error = str(error)
                if stop.wait(_RETRY_S):
                    return False
            else:
                self._log_error = ""
                self._last_tick_s = now_s if is_tick_due else self._last_tick_s
                return True

    def _send_receipts(self, arrivals: Sequence[Arrival]) -> None:
        sequences = defaultdict(list)
        for arrival in arrivals:
            if arrival.admitted.receipt_key:
                site, sender, sequence = arrival.admitted.receipt_key
                sequences[site, sender].append(sequence)
        for (site, sender), logged in sequences.items():
            # If a receipt is lost, the site only sends its readings again.
            self.connection.publish(
                site_topic(site, "receipts"), encode(Receipt(site, sender, tuple(logged)))
            )
        self._metrics.receipts.inc(len(sequences))
