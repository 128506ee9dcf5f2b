"""Shelly and Tasmota relays. Both are turned off with a timer, so they turn on again if the agent stops."""

import secrets

import msgspec

from wattshed_edge.actuators.base import WATCHDOG_S
from wattshed_edge.actuators.relay import Relay
from wattshed_edge.config.settings import ShellyRelaySettings, TasmotaRelaySettings
from wattshed_edge.mqtt.link import ReceivedMessage
from wattshed_edge.mqtt.local_bus import LOCAL_ROOT, LocalBus
from wattshed_edge.mqtt.payloads import find, parse, parse_bool

#: A Shelly reports what last changed its switch. These sources are not manual operation.
_SHELLY_AUTOMATIC_SOURCES = frozenset(
    {"init", "timer", "overpower", "overtemp", "overvoltage", "overcurrent"}
)


class _MqttRelay(Relay):
    def __init__(self, bus: LocalBus, availability_topic: str) -> None:
        super().__init__()
        self._bus = bus
        bus.listen(availability_topic, self._on_availability)

    def _on_availability(self, message: ReceivedMessage, now_s: float) -> None:
        """Mark the state as unknown when the relay restarts or reconnects.

        Its next report would otherwise be mistaken for manual operation.
        """
        if not message.retained:
            self.mark_unconfirmed(now_s)


class ShellyRelay(_MqttRelay):
    """A Shelly relay of generation 2 or later, controlled by remote procedure calls (RPC) over MQTT."""

    def __init__(self, settings: ShellyRelaySettings, bus: LocalBus) -> None:
        super().__init__(bus, f"{settings.topic}/online")
        self._settings = settings
        self._reply_prefix = f"{LOCAL_ROOT}/replies/{secrets.token_hex(4)}"
        self._request_id = 0
        self._requested = False
        bus.listen(f"{self._reply_prefix}/rpc", self._on_reply)
        bus.listen(f"{settings.topic}/status/switch:{settings.index}", self._on_status)
        bus.listen(f"{settings.topic}/events/rpc", self._on_status)

    def send(self, is_on: bool) -> bool:
        self._request_id = self._request_id + 1
        self._requested = is_on
        params = {"id": self._settings.index, "on": is_on} | ({} if is_on else {"toggle_after": WATCHDOG_S})
        request = {
            "id": self._request_id,
            "src": self._reply_prefix,
            "method": "Switch.Set",
            "params": params,
        }
        return self._bus.publish(f"{self._settings.topic}/rpc", msgspec.json.encode(request))

    def _on_reply(self, message: ReceivedMessage, now_s: float) -> None:
        reply = parse(message.payload)
        if find(reply, "id") == self._request_id and find(reply, "result") is not None:
            self.on_reported_state(self._requested, now_s)

    def _on_status(self, message: ReceivedMessage, now_s: float) -> None:
        status = parse(message.payload)
        if message.topic.endswith("/events/rpc"):
            status = find(status, f"params.switch:{self._settings.index}")
        is_on = None if message.retained else parse_bool(find(status, "output"))
        if is_on is not None:
            self.on_reported_state(
                is_on, now_s, is_automatic=str(find(status, "source")) in _SHELLY_AUTOMATIC_SOURCES
            )


class TasmotaRelay(_MqttRelay):
    """A relay that runs the Tasmota firmware."""

    def __init__(self, settings: TasmotaRelaySettings, bus: LocalBus) -> None:
        # Tasmota reports whether it is online on its LWT (MQTT "last will and testament") topic.
        super().__init__(bus, f"tele/{settings.topic}/LWT")
        self._topic = settings.topic
        self._number = settings.index + 1
        bus.listen(f"stat/{self._topic}/POWER{self._number}", self._on_state)
        if self._number == 1:  # A device with one relay leaves the number off.
            bus.listen(f"stat/{self._topic}/POWER", self._on_state)

    def send(self, is_on: bool) -> bool:
        # The Power command works on any firmware. TimedPower takes milliseconds and a state (0 is off), and
        # reverses that state when the time is up. With no payload it clears the timer.
        timer = "" if is_on else f"{WATCHDOG_S * 1000},0"
        self._bus.publish(f"cmnd/{self._topic}/TimedPower{self._number}", timer)
        return self._bus.publish(f"cmnd/{self._topic}/Power{self._number}", "ON" if is_on else "OFF")

    def _on_state(self, message: ReceivedMessage, now_s: float) -> None:
        is_on = None if message.retained else parse_bool(parse(message.payload))
        if is_on is not None:
            self.on_reported_state(is_on, now_s)
