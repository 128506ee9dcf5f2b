"""The service's end of MQTT, as much as an edge agent can see of it, on a real broker."""

import threading
import uuid

import msgspec

from tests.support.waiting import wait_for
from wattshed_common.messages.control import DeviceState, SetpointAck
from wattshed_common.messages.mqtt_topics import ROOT, parse_site_topic, site_topic
from wattshed_common.messages.readings import EdgeStatus, Reading, Receipt, ShortReading
from wattshed_common.runtime.mqtt import Broker

_decode = msgspec.json.Decoder(Reading | ShortReading | EdgeStatus | SetpointAck | DeviceState).decode


class Listener:
    """A client that is subscribed by the time its ``with`` block begins, and keeps what it hears."""

    def __init__(self, broker, *topics):
        self.heard = []
        self._subscribed = threading.Event()
        self.client = (Broker.from_url(broker) if isinstance(broker, str) else broker).client(
            uuid.uuid4().hex, max_inflight=500
        )
        self.client.reconnect_delay_set(1, 1)
        self.client.on_connect = lambda client, *_: client.subscribe([(topic, 1) for topic in topics])
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = lambda _client, _data, message: self.hear(message.topic, message.payload)

    def __enter__(self):
        self.client.loop_start()
        assert self._subscribed.wait(30)
        return self

    def __exit__(self, *_):
        self.client.disconnect()

    def hear(self, topic, payload):
        self.heard.append((topic, payload))

    def payloads(self, topic):
        return [payload for heard_on, payload in self.heard if heard_on == topic]

    def publish(self, topic, payload, retain=False):
        encoded = payload if isinstance(payload, str | bytes) else msgspec.json.encode(payload)
        self.client.publish(topic, encoded, qos=1, retain=retain)


class Service(Listener):
    """Confirms each reading for which ``confirms`` is true. The others count as lost on the way."""

    def __init__(self, broker, confirms=lambda reading: True):
        leaves = ("readings", "power", "status", "acks", "devices")
        super().__init__(broker, *(f"{ROOT}/sites/+/{leaf}" for leaf in leaves))
        self.confirms = confirms
        self.messages = []
        self.logged = []

    def hear(self, topic, payload):
        message = _decode(payload)
        assert parse_site_topic(topic)[0] == message.site
        self.messages.append(message)
        if isinstance(message, Reading) and self.confirms(message):
            self.logged.append(message)
            receipt = Receipt(message.site, message.sender, (message.sequence,))
            self.publish(site_topic(message.site, "receipts"), receipt)

    def of(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    def order(self, setpoint):
        """Send a setpoint, and give its first ack."""
        before = len(self.messages)
        self.publish(site_topic(setpoint.site, "setpoints"), setpoint)

        def ack():
            acks = (message for message in self.messages[before:] if isinstance(message, SetpointAck))
            return next((ack for ack in acks if ack.setpoint_id == setpoint.id), None)

        return wait_for(ack)
