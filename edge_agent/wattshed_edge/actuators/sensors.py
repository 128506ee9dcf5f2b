"""Read a device's own reports from MQTT: state of charge, temperature, power and a car's needs.

A value is valid for a while after it arrives. Many devices publish a value only when it changes, so it also
stays valid while there is a sign that its device is alive.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from wattshed_common.messages.control import DeviceState
from wattshed_common.messages.devices import DeviceKind
from wattshed_edge.actuators.sensor_values import NO_VALUE, SensorReader
from wattshed_edge.config.settings import SensorSettings
from wattshed_edge.mqtt.link import ReceivedMessage
from wattshed_edge.mqtt.local_bus import LocalBus
from wattshed_edge.mqtt.payloads import parse, parse_bool

#: A value is dropped after this long with no sign of life. Power changes quickly, so it has a shorter limit.
_MAX_SILENCE_S = 900
_MAX_POWER_SILENCE_S = 120
#: A tank cools by a degree in less time than this, so a probe that stays silent for longer has failed.
_MAX_STEADY_TEMP_S = 6 * 3600
#: These often come from a probe or meter that can fail while the rest of the device goes on publishing.
_PROBE_FIELDS = ("power_kw", "temp_c")
#: A value that is repeated this many times in a row is published at intervals, and not on change. One
#: repeat proves nothing, because a device publishes everything again when it reconnects.
_PERIODIC_REPEATS = 2
#: What a car that has a departure ahead keeps until then, however silent its charger is.
_DEPARTURE_FIELDS = ("plugged_in", "needed_kwh")

_TASMOTA_TOPIC = re.compile(r"(tele/.+)/(?:SENSOR|STATE)")
_SHELLY_TOPIC = re.compile(r"(.+)/(?:status/\w+:\d+|events/rpc)")


@dataclass(slots=True)
class _Topic:
    """One sensor's topic, and what is known about the way in which it publishes."""

    reader: SensorReader
    on_change: bool | None
    has_availability: bool
    #: What its availability topic last said, if anything.
    is_online: bool | None = None
    periodic_fields: set[str] = field(default_factory=set)
    last_payload: bytes = b""


@dataclass(slots=True)
class _Value:
    value: Any
    at_s: float
    topic: _Topic
    is_retained: bool
    repeats: int = 0
    #: False once a change may have been missed, after which silence no longer means that it is unchanged.
    may_be_held: bool = True


