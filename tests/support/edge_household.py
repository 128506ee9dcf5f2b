"""A household's real broker, with the agent's side pumped by hand so that a test sets the time."""

import time

from evaluation.stand_ins.mqtt_service import MqttRecorder
from tests.support.waiting import wait_for
from wattshed_common.runtime.mqtt import Broker
from wattshed_edge.mqtt.local_bus import LocalBus

#: 2025-07-01T00:00Z, on a five-minute boundary.
T0 = 1_751_328_000


class Household:
    def __init__(self, url):
        self.bus = LocalBus(Broker.from_url(url), "test")
        self.devices = MqttRecorder(url, "#")
        self.now_s = T0
        self._marks = 0
        self._marks_heard = 0
        self.bus.listen("mark/in", self._on_mark)

    def __enter__(self):
        self.devices.__enter__()
        self.bus.link.start()
        wait_for(lambda: self.bus.deliver(self.now_s) or self.bus.link.is_up)
        return self

    def __exit__(self, *_):
        self.bus.link.close()
        self.devices.__exit__()

    def say(self, topic, payload, retain=False):
        """Publish as a device would, and let the agent's side take it in."""
        self.devices.publish(topic, payload, retain)
        self._marks += 1
        self.devices.publish("mark/in", b"")
        self._until(lambda: self.bus.deliver(self.now_s) or self._marks_heard == self._marks)

    def sent(self):
        """What the agent has published since the last call. Its subscriptions are in place after it."""
        self.bus.publish("mark/out", b"")
        self._until(lambda: ("mark/out", b"") in self.devices.received)
        heard, self.devices.received = self.devices.received, []
        return [(topic, payload.decode()) for topic, payload in heard if not topic.startswith("mark/")]

    def _on_mark(self, message, now_s):
        self._marks_heard += 1

    def _until(self, condition):
        deadline_s = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline_s
            time.sleep(0.002)
