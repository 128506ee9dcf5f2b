"""A plain MQTT client that stands in for a site, and keeps all that it is sent."""

import threading
import uuid
from contextlib import contextmanager

import msgspec

from wattshed_common.messages.control import Plan, Setpoint
from wattshed_common.messages.mqtt_topics import every_site, site_topic
from wattshed_common.messages.readings import Receipt

_decode = msgspec.json.Decoder(Receipt | Setpoint | Plan).decode


class Probe:
    def __init__(self, client):
        self.client = client
        self.received = []

    def send(self, site, leaf, message, retain=False):
        payload = message if isinstance(message, bytes) else msgspec.json.encode(message)
        self.client.publish(site_topic(site, leaf), payload, qos=1, retain=retain).wait_for_publish(60)

    def heard(self, kind):
        return [message for message in self.received if isinstance(message, kind)]

    def confirmed(self):
        return {sequence for receipt in self.heard(Receipt) for sequence in receipt.sequences}


@contextmanager
def probe_on(broker):
    probe, subscribed = Probe(broker.client(f"probe-{uuid.uuid4().hex}")), threading.Event()
    topics = [(every_site(leaf), 1) for leaf in ("receipts", "setpoints", "plan")]
    probe.client.on_connect = lambda client, *_: client.subscribe(topics)
    probe.client.on_subscribe = lambda *_: subscribed.set()
    probe.client.on_message = lambda _client, _data, message: probe.received.append(_decode(message.payload))
    probe.client.loop_start()
    try:
        assert subscribed.wait(60)
        yield probe
    finally:
        probe.client.disconnect()
        probe.client.loop_stop()
