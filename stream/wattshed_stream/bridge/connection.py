"""The bridge's MQTT session, and the bounded queue of what it has received but not yet written to the log.

QoS is MQTT's quality of service. At 0 a message is sent once, and at 1 it is resent until acknowledged.
"""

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

MAX_QUEUED_MESSAGES = 5000


class Arrival(NamedTuple):
    """A message that has been received, with what is needed to acknowledge it to the broker."""

    admitted: Admitted
    #: The number of the connection that it arrived on, and its MQTT packet id on that connection.
    connection: int
    packet: int
    qos: int


class BridgeConnection:
    """A persistent MQTT session. The broker keeps each message until ``acknowledge`` is called for it."""

    def __init__(
        self, broker: Broker, client_id: str, now_s: Callable[[], float], metrics: BridgeMetrics
    ) -> None:
        self.broker = broker
        self.subscribed = threading.Event()
        #: Why messages are not flowing, or an empty string if they are.
        self.error = "not yet connected"
        self._now_s = now_s
        self._metrics = metrics
        self._queue: deque[Arrival] = deque()
        self._connection_number = 0
        self._is_closing = False
        self._is_subscribing = False
        self._client = broker.client(client_id, clean_session=False, manual_ack=True)
        self._client.reconnect_delay_set(1, 4)
        self._client.on_connect = self._on_connect
        self._client.on_connect_fail = lambda *_: self._report_error("cannot connect")
        self._client.on_subscribe = self._on_subscribe
        self._client.on_disconnect = self._on_disconnect
        self._client.on_message = self._on_message
        metrics.queued.set_function(lambda: self.queued)
        metrics.connected.set_function(lambda: not self.error)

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
        """Remove and return everything in the queue."""
        return [self._queue.popleft() for _ in range(len(self._queue))]

    def acknowledge(self, arrivals: Iterable[Arrival]) -> None:
        for arrival in arrivals:
            # On a later connection the same packet id may belong to another message.
            if arrival.qos and arrival.connection == self._connection_number:
                self._client.ack(arrival.packet, arrival.qos)

    def publish(self, topic: str, payload: bytes) -> bool:
        """Publish at QoS 0 if connected, and return whether it was sent. Nothing is queued for later."""
        # The broker redelivers a persistent session's readings before it confirms the subscriptions,
        # so their receipts must be able to go out during that wait.
        if self.error and not self._is_subscribing:
            return False
        return self._client.publish(topic, payload).rc == MQTTErrorCode.MQTT_ERR_SUCCESS

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._report_error(f"the broker refused: {reason}")
            return
        # Send acknowledgements without delay, because the broker waits for them before sending more.
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
        self._is_subscribing = True
        client.subscribe([(topic, 1) for topic in SUBSCRIPTIONS])

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: Any, _properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._is_subscribing = False
            self._report_error("the broker refused a subscription; check this user's access rules")
            return
        log.info("connected to %s", self.broker)
        self.error = ""
        self._is_subscribing = False
        self.subscribed.set()

    def _on_disconnect(self, *_: Any) -> None:
        self._connection_number += 1
        self._is_subscribing = False
        if not self.error and not self._is_closing:
            self._report_error("the connection was lost")

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if message.retain and message.topic.endswith("/status"):
            # Ignore a retained status. It is repeated at each subscription, and would recreate an erased
            # site.
            self._client.ack(message.mid, message.qos)
            return
        while len(self._queue) >= MAX_QUEUED_MESSAGES and not self._is_closing:
            if not message.qos and message.topic.endswith("/power"):
                # Drop a live power reading, which is soon out of date, and do not wait for room.
                self._metrics.shed.inc()
                return
            # Blocking here stops reading the socket, which makes the broker wait.
            time.sleep(0.01)
        admitted = admit(message.topic, bytes(message.payload), self._now_s())
        self._queue.append(
            Arrival(
                admitted=admitted, connection=self._connection_number, packet=message.mid, qos=message.qos
            )
        )

    def _report_error(self, error: str) -> None:
        if error != self.error:
            log.warning("no link to %s: %s; will keep trying", self.broker, error)
        self.error = error