class Sensors:
    """The latest value from each of one device's sensors."""

    def __init__(
        self, site: str, kind: DeviceKind, settings: Sequence[SensorSettings], bus: LocalBus
    ) -> None:
        self._site = site
        self._kind = kind
        self._bus = bus
        self._values: dict[str, _Value] = {}
        self._topics: list[_Topic] = []
        #: When any of the device's sensors last published a value.
        self._heard_at_s = -math.inf
        self._was_linked = False
        self._state: DeviceState | None = None
        self._state_valid_until_s = -math.inf
        for sensor in settings:
            availability_topic = sensor.availability_topic or _usual_availability_topic(sensor.topic)
            on_change = sensor.on_change
            if on_change is None and _TASMOTA_TOPIC.fullmatch(sensor.topic):
                on_change = False  # Tasmota publishes all of its values every time.
            topic = _Topic(SensorReader(sensor), on_change, has_availability=availability_topic is not None)
            self._topics.append(topic)
            bus.listen(sensor.topic, partial(self._receive, topic))
            if availability_topic:
                bus.listen(availability_topic, partial(self._on_availability, topic))
        bus.on_connect(self._stop_holding_values)

    def state(self, now_s: float) -> DeviceState | None:
        """Return the valid values, timed by the newest of them, or ``None`` if there are none.

        The same object is returned until a value arrives or expires.
        """
        if self._was_linked and not self._bus.link.is_up:
            self._stop_holding_values()
        if now_s > self._state_valid_until_s:
            self._update_state(now_s)
        return self._state

    def provides(self, name: str) -> bool:
        """Return whether a sensor is set up for this field of ``DeviceState``."""
        return any(name in topic.reader.fields for topic in self._topics)

    def received_at_s(self, name: str) -> float | None:
        """Return when this field's latest value arrived, or ``None`` if none has."""
        known = self._values.get(name)
        return None if known is None else known.at_s

    def is_retained(self, name: str) -> bool:
        """Return whether this field's latest value was kept by the broker, and so is of unknown age."""
        return name in self._values and self._values[name].is_retained

    def _update_state(self, now_s: float) -> None:
        fields = {}
        newest_s = -math.inf
        self._state_valid_until_s = math.inf
        for name, known in self._values.items():
            valid_until_s = self._valid_until_s(name, known)
            if now_s <= valid_until_s:
                fields[name] = known.value
                newest_s = max(newest_s, known.at_s)
                self._state_valid_until_s = min(self._state_valid_until_s, valid_until_s)
        self._state = DeviceState(self._site, self._kind, int(newest_s), **fields) if fields else None

    def _valid_until_s(self, name: str, known: _Value) -> float:
        if name == "departure_s":
            is_unplugged = "plugged_in" in self._values and not self._values["plugged_in"].value
            return -math.inf if is_unplugged else known.value
        max_silence_s = _max_silence_s(name)
        # A retained message is of unknown age, but a plug's state is always published when it changes.
        is_of_known_age = not known.is_retained or name == "plugged_in"
        valid_until_s = known.at_s + max_silence_s if is_of_known_age else -math.inf
        if known.may_be_held:
            valid_until_s = max(valid_until_s, self._held_until_s(name, known, max_silence_s))
        if name in _DEPARTURE_FIELDS and "departure_s" in self._values:
            valid_until_s = max(
                valid_until_s, self._valid_until_s("departure_s", self._values["departure_s"])
            )
        return valid_until_s

    def _held_until_s(self, name: str, known: _Value, max_silence_s: float) -> float:
        """The time until which the absence of a newer value means that it has not changed."""
        topic = known.topic
        if topic.on_change is False or topic.is_online is False:
            return -math.inf
        if topic.on_change and (topic.is_online or not topic.has_availability):
            return math.inf
        if name in topic.periodic_fields:
            return -math.inf
        if topic.is_online:
            alive_until_s = math.inf
        elif known.is_retained and name in _PROBE_FIELDS and not topic.on_change:
            return -math.inf
        else:
            alive_until_s = self._heard_at_s + max_silence_s
        return min(alive_until_s, known.at_s + _MAX_STEADY_TEMP_S) if name == "temp_c" else alive_until_s

    def _receive(self, topic: _Topic, message: ReceivedMessage, now_s: float) -> None:
        if message.retained and topic.is_online is False:
            return
        self._was_linked = True
        self._state_valid_until_s = -math.inf
        was_plugged_in = "plugged_in" in self._values and self._values["plugged_in"].value
        is_same_payload = message.payload == topic.last_payload
        topic.last_payload = message.payload
        values, error = topic.reader.read(parse(message.payload))
        for name, value in values.items():
            if value is NO_VALUE:
                self._withdraw(name)
            else:
                self._store(name, _Value(value, now_s, topic, message.retained), is_same_payload)
        if was_plugged_in and values.get("plugged_in") is False:
            self._values.pop("departure_s", None)
            if "needed_kwh" not in values:
                self._values.pop("needed_kwh", None)
        if error:
            raise error

    def _store(self, name: str, new: _Value, is_same_payload: bool) -> None:
        known = self._values.get(name)
        is_repeated = known is not None and known.value == new.value
        if new.is_retained:
            if known and is_repeated:
                # The broker has sent it again on a new connection, which shows that no change was missed.
                known.may_be_held = True
                return
        else:
            self._heard_at_s = new.at_s
            # A value may be repeated only because another in its message changed. It is safer to overlook
            # that for a probe, whose value would otherwise outlive it.
            is_repeated &= is_same_payload or name in _PROBE_FIELDS
            if known and is_repeated and new.at_s - known.at_s <= _max_silence_s(name):
                new.repeats = known.repeats + 1
            if new.repeats >= _PERIODIC_REPEATS:
                new.topic.periodic_fields.add(name)
        self._values[name] = new

    def _withdraw(self, name: str) -> None:
        """Handle a report that there is no value. A measurement may be back soon, so it is left to expire."""
        if name == "departure_s":
            self._values.pop(name, None)
        elif name in self._values:
            self._values[name].may_be_held = False

    def _on_availability(self, topic: _Topic, message: ReceivedMessage, now_s: float) -> None:
        status = parse(message.payload)
        # Zigbee2MQTT wraps its word in an object.
        topic.is_online = parse_bool(status.get("state") if isinstance(status, dict) else status)
        self._state_valid_until_s = -math.inf
        if topic.is_online is False:
            self._values = {
                name: known
                for name, known in self._values.items()
                if known.topic is not topic or name == "departure_s"
            }

    def _stop_holding_values(self) -> None:
        """Let every value expire, because changes are missed while there is no link to the broker."""
        self._was_linked = False
        self._state_valid_until_s = -math.inf
        for known in self._values.values():
            known.may_be_held = False


def _max_silence_s(name: str) -> float:
    return _MAX_POWER_SILENCE_S if name == "power_kw" else _MAX_SILENCE_S


def _usual_availability_topic(topic: str) -> str | None:
    """Return the availability topic of a Tasmota or Shelly device that publishes on this topic."""
    if tasmota := _TASMOTA_TOPIC.fullmatch(topic):
        return f"{tasmota[1]}/LWT"
    shelly = _SHELLY_TOPIC.fullmatch(topic)
    return f"{shelly[1]}/online" if shelly else None
