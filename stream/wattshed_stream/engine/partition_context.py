"""What the sites of one partition share: the time, weather, prices, group sums and options.

A partition is the share of the fleet's sites that one engine handles. A tick is a periodic message that gives
the engine the time.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import msgspec

from wattshed_common.messages.sites import FeederSettings
from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import OpenAlerts
from wattshed_models.core.state import State
from wattshed_models.core.stations import Stations
from wattshed_models.tariffs import PriceBook
from wattshed_stream.engine.group_loads import GroupLoads
from wattshed_stream.engine.options import EngineOptions

#: Gives a context manager that wraps each plan, so that a caller can time it. The engine reads no clock.
PlanTimer = Callable[[], AbstractContextManager[object]]


class PartitionState(State):
    """What a snapshot holds of a partition, apart from its sites."""

    partition: int = 0
    #: The time of the latest tick, or ``None`` before the first. A replay of files has no ticks.
    now_s: int | None = None
    #: The time between the last two ticks.
    tick_s: int = 0
    stations: Stations = msgspec.field(default_factory=Stations)
    prices: PriceBook = msgspec.field(default_factory=PriceBook)
    feeders: dict[str, FeederSettings] = {}
    loads: GroupLoads = msgspec.field(default_factory=GroupLoads)
    #: Each group and feeder in the last status, so that one left with no sites is reported as empty.
    reported: list[tuple[str, str]] = []
    #: False until the partition has been given the settings and feeds in the store.
    has_read_store: bool = False
    #: True if it began without the state that its log's earlier records had built.
    has_lost_state: bool = False
    #: The open alerts that were taken over from the store, and when.
    restored_alerts: list[Alert] = []
    restored_s: int = 0
    #: Alerts about the whole fleet.
    alerts: OpenAlerts = msgspec.field(default_factory=OpenAlerts)
    #: How many times any feeder has been edited.
    feeder_edits: int = 0


@dataclass(frozen=True, slots=True)
class PartitionContext:
    """A partition's saved state, with its engine's options and plan timer."""

    state: PartitionState
    options: EngineOptions
    plan_timer: PlanTimer
