"""The bridge's MQTT session, and the bounded queue of what it has received but not yet logged."""

import logging
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode

from wattshed_common.runtime.mqtt import Broker
from wattshed_stream.bridge.admission import SUBSCRIPTIONS, Admitted, admit
from wattshed_stream.metrics.bridge import BridgeMetrics

log = logging.getLogger(__name__)

QUEUE_MESSAGES = 5000


class Arrival(NamedTuple):
    admitted: Admitted
    #: What acknowledges it: the connection it came by, its packet id there, and its QoS.
    connection: int
    packet: int
    qos: int


class Connection:
    """A persistent session whose messages the broker keeps until ``acknowledge`` is called."""

    def __init__(
        self, broker: Broker, client_id: str, now_s: Callable[[], float], metrics: BridgeMetrics
    ) -> None:
        self.broker = broker
        self.subscribed = threading.Event()
        #: Why messages are not flowing, in words. Empty when they are.
        self.trouble = "not yet connected"
        self._now_s = now_s
        self._metrics = metrics
        self._queue: deque[Arrival] = deque()
        self._connection = 0
        self._is_closing = False
        self._client = broker.client(client_id, clean_session=False, manual_ack=True)
        self._client.reconnect_delay_set(1, 4)
        self._client.on_connect = self._on_connect
        self._client.on_connect_fail = lambda *_: self._report("cannot connect")
        self._client.on_subscribe = self._on_subscribe
        self._client.on_disconnect = self._on_disconnect
        self._client.on_message = self._on_message
        metrics.queued.set_function(lambda: self.queued)
        metrics.connected.set_function(lambda: not self.trouble)

    @property
    def queued(self) -> int:
        return len(self._queue)

    def start(self) -> None:
        self._client.loop_start()

    def close(self) -> None:
        self._is_closing = True
        self._client.disconnect()
        self._client.loop_stop()

    def take(self) -> list[Arrival]:
        return [self._queue.popleft() for _ in range(len(self._queue))]

    def acknowledge(self, arrivals: Iterable[Arrival]) -> None:
        for arrival in arrivals:
            # On a later connection the same id may stand for another message.
            if arrival.qos and arrival.connection == self._connection:
                self._client.ack(arrival.packet, arrival.qos)

    def publish(self, topic: str, payload: bytes) -> bool:
        """Send now or not at all."""
        return not self.trouble and self._client.publish(topic, payload).rc == MQTTErrorCode.MQTT_ERR_SUCCESS

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._report(f"the broker refused: {reason}")
            return
        # Acknowledgements are tiny, and the broker sends nothing more until it has them.
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
        client.subscribe([(topic, 1) for topic in SUBSCRIPTIONS])

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: Any, _properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._report("the broker refused a subscription; check this user's access rules")
            return
        log.info("connected to %s", self.broker)
        self.trouble = ""
        self.subscribed.set()

    def _on_disconnect(self, *_: Any) -> None:
        self._connection += 1
        if not self.trouble and not self._is_closing:
            self._report("the connection was lost")

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if message.retain and message.topic.endswith("/status"):
            # Replayed at each subscription, so it is old news, and would bring back an erased site.
            self._client.ack(message.mid, message.qos)
            return
        while len(self._queue) >= QUEUE_MESSAGES and not self._is_closing:
            if not message.qos and message.topic.endswith("/power"):
                self._metrics.shed.inc()
                return
            # Not reading the socket is how the broker is told to wait.
            time.sleep(0.01)
        admitted = admit(message.topic, bytes(message.payload), self._now_s())
        self._queue.append(Arrival(admitted, self._connection, message.mid, message.qos))

    def _report(self, trouble: str) -> None:
        if trouble != self.trouble:
            log.warning("no link to %s: %s; will keep trying", self.broker, trouble)
        self.trouble = trouble
