"""What the sites of one partition share."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import msgspec

from wattshed_common.messages.sites import FeederSettings
from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind, OpenAlerts
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import State
from wattshed_models.core.stations import Stations
from wattshed_models.tariffs import PriceBook
from wattshed_stream.engine.groups import GroupLoads
from wattshed_stream.engine.options import EngineOptions

STALE_WEATHER = AlertKind(
    "stale_weather", "warning", "Check the weather feed. Forecasts and plans carry on without temperatures."
)
MISSING_WEATHER = AlertKind(
    "missing_weather",
    "info",
    "Supply temperatures. Everything carries on without them, a little less accurately.",
)
STALE_WEATHER_S = 6 * HOUR_S


class PartitionState(State):
    partition: int = 0
    #: The latest tick, or ``None`` before the first.
    now_s: int | None = None
    #: The gap between the last two ticks.
    tick_s: int = 0
    stations: Stations = msgspec.field(default_factory=Stations)
    prices: PriceBook = msgspec.field(default_factory=PriceBook)
    feeders: dict[str, FeederSettings] = {}
    loads: GroupLoads = msgspec.field(default_factory=GroupLoads)
    #: Groups and feeders in the last status, so that one left empty can be reported as empty.
    reported: list[tuple[str, str]] = []
    alerts: OpenAlerts = msgspec.field(default_factory=OpenAlerts)

    def weather_alerts(self, now_s: int) -> list[Alert]:
        cause = None if self.stations.by_name else "no weather has been received"
        alerts = self.alerts.report("", MISSING_WEATHER, now_s, cause)
        for name, station in self.stations.by_name.items():
            is_stale = now_s - (station.last_observed_s or 0) > STALE_WEATHER_S
            cause = (
                f"{name} has reported no temperature in {STALE_WEATHER_S // HOUR_S} hours"
                if is_stale
                else None
            )
            alerts += self.alerts.report("", STALE_WEATHER, now_s, cause, name)
        return alerts


@dataclass(frozen=True, slots=True)
class PartitionContext:
    state: PartitionState
    options: EngineOptions
    #: Wraps each plan, so that a shell can time it without the engine reading a clock.
    plan_timer: Callable[[], AbstractContextManager[object]]
