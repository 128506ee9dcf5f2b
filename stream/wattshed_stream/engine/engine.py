"""Route one partition's inputs to its sites."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext

import msgspec
import numpy as np

from wattshed_common.errors import InputError
from wattshed_common.messages.control import DeviceState, SetpointAck
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_common.messages.feeds import EndOfData, Prices, Tick, Weather
from wattshed_common.messages.readings import DeadLetter, EdgeStatus, Reading, ShortReading
from wattshed_common.messages.sites import EraseSite, FeederSettings, SiteSettings
from wattshed_common.messages.status import GroupStatus
from wattshed_common.messages.wire import BroadcastInput, Input, Output, encode
from wattshed_models.core.local_time import HOUR_S, calendar_of
from wattshed_models.core.state import save
from wattshed_models.core.stations import PLAUSIBLE_TEMP_C
from wattshed_models.forecast.groups import sum_contributions
from wattshed_models.tariffs import tariff_of
from wattshed_stream.engine.groups import GroupLoads
from wattshed_stream.engine.options import EngineOptions
from wattshed_stream.engine.partition_context import PartitionContext, PartitionState
from wattshed_stream.engine.pipeline import SitePipeline
from wattshed_stream.engine.site import Site
from wattshed_stream.engine.snapshot import read_parts, write_parts
from wattshed_stream.engine.tick_scheduler import TickScheduler

logger = logging.getLogger(__name__)

PlanTimer = Callable[[], AbstractContextManager[object]]
_DEFAULT_OPTIONS = EngineOptions()


class Engine:
    """The same inputs in the same order give the same outputs, however they are cut into calls."""

    def __init__(
        self,
        partition: int = 0,
        options: EngineOptions = _DEFAULT_OPTIONS,
        plan_timer: PlanTimer = nullcontext,
    ) -> None:
        self._shared = PartitionContext(PartitionState(partition), options, plan_timer)
        self._pipelines: dict[str, SitePipeline] = {}
        self._roll: TickScheduler | None = None
        #: Sites that have had a message since the last tick.
        self._heard_of: set[str] = set()
        if options.keep_all_weather:
            self._shared.state.stations.most_points = None

    @classmethod
    def restore(
        cls,
        parts: Iterable[bytes],
        options: EngineOptions = _DEFAULT_OPTIONS,
        plan_timer: PlanTimer = nullcontext,
    ) -> "Engine":
        partition, sites = read_parts(parts)
        engine = cls()
        engine._shared = PartitionContext(partition, options, plan_timer)
        engine._pipelines = {site.settings.site: SitePipeline(site, engine._shared) for site in sites}
        return engine

    def snapshot(self) -> Iterator[bytes]:
        """The whole state. Process nothing until the last part has been taken."""
        saved_sites = (save(pipeline.site) for pipeline in self._pipelines.values())
        return write_parts(self._shared.state, self.site_count, saved_sites)

    def narrow(self, partition: int, keeps: Callable[[str], bool]) -> None:
        """Become one of the partitions that this one is split into."""
        self._pipelines = {name: pipeline for name, pipeline in self._pipelines.items() if keeps(name)}
        self._roll = None
        state = self._shared.state
        if partition != state.partition:  # The parent keeps what has been summed so far.
            state.partition, state.reported = partition, []
            state.loads = GroupLoads(earliest_s=state.loads.earliest_s)
            state.alerts.by_key.clear()

    @property
    def site_count(self) -> int:
        return len(self._pipelines)

    @property
    def feeders(self) -> dict[str, FeederSettings]:
        return self._shared.state.feeders

    @property
    def newest_weather_s(self) -> dict[str, int]:
        """The latest observation of each station that has one."""
        stations = self._shared.state.stations.by_name
        return {
            name: at_s for name, station in stations.items() if (at_s := station.last_observed_s) is not None
        }

    def process(self, messages: Iterable[Input]) -> list[Output]:
        out: list[Output] = []
        pipelines, heard_of = self._pipelines, self._heard_of
        for message in messages:
            try:
                if type(message) is Reading:
                    heard_of.add(message.site)
                    (pipelines.get(message.site) or self._pipeline(message.site)).on_reading(message, out)
                else:
                    self._route(message, out)
            except InputError as error:
                out.append(self._refusal(message, "invalid", str(error)))
            except Exception as error:
                if self._shared.options.raise_faults:
                    raise
                logger.exception("a %s could not be processed", type(message).__name__)
                out.append(self._refusal(message, "fault", f"{type(error).__name__}: {error}"))
        return out

    def _refusal(self, message: Input, cause: str, reason: str) -> DeadLetter:
        at_s = self._shared.state.now_s or 0
        return DeadLetter(
            cause, reason, encode(message).decode(), at_s, getattr(message, "site", ""), "engine"
        )

    def _pipeline(self, site: str) -> SitePipeline:
        if site not in self._pipelines:
            self._pipelines[site] = SitePipeline(Site(SiteSettings(site)), self._shared)
            self._roll = None
        return self._pipelines[site]

    def _route(self, message: Input, out: list[Output]) -> None:
        if not isinstance(message, BroadcastInput) and message.site in self._pipelines:
            self._heard_of.add(message.site)
        match message:
            case Tick():
                self._tick(message.at_s, out)
            case Weather() | Prices() | FeederSettings():
                self._broadcast(message, out)
            case SiteSettings():
                calendar_of(message).day_at(self._shared.state.now_s or 10**9)  # Refuses an unknown region.
                tariff_of(message)  # And an unknown tariff.
                out.append(message)
                self._roll = None
                self._pipeline(message.site).on_settings(message, out)
            case EraseSite():
                self._pipelines.pop(message.site, None)
                self._heard_of.discard(message.site)
                self._roll = None
                out.append(message)
            case EdgeStatus():
                out.append(message)
                if known := self._pipelines.get(message.site):
                    known.site.presence.lost_s = None if message.online else self._shared.state.now_s
            case ShortReading() if known := self._pipelines.get(message.site):
                known.site.presence.hear_short(message, known.site.settings)
            case DeviceState() | SetpointAck() | SiteOrder():
                if not isinstance(message, SiteOrder):
                    out.append(message)
                if known := self._pipelines.get(message.site):
                    known.on_device_message(message, out)
            case EndOfData() if known := self._pipelines.get(message.site):
                known.on_end_of_data(out)

    def _broadcast(self, message: Weather | Prices | FeederSettings, out: list[Output]) -> None:
        state = self._shared.state
        said: list[Output] = []
        if isinstance(message, Weather):
            message = self._plausible(message, said)
            before = state.stations.places()
            state.stations.update(message)
            if state.stations.places() != before:
                for pipeline in self._pipelines.values():
                    pipeline.find_station()
        elif isinstance(message, Prices):
            state.prices.update(message)
            spans = zip(message.starts_s, message.durations_s, strict=True)
            if state.now_s and any(0 <= state.now_s - start_s < duration_s for start_s, duration_s in spans):
                for pipeline in self._pipelines.values():
                    pipeline.on_present_price(message.feed)
        else:
            state.feeders[message.feeder] = message
        if state.partition == 0:
            out += [*said, message]

    def _plausible(self, weather: Weather, out: list[Output]) -> Weather:
        lowest_c, highest_c = PLAUSIBLE_TEMP_C
        now_s = self._shared.state.now_s
        latest_s = math.inf if weather.is_forecast or now_s is None else now_s + HOUR_S
        temps_c = np.array(weather.temp_c)
        is_plausible = ((lowest_c <= temps_c) & (temps_c <= highest_c)).all()
        if is_plausible and max(weather.times_s, default=0) <= latest_s:
            return weather
        points = zip(weather.times_s, weather.temp_c, strict=True)
        kept = [
            (at_s, temp_c) for at_s, temp_c in points if lowest_c <= temp_c <= highest_c and at_s <= latest_s
        ]
        reason = (
            f"{len(weather.times_s) - len(kept)} temperatures are outside {lowest_c:g} to {highest_c:g} °C "
            "or observed in the future; the rest were used"
        )
        out.append(self._refusal(weather, "impossible", reason))
        times_s, temp_c = zip(*kept, strict=True) if kept else ((), ())
        return msgspec.structs.replace(weather, times_s=times_s, temp_c=temp_c)

    def _tick(self, now_s: int, out: list[Output]) -> None:
        state = self._shared.state
        previous_s = state.now_s
        # Two bridges tick slightly apart. A long step back is a wrong clock being put right.
        if previous_s is not None and 0 <= previous_s - now_s < HOUR_S:
            return
        state.now_s, state.tick_s = now_s, min(abs(now_s - (previous_s or now_s)), HOUR_S)
        if self._roll is None or now_s < (previous_s or 0):
            self._roll = TickScheduler(self._pipelines.values())
        self._roll.visit(now_s, self._heard_of, out)
        self._heard_of.clear()
        if state.partition == 0:
            out += state.weather_alerts(now_s)
        if self._shared.options.group_sums:
            is_new_hour = previous_s is None or previous_s // HOUR_S != now_s // HOUR_S
            self._report_groups(self._roll, now_s, is_new_hour, out)

    def _report_groups(self, roll: TickScheduler, now_s: int, is_new_hour: bool, out: list[Output]) -> None:
        state = self._shared.state
        out += state.loads.changes(state.partition, now_s)
        out += roll.statuses(state.partition, now_s)
        out += [
            GroupStatus(state.partition, *key, now_s) for key in state.reported if key not in roll.members
        ]
        reported = set(state.reported)
        for key, members in roll.members.items():
            if is_new_hour or key not in reported:
                shares = (member.site.learning.forecast_share() for member in members)
                out += filter(None, [sum_contributions(filter(None, shares), state.partition, *key, now_s)])
        state.reported = list(roll.members)
