"""The town as the service sees it: its settings, its past, its weather and its edge agents."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from itertools import pairwise

from msgspec.structs import replace

from wattshed.demo.monitor import TownMonitor
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.wire import Input
from wattshed_common.runtime.mqtt import Broker
from wattshed_edge.agent import Agent
from wattshed_edge.control.site_control import SiteControl
from wattshed_edge.uplink.spool import Spool
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.simulation.town import Town
from wattshed_models.simulation.town_meter import TownMeter

HISTORY_DAYS = 7
#: Late afternoon: the sun is still up, and the cars and the evening peak are minutes away.
_START_HOUR = 17
_HALF_HOUR_S = 1800
#: The last of the history comes at the monitors' own resolution.
_FINE_HISTORY_S = HOUR_S
_TOO_OLD_TO_PLAN_S = _HALF_HOUR_S + 60
#: Of the town's own limits, so that the evening peak comes near them.
_FEEDER_SHARE = 0.6
_FORECAST_S = 3 * DAY_S

Submit = Callable[[Sequence[Input]], None]


class DemoFleet:
    def __init__(self, homes: int, seed: int) -> None:
        calendar = Town(1, seed).calendar
        self.start_s = calendar.day_at(int(time.time()) - DAY_S).start_s + _START_HOUR * HOUR_S
        self._town = Town(homes, seed, dead_from_s=self.start_s - 3 * DAY_S)
        self._weather_until_s = self.start_s

    def submit_history(self, submit: Submit) -> None:
        """Straight into the log, as an import would be. Only what follows comes through MQTT."""
        town, fine_s = self._town, self.start_s - _FINE_HISTORY_S
        first_s = town.calendar.day_at(self.start_s - HISTORY_DAYS * DAY_S).start_s
        history: list[Input] = [
            town.weather(first_s, self.start_s),
            town.weather(first_s, self.start_s + _FORECAST_S, True),
            *(
                replace(feeder, import_limit_kw=round(_FEEDER_SHARE * (feeder.import_limit_kw or 0)))
                for feeder in town.feeders
            ),
            *(home.settings for home in town.homes),
        ]
        # A tick for each hour of the last day gives the fleet the forecasts it would have had then.
        hour_ends_s = range(fine_s - DAY_S, fine_s + 1, HOUR_S)
        for since_s, until_s in pairwise([first_s, *hour_ends_s]):
            history += [Tick(until_s + _TOO_OLD_TO_PLAN_S), *town.readings(since_s, until_s, _HALF_HOUR_S)]
        submit([*history, Tick(self.start_s), *town.readings(fine_s, self.start_s)])

    def submit_weather(self, submit: Submit, now_s: float) -> None:
        since_s, until_s = self._weather_until_s, int(now_s // _HALF_HOUR_S * _HALF_HOUR_S)
        if until_s > since_s:
            submit(
                [
                    self._town.weather(since_s, until_s),
                    self._town.weather(until_s, until_s + _FORECAST_S, True),
                ]
            )
            self._weather_until_s = until_s

    @contextmanager
    def agents_running(self, broker: Broker, now_s: Callable[[], float]) -> Iterator[None]:
        """An edge agent for each home, each with its own connection."""
        agents, release = [], version("wattshed")
        try:
            for home in self._town.homes:
                live = TownMeter(self._town, home, self.start_s)
                controls = [SiteControl(home.site, live.home.devices)] if home.settings.has_devices else []
                monitor = TownMonitor(live, self.start_s)
                agents.append(
                    Agent(
                        broker, Spool(None), [monitor], controls, now_s, tick_s=0.5, version=release
                    ).start()
                )
            yield
        finally:
            for agent in agents:
                agent.stop(wait=False)
            for agent in agents:
                agent.stop()
