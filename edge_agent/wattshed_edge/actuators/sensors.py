"""What a real device says of itself on MQTT: charge, temperature, power, the car's needs."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import msgspec

from wattshed_common.messages.control import DeviceState
from wattshed_common.messages.devices import DeviceKind
from wattshed_edge.config.settings import SensorSettings
from wattshed_edge.mqtt.link import Received
from wattshed_edge.mqtt.local_bus import LocalBus
from wattshed_edge.mqtt.payloads import find, flag, number, parse

#: Older values are no longer acted on. A power goes stale sooner than the rest.
_FRESH_S = 900
_POWER_FRESH_S = 120
#: A probe that has come loose reads far outside this, such as -127.
_WATER_C = (0.0, 110.0)


class Sensors:
    def __init__(
        self, site: str, kind: DeviceKind, settings: Sequence[SensorSettings], bus: LocalBus
    ) -> None:
        self._site, self._kind = site, kind
        self._values: dict[str, tuple[float, Any]] = {}
        for sensor in settings:
            bus.listen(sensor.topic, partial(self._receive, sensor))

    def state(self, now_s: float) -> DeviceState | None:
        """The values that are still fresh, stamped with the time of the newest."""
        fresh = {
            name: (at_s, value)
            for name, (at_s, value) in self._values.items()
            if now_s - at_s <= (_POWER_FRESH_S if name == "power_kw" else _FRESH_S)
        }
        if not fresh:
            return None
        values = {name: value for name, (_, value) in fresh.items()}
        return DeviceState(self._site, self._kind, int(max(at_s for at_s, _ in fresh.values())), **values)

    def _receive(self, sensor: SensorSettings, message: Received, now_s: float) -> None:
        document = parse(message.payload)

        def scaled(path: str | None, scale: float = 1.0) -> float | None:
            value = None if path is None else number(find(document, path))
            return None if value is None else value * scale

        watts, departure_s = scaled(sensor.power_w, sensor.sign / 1000), scaled(sensor.departure_s)
        temp_c = scaled(sensor.temp_c)
        if temp_c is not None and not _WATER_C[0] < temp_c < _WATER_C[1]:
            raise ValueError(f"{temp_c:g} °C is not the temperature of water in a tank")
        values = {
            "power_kw": scaled(sensor.power_kw, sensor.sign) if watts is None else watts,
            "charge_fraction": scaled(sensor.charge_percent, 0.01),
            "temp_c": temp_c,
            "plugged_in": None if sensor.plugged_in is None else flag(find(document, sensor.plugged_in)),
            "needed_kwh": scaled(sensor.needed_kwh),
            "departure_s": None if departure_s is None else int(departure_s),
        }
        if message.retained:  # Of unknown age, which only what is published on change can bear.
            values = {name: values[name] for name in ("plugged_in", "departure_s")}
        # The service would refuse a state with a value out of range, such as a charge of 255%.
        msgspec.convert({"site": self._site, "device": self._kind, "at_s": 0, **values}, DeviceState)
        self._values |= {name: (now_s, value) for name, value in values.items() if value is not None}
