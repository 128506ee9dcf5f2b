"""A stand-in for the edge agents of a whole fleet, on one MQTT connection."""

import threading
import time
from collections.abc import Sequence

import paho.mqtt.client as mqtt

from wattshed.demo.servers.mosquitto import Mosquitto
from wattshed_common.messages.control import SetpointAck
from wattshed_common.messages.mqtt_topics import every_site, site_topic
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.wire import decode_outputs, encode


class FleetEdgeAgents:
    """Sends the homes' readings, and acknowledges every setpoint as applied."""

    def __init__(self, broker: Mosquitto) -> None:
        #: When each site's first setpoint since the last ``send`` arrived, on the monotonic clock.
        self.first_setpoint_s: dict[str, float] = {}
        self._seen_setpoint_ids: set[str] = set()
        subscribed = threading.Event()
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_message = self._acknowledge
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.max_inflight_messages_set(0)  # No limit.
        self._client.connect(broker.host, broker.port, keepalive=600)
        self._client.subscribe(every_site("setpoints"))
        self._client.loop_start()
        subscribed.wait(timeout=30)

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, readings: Sequence[Reading]) -> float:
        """Publish the readings, and return the monotonic time of the first.

        Delays count from that time, because real agents would all have sent theirs together.
        """
        messages = [(site_topic(reading.site, "readings"), encode(reading)) for reading in readings]
        self.first_setpoint_s = {}
        started_s = time.monotonic()
        for topic, payload in messages:
            self._client.publish(topic, payload, qos=1)
        return started_s

    def _acknowledge(self, client: mqtt.Client, _: object, message: mqtt.MQTTMessage) -> None:
        (setpoint,) = decode_outputs(b"[%b]" % message.payload)
        if setpoint.id not in self._seen_setpoint_ids:
            self._seen_setpoint_ids.add(setpoint.id)
            self.first_setpoint_s.setdefault(setpoint.site, time.monotonic())
        ack = SetpointAck(
            site=setpoint.site,
            setpoint_id=setpoint.id,
            device=setpoint.device,
            at_s=setpoint.issued_s,
            status="applied",
        )
        client.publish(site_topic(setpoint.site, "acks"), encode(ack), qos=1)
