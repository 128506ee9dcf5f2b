"""A simulated six-channel monitor on a simulated home, whose devices show in its readings."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from wattshed_common.control import SimulatedHome
from wattshed_common.messages.readings import Reading, ShortReading
from wattshed_edge.sources.base import LONG_S, Batch, Source

CHANNELS = ("grid", "solar", "battery", "hot_water", "hvac", "ev")
#: Like a real monitor it keeps measuring while the agent is away, and remembers this much.
_MEMORY_S = 7 * 86_400
_MOST_READINGS_AT_ONCE = 48
_NOMINAL_VOLTS = 238.0
_SUPPLY_VOLTS_PER_KW = 0.9


class HouseholdConditions(NamedTuple):
    """What happens to a home during a step, whatever its devices do."""

    #: Everything but the controlled devices, ``hvac_kw`` included.
    load_kw: float
    #: Before any curtailment.
    solar_kw: float = 0.0
    #: Hot water taken in the step.
    drawn_l: float = 0.0
    hvac_kw: float = 0.0


class SimulatedMonitor(Source):
    """Gives a short reading every ``short_s`` and a long one every five minutes.

    ``conditions`` is called with the start and length of each step, in order. ``start_s`` is by
    default one long reading ago. ``distort`` may alter a long reading, or drop it, to stage a fault.
    """

    def __init__(
        self,
        home: SimulatedHome,
        conditions: Callable[[int, int], HouseholdConditions],
        *,
        start_s: int | None = None,
        short_s: int = 10,
        channels: Sequence[str] = CHANNELS,
        distort: Callable[[Reading], Reading | None] = lambda reading: reading,
    ) -> None:
        if short_s <= 0 or LONG_S % short_s:
            raise ValueError(f"short_s must divide {LONG_S}, and {short_s} does not")
        super().__init__([home.site])
        self._home = home
        self._conditions = conditions
        self._short_s = short_s
        self._channels = tuple(channels)
        self._distort = distort
        self._cursor_name = f"simulated/{home.site}"
        self._time_s = start_s
        self._steps: list[ShortReading] = []

    def open(self, cursors: Mapping[str, bytes]) -> None:
        if self._cursor_name in cursors:
            self._time_s = max(int(cursors[self._cursor_name]), self._time_s or 0)

    def poll(self, now_s: float, backlog: int) -> Batch:
        if not self._steps:
            start_s = now_s - LONG_S if self._time_s is None else max(self._time_s, now_s - _MEMORY_S)
            self._time_s = int(start_s // LONG_S * LONG_S)
        assert self._time_s is not None
        batch = Batch()
        while self._time_s + self._short_s <= now_s and len(batch.readings) < _MOST_READINGS_AT_ONCE:
            self._steps.append(self._measure(self._time_s))
            self._time_s += self._short_s
            if self._time_s + self._short_s > now_s:
                batch.short_readings.append(self._steps[-1])
            if self._time_s % LONG_S == 0:
                if reading := self._distort(self._long_reading(self._time_s - LONG_S)):
                    batch.readings.append(reading)
                batch.cursors[self._cursor_name] = b"%d" % self._time_s
                self._steps = []
        return batch

    def _measure(self, start_s: int) -> ShortReading:
        given = self._conditions(start_s, self._short_s)
        step = self._home.step(start_s, self._short_s, given.load_kw, given.solar_kw, given.drawn_l)
        all_kw = (step.grid_kw, step.solar_kw, step.battery_kw, step.hot_water_kw, given.hvac_kw, step.car_kw)
        powers_kw = [all_kw[CHANNELS.index(channel)] for channel in self._channels]
        volts = _NOMINAL_VOLTS - _SUPPLY_VOLTS_PER_KW * step.grid_kw + 1.5 * math.sin(start_s / 700)
        return ShortReading(
            self._home.site,
            start_s + self._short_s,
            self._channels,
            power_kw=tuple(round(power_kw, 4) for power_kw in powers_kw),
            volts=(round(volts, 1),) * len(powers_kw),
            amps=tuple(round(abs(power_kw) * 1000 / volts, 2) for power_kw in powers_kw),
        )

    def _long_reading(self, start_s: int) -> Reading:
        def by_channel(name: str) -> list[tuple[float, ...]]:
            return list(zip(*(getattr(step, name) for step in self._steps), strict=True))

        return Reading(
            self._home.site,
            start_s,
            LONG_S,
            self._channels,
            kwh=tuple(round(sum(kw) * self._short_s / 3600, 6) for kw in by_channel("power_kw")),
            volts_min=tuple(map(min, by_channel("volts"))),
            volts_max=tuple(map(max, by_channel("volts"))),
            amps_max=tuple(map(max, by_channel("amps"))),
        )
