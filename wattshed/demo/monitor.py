"""The monitor of one home of the simulated town."""

from wattshed_common.messages.readings import Reading, ShortReading
from wattshed_edge.sources.base import LONG_S, Batch, Source
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.simulation.town_meter import TownMeter

#: Longer than a real monitor's, since the clock is fast.
SHORT_S = 60


class TownMonitor(Source):
    """Steps the home as time passes, so what its devices do shows in its readings."""

    def __init__(self, live: TownMeter, start_s: int) -> None:
        super().__init__([live.spec.site])
        self._live = live
        self._time_s = start_s
        self._steps_kwh: list[tuple[float, ...]] = []

    def poll(self, now_s: float, backlog: int) -> Batch:
        home, batch = self._live.spec, Batch()
        while self._time_s + SHORT_S <= now_s:
            kwh = self._live.advance(self._time_s, SHORT_S)
            self._time_s += SHORT_S
            if kwh is not None:
                self._steps_kwh.append(kwh)
                power_kw = tuple(round(value * HOUR_S / SHORT_S, 3) for value in kwh)
                batch.short_readings = [
                    ShortReading(home.site, self._time_s, home.channels, power_kw, home.roles)
                ]
            if self._time_s % LONG_S == 0:
                batch.readings += self._long_reading()
        return batch

    def _long_reading(self) -> list[Reading]:
        home, steps_kwh, self._steps_kwh = self._live.spec, self._steps_kwh, []
        if len(steps_kwh) < LONG_S // SHORT_S:
            return []
        kwh = tuple(round(sum(channel), 5) for channel in zip(*steps_kwh, strict=True))
        return [Reading(home.site, self._time_s - LONG_S, LONG_S, home.channels, kwh, home.roles)]
