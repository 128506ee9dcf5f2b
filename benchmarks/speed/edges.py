"""Stands in for every home's edge agent, on one MQTT connection: it sends readings and answers setpoints."""

import threading
import time
from collections.abc import Sequence

import paho.mqtt.client as mqtt

from wattshed.demo.servers.mosquitto import Mosquitto
from wattshed_common.messages.control import SetpointAck
from wattshed_common.messages.mqtt_topics import every_site, site_topic
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.wire import decode_outputs, encode


class Edges:
    def __init__(self, broker: Mosquitto) -> None:
        #: When each site's first setpoint came, since the last readings were sent.
        self.setpoint_s: dict[str, float] = {}
        self._seen: set[str] = set()
        subscribed = threading.Event()
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_message = self._answer
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.max_inflight_messages_set(0)
        self._client.connect(broker.host, broker.port, keepalive=600)
        self._client.subscribe(every_site("setpoints"))
        self._client.loop_start()
        subscribed.wait(30)

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, readings: Sequence[Reading]) -> float:
        """Returns when the first was sent, which is when every real agent would have sent its own."""
        messages = [(site_topic(reading.site, "readings"), encode(reading)) for reading in readings]
        self.setpoint_s = {}
        began_s = time.monotonic()
        for topic, payload in messages:
            self._client.publish(topic, payload, qos=1)
        return began_s

    def _answer(self, client: mqtt.Client, _: object, message: mqtt.MQTTMessage) -> None:
        (setpoint,) = decode_outputs(b"[%b]" % message.payload)
        if setpoint.id not in self._seen:
            self._seen.add(setpoint.id)
            self.setpoint_s.setdefault(setpoint.site, time.monotonic())
        ack = SetpointAck(setpoint.site, setpoint.id, setpoint.device, setpoint.issued_s, "applied")
        client.publish(site_topic(setpoint.site, "acks"), encode(ack), qos=1)
