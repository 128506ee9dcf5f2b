"""A connection to one MQTT broker, kept up with backoff by a thread of its own."""

import logging
import random
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import MQTTErrorCode

from wattshed_common.runtime.mqtt import Broker

log = logging.getLogger(__name__)

FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 60.0
#: A connection that ends sooner than this does not reset the backoff.
_STEADY_S = 10.0
_MAX_PAYLOAD_BYTES = 2**17
_MAX_QUEUED = 2000


class Received(NamedTuple):
    topic: str
    payload: bytes
    #: The broker had stored this, so its age is unknown.
    retained: bool = False


class Link:
    """Its owner calls ``refresh`` and ``received`` from one thread, and is woken by ``wake``.

    Each connection gets a new client. Left to reconnect by itself, paho would send again what was
    in flight, however old, ahead of everything else.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        wake: Callable[[], None],
        *,
        will: tuple[str, bytes] | None = None,
    ) -> None:
        self.broker = broker
        self.connections = 0
        #: Why the link is down, in words.
        self.trouble = "not yet connected"
        self._client_id = client_id
        self._wake = wake
        self._will = will
        self._topics: dict[str, None] = {}
        self._inbox: deque[Received] = deque(maxlen=_MAX_QUEUED)
        self._accepted: Client | None = None
        self._ready: Client | None = None
        self._last_sent: MQTTMessageInfo | None = None
        self._ended = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._stay_connected, name="mqtt-link", daemon=True)

    @property
    def is_up(self) -> bool:
        return self._ready is not None and self._ready is self._accepted

    def start(self) -> None:
        self._thread.start()

    def refresh(self) -> bool:
        """Subscribe on a connection that is new, and say whether there was one."""
        client = self._accepted
        if client is None or client is self._ready:
            return False
        self._ready = client
        self._last_sent = None
        self.connections += 1
        for topic in self._topics:
            client.subscribe(topic, qos=1)
        return True

    def subscribe(self, topics: Iterable[str]) -> None:
        for topic in topics:
            if topic not in self._topics:
                self._topics[topic] = None
                if self._ready and self.is_up:
                    self._ready.subscribe(topic, qos=1)

    def received(self) -> Iterator[Received]:
        for _ in range(len(self._inbox)):
            yield self._inbox.popleft()

    def publish(self, topic: str, payload: bytes | str, *, qos: int = 1, retain: bool = False) -> bool:
        """Hand a message to the connection. False if there is none, or its queue is full."""
        if not (self._ready and self.is_up):
            return False
        self._last_sent = self._ready.publish(topic, payload, qos, retain)
        return self._last_sent.rc == MQTTErrorCode.MQTT_ERR_SUCCESS

    def close(self) -> None:
        """Leave, after publishing the will, since a broker drops it on an orderly goodbye."""
        if self._will:
            self.publish(*self._will, retain=True)
        if self._last_sent and self.is_up:
            with suppress(RuntimeError, ValueError):
                self._last_sent.wait_for_publish(2)
        self._closing.set()
        self._ended.set()
        if self._thread.is_alive():
            self._thread.join(2)

    def _stay_connected(self) -> None:
        delay_s = FIRST_RETRY_S
        while not self._closing.is_set():
            if self._hold_connection():
                delay_s = FIRST_RETRY_S
            # Jitter keeps a fleet from coming back all in the same second.
            self._closing.wait(delay_s * random.uniform(0.5, 1.0))
            delay_s = min(2 * delay_s, LONGEST_RETRY_S)

    def _hold_connection(self) -> bool:
        """Connect and wait until the connection ends. Say whether it was a steady one."""
        self._ended.clear()
        client = self._new_client()
        try:
            client.reconnect()
        except OSError as error:
            self._report(str(error) or type(error).__name__)
            return False
        client.loop_start()
        is_steady = not self._closing.is_set() and not self._ended.wait(_STEADY_S)
        if is_steady:
            self._ended.wait()
        self._accepted = None
        client.disconnect()
        with suppress(AttributeError):  # paho forgets its thread as that ends, racing this call.
            client.loop_stop()
        return is_steady

    def _new_client(self) -> Client:
        client = self.broker.client(self._client_id, max_inflight=200, max_queued=_MAX_QUEUED)
        client.reconnect_delay_set(3600, 3600)
        if self._will:
            client.will_set(*self._will, qos=1, retain=True)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message
        client.on_subscribe = self._on_subscribe
        return client

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._report(f"the broker refused: {reason}")
            self._ended.set()
            return
        log.info("connected to %s", self.broker)
        self.trouble = ""
        self._accepted = client
        self._wake()

    def _on_disconnect(self, *_: Any) -> None:
        if not self._ended.is_set():
            self._report("the connection was lost" if self._accepted else "the broker closed the connection")
        self._accepted = None
        self._ended.set()
        self._wake()

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if len(message.payload) > _MAX_PAYLOAD_BYTES:
            log.warning("ignored %d bytes on %r: too large", len(message.payload), message.topic)
            return
        self._inbox.append(Received(message.topic, bytes(message.payload), message.retain))
        self._wake()

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: Any, _properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            log.warning("%s refused a subscription; check this user's access rules", self.broker)

    def _report(self, trouble: str) -> None:
        if trouble != self.trouble:
            log.warning("no link to %s: %s; will keep trying", self.broker, trouble)
        self.trouble = trouble
