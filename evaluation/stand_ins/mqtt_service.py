"""MQTT clients that take the service's place on a real broker, so that an edge agent can run without it."""

import threading
import uuid
from collections.abc import Callable
from typing import Self

import msgspec

from wattshed_common.messages.base import Message
from wattshed_common.messages.control import DeviceState, SetpointAck
from wattshed_common.messages.mqtt_topics import ROOT, parse_site_topic, site_topic
from wattshed_common.messages.readings import EdgeStatus, Reading, Receipt, ShortReading
from wattshed_common.runtime.mqtt import Broker

_SUBSCRIBE_TIMEOUT_S = 30
#: The last level of each topic that an edge agent publishes to.
_EDGE_TOPICS = ("readings", "power", "status", "acks", "devices")
_decode = msgspec.json.Decoder(Reading | ShortReading | EdgeStatus | SetpointAck | DeviceState).decode


class MqttRecorder:
    """A client that keeps every message on its topics. It is subscribed once its ``with`` block begins."""

    def __init__(self, broker: Broker | str, *topics: str) -> None:
        #: The topic and the payload of each message, in order of arrival.
        self.received: list[tuple[str, bytes]] = []
        self._subscribed = threading.Event()
        if isinstance(broker, str):
            broker = Broker.from_url(broker)
        self.client = broker.client(uuid.uuid4().hex, max_inflight=500)
        self.client.reconnect_delay_set(min_delay=1, max_delay=1)
        self.client.on_connect = lambda client, *_: client.subscribe([(topic, 1) for topic in topics])
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = lambda _client, _data, message: self.receive(message.topic, message.payload)

    def __enter__(self) -> Self:
        self.client.loop_start()
        assert self._subscribed.wait(_SUBSCRIBE_TIMEOUT_S)
        return self

    def __exit__(self, *_: object) -> None:
        self.client.disconnect()

    def receive(self, topic: str, payload: bytes) -> None:
        """Called on the client's thread for each message."""
        self.received.append((topic, payload))

    def payloads(self, topic: str) -> list[bytes]:
        return [payload for received_on, payload in self.received if received_on == topic]

    def publish(self, topic: str, payload: object, retain: bool = False) -> None:
        """Publish text or bytes unchanged, and anything else as JSON."""
        encoded = payload if isinstance(payload, str | bytes) else msgspec.json.encode(payload)
        self.client.publish(topic, encoded, qos=1, retain=retain)


class ConfirmingService(MqttRecorder):
    """Decodes all that the edge agents publish, and answers their readings with receipts.

    A reading for which ``confirms`` is false gets no receipt, as if it had been lost on the way.
    """

    def __init__(
        self, broker: Broker | str, confirms: Callable[[Reading], bool] = lambda reading: True
    ) -> None:
        super().__init__(broker, *(f"{ROOT}/sites/+/{topic}" for topic in _EDGE_TOPICS))
        self.confirms = confirms
        self.messages: list[Message] = []
        #: The readings that were confirmed.
        self.logged: list[Reading] = []

    def receive(self, topic: str, payload: bytes) -> None:
        message = _decode(payload)
        assert parse_site_topic(topic)[0] == message.site
        self.messages.append(message)
        if isinstance(message, Reading) and self.confirms(message):
            self.logged.append(message)
            receipt = Receipt(message.site, message.sender, (message.sequence,))
            self.publish(site_topic(message.site, "receipts"), receipt)
