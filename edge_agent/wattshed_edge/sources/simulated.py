"""A simulated six-channel monitor. It steps a simulated home, so its readings show what the devices do."""

import math
from collections.abc import Callable, Mapping, Sequence

from wattshed_common.control import DemandSource, SimulatedHome
from wattshed_common.messages.readings import Reading, ShortReading
from wattshed_edge.sources.base import READING_INTERVAL_S, Batch, Source

CHANNELS = ("grid", "solar", "battery", "hot_water", "hvac", "ev")
#: Like a real monitor, the simulated one measures while the agent is stopped, and keeps this much history.
_HISTORY_S = 7 * 86_400
_MAX_READINGS_PER_POLL = 48
#: The supply voltage sags with import and drifts slowly. The figures are invented.
_NO_LOAD_VOLTS = 238.0
_SAG_VOLTS_PER_KW = 0.9
_DRIFT_VOLTS = 1.5
_DRIFT_S_PER_RADIAN = 700


class SimulatedMonitor(Source):
    """A source with a short (power) reading every ``short_s``, and a long (energy) one every five minutes.

    It starts at ``start_s``, or by default five minutes ago. To simulate a fault, ``distort`` may alter each
    long reading, or drop it by returning ``None``.
    """

    def __init__(
        self,
        home: SimulatedHome,
        demand: DemandSource,
        *,
        start_s: int | None = None,
        short_s: int = 10,
        channels: Sequence[str] = CHANNELS,
        distort: Callable[[Reading], Reading | None] = lambda reading: reading,
    ) -> None:
        if short_s <= 0 or READING_INTERVAL_S % short_s:
            raise ValueError(f"short_s must divide {READING_INTERVAL_S}, and {short_s} does not")
        super().__init__([home.site])
        self._home = home
        self._demand = demand
        self._short_s = short_s
        self._channels = tuple(channels)
        self._distort = distort
        self._cursor_name = f"simulated/{home.site}"
        #: How far the home has been simulated.
        self._time_s = start_s
        #: The short readings of the long reading that is in progress.
        self._short_readings: list[ShortReading] = []

    def open(self, cursors: Mapping[str, bytes]) -> None:
        if self._cursor_name in cursors:
            self._time_s = max(int(cursors[self._cursor_name]), self._time_s or 0)

    def poll(self, now_s: float, backlog: int) -> Batch:
        if not self._short_readings:
            start_s = (
                now_s - READING_INTERVAL_S if self._time_s is None else max(self._time_s, now_s - _HISTORY_S)
            )
            self._time_s = int(start_s // READING_INTERVAL_S * READING_INTERVAL_S)
        assert self._time_s is not None
        batch = Batch()
        while self._time_s + self._short_s <= now_s and len(batch.readings) < _MAX_READINGS_PER_POLL:
            short_reading = self._step_and_measure(self._time_s)
            self._short_readings.append(short_reading)
            self._time_s += self._short_s
            is_latest = self._time_s + self._short_s > now_s
            if is_latest:
                batch.short_readings.append(short_reading)
            if self._time_s % READING_INTERVAL_S == 0:
                reading = self._distort(self._long_reading(self._time_s - READING_INTERVAL_S))
                if reading:
                    batch.readings.append(reading)
                batch.cursors[self._cursor_name] = b"%d" % self._time_s
                self._short_readings = []
        return batch

    def _step_and_measure(self, start_s: int) -> ShortReading:
        demand = self._demand(start_s, self._short_s)
        step = self._home.supply(demand, start_s, self._short_s)
        kw_by_channel = {
            "grid": step.grid_kw,
            "solar": step.solar_kw,
            "battery": step.battery_kw,
            "hot_water": step.hot_water_kw,
            "hvac": demand.hvac_kw,
            "ev": step.car_kw,
        }
        powers_kw = [kw_by_channel[channel] for channel in self._channels]
        drift_volts = _DRIFT_VOLTS * math.sin(start_s / _DRIFT_S_PER_RADIAN)
        volts = _NO_LOAD_VOLTS - _SAG_VOLTS_PER_KW * step.grid_kw + drift_volts
        return ShortReading(
            self._home.site,
            start_s + self._short_s,
            self._channels,
            power_kw=tuple(round(power_kw, 4) for power_kw in powers_kw),
            volts=(round(volts, 1),) * len(powers_kw),
            amps=tuple(round(abs(power_kw) * 1000 / volts, 2) for power_kw in powers_kw),
        )

    def _long_reading(self, start_s: int) -> Reading:
        def by_channel(field: str) -> list[tuple[float, ...]]:
            rows = (getattr(reading, field) for reading in self._short_readings)
            return list(zip(*rows, strict=True))

        return Reading(
            self._home.site,
            start_s,
            READING_INTERVAL_S,
            self._channels,
            kwh=tuple(round(sum(kw) * self._short_s / 3600, 6) for kw in by_channel("power_kw")),
            volts_min=tuple(map(min, by_channel("volts"))),
            volts_max=tuple(map(max, by_channel("volts"))),
            amps_max=tuple(map(max, by_channel("amps"))),
        )
