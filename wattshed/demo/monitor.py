"""A simulated energy monitor, through which an edge agent reads one home of the demo's town."""

from wattshed_common.messages.readings import Reading, ShortReading
from wattshed_edge.sources.base import READING_INTERVAL_S, Batch, Source
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.simulation.town_meter import TownMeter

#: The time between short (power) readings. It is longer than a real monitor's, because the demo's clock
#: runs faster than real time.
SHORT_READING_S = 60


class TownMonitor(Source):
    """A monitor that advances its simulated home as time passes, so that device actions show in readings.

    A short reading is the power over the last minute. A long reading is the energy of a whole interval.
    """

    def __init__(self, meter: TownMeter, start_s: int) -> None:
        super().__init__([meter.spec.site])
        self._meter = meter
        self._time_s = start_s
        self._steps_kwh: list[tuple[float, ...]] = []

    def poll(self, now_s: float, backlog: int) -> Batch:
        """The latest short reading, and an energy reading for each long interval that has ended."""
        home, batch = self._meter.spec, Batch()
        while self._time_s + SHORT_READING_S <= now_s:
            kwh = self._meter.advance(self._time_s, SHORT_READING_S)
            self._time_s += SHORT_READING_S
            if kwh is not None:
                self._steps_kwh.append(kwh)
                power_kw = tuple(round(value * HOUR_S / SHORT_READING_S, 3) for value in kwh)
                batch.short_readings = [
                    ShortReading(home.site, self._time_s, home.channels, power_kw, home.roles)
                ]
            if self._time_s % READING_INTERVAL_S == 0:
                batch.readings += self._long_reading()
        return batch

    def _long_reading(self) -> list[Reading]:
        """The energy of the long interval that has just ended, unless some of it was not measured."""
        home, steps_kwh, self._steps_kwh = self._meter.spec, self._steps_kwh, []
        if len(steps_kwh) < READING_INTERVAL_S // SHORT_READING_S:
            return []
        kwh = tuple(round(sum(channel), 5) for channel in zip(*steps_kwh, strict=True))
        return [
            Reading(
                home.site,
                self._time_s - READING_INTERVAL_S,
                READING_INTERVAL_S,
                home.channels,
                kwh,
                home.roles,
            )
        ]
