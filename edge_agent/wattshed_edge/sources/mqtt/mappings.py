"""Where each kind of monitor puts its numbers."""

from dataclasses import dataclass
from typing import Literal

from wattshed_edge.config.settings import JsonMonitor, KeyPaths, MonitorSettings, Shelly3em, ShellyEm, Tasmota
from wattshed_edge.mqtt.payloads import find, number

Quantity = Literal["power_kw", "import_kwh", "export_kwh", "volts", "amps"]

_SCALES = {"W": 0.001, "kW": 1.0, "Wh": 0.001, "kWh": 1.0, None: 1.0}
#: A Shelly sends its counters about once a minute.
_SHELLY_PERIOD_S = 60


@dataclass(frozen=True)
class Field:
    quantity: Quantity
    topic: str
    paths: tuple[str, ...]
    scale: float = 1.0
    #: A message with an object at this path, but without the field, says the field is unchanged.
    unchanged_within: str | None = None

    def values(self, document: object) -> list[float] | None:
        """One for each phase, or ``None`` unless all are there."""
        found = [find(document, path) for path in self.paths]
        values = [number(item) for each in found for item in (each if isinstance(each, list) else [each])]
        known = [value * self.scale for value in values if value is not None]
        return known if known and len(known) == len(values) else None

    def is_unchanged(self, document: object) -> bool:
        part = None if self.unchanged_within is None else find(document, self.unchanged_within)
        return isinstance(part, dict) and not any(path.rpartition(".")[2] in part for path in self.paths)


@dataclass(frozen=True)
class Mapping:
    fields: tuple[Field, ...]
    period_s: float
    #: The counters add up each phase's import and export separately, where a billing meter nets them.
    counts_phases_apart: bool = False
    on_change: bool = False
    availability_topic: str | None = None
    #: Paths to the monitor's own clock, which is only ever checked.
    clock_paths: tuple[str, ...] = ()

    def has(self, quantity: Quantity) -> bool:
        return any(field.quantity == quantity for field in self.fields)


def mapping_of(monitor: MonitorSettings) -> Mapping:
    match monitor:
        case Shelly3em():
            fields = _shelly(
                monitor.topic,
                ("power_kw", "em:0", ["total_act_power"]),
                ("volts", "em:0", [f"{phase}_voltage" for phase in "abc"]),
                ("amps", "em:0", [f"{phase}_current" for phase in "abc"]),
                ("import_kwh", "emdata:0", ["total_act"]),
                ("export_kwh", "emdata:0", ["total_act_ret"]),
            )
            return Mapping(fields, _SHELLY_PERIOD_S, counts_phases_apart=True, clock_paths=("params.ts",))
        case ShellyEm(index=index):
            fields = _shelly(
                monitor.topic,
                ("power_kw", f"em1:{index}", ["act_power"]),
                ("volts", f"em1:{index}", ["voltage"]),
                ("amps", f"em1:{index}", ["current"]),
                ("import_kwh", f"em1data:{index}", ["total_act_energy"]),
                ("export_kwh", f"em1data:{index}", ["total_act_ret_energy"]),
            )
            return Mapping(fields, _SHELLY_PERIOD_S, clock_paths=("params.ts",))
        case Tasmota():
            return _tasmota(monitor)
        case JsonMonitor():
            return _json(monitor)


def _shelly(prefix: str, *rows: tuple[Quantity, str, list[str]]) -> tuple[Field, ...]:
    """Each value comes whole on a status topic, or in a notification of what has changed."""
    fields = []
    for quantity, component, keys in rows:
        scale = 1.0 if quantity in ("volts", "amps") else 0.001
        within = f"params.{component}"
        fields += [
            Field(quantity, f"{prefix}/status/{component}", tuple(keys), scale),
            Field(quantity, f"{prefix}/events/rpc", tuple(f"{within}.{key}" for key in keys), scale, within),
        ]
    return tuple(fields)


def _tasmota(monitor: Tasmota) -> Mapping:
    topic = f"tele/{monitor.topic}/SENSOR"
    part = "" if monitor.index is None else f".{monitor.index}"
    fields = (
        Field("power_kw", topic, (f"ENERGY.Power{part}",), 0.001),
        Field("import_kwh", topic, (f"ENERGY.Total{part}",)),
        Field("volts", topic, ("ENERGY.Voltage",)),
        Field("amps", topic, (f"ENERGY.Current{part}",)),
    )
    return Mapping(fields, monitor.period_s, clock_paths=("Time",))


def _json(monitor: JsonMonitor) -> Mapping:
    energy_topic = monitor.energy_topic or monitor.topic
    energy_scale = _SCALES[monitor.energy_unit]
    rows: tuple[tuple[Quantity, str, KeyPaths | None, float], ...] = (
        ("power_kw", monitor.topic, monitor.power, _SCALES[monitor.power_unit]),
        ("import_kwh", energy_topic, monitor.energy, energy_scale),
        ("export_kwh", monitor.export_energy_topic or energy_topic, monitor.export_energy, energy_scale),
        ("volts", monitor.topic, monitor.volts, 1.0),
        ("amps", monitor.topic, monitor.amps, 1.0),
    )
    fields = tuple(
        Field(quantity, topic, (paths,) if isinstance(paths, str) else tuple(paths), scale)
        for quantity, topic, paths, scale in rows
        if paths is not None
    )
    return Mapping(
        fields,
        monitor.period_s,
        # Several counters may be phases or tariff registers. Netting by power is right for both.
        counts_phases_apart=isinstance(monitor.energy, list) and len(monitor.energy) > 1,
        on_change=monitor.on_change,
        availability_topic=monitor.availability_topic,
    )
