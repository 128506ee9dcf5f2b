"""Route one partition's inputs to its sites, and save and restore its state.

A partition is the share of the fleet's sites that one engine handles. A tick is a periodic message that gives
the time. A dead letter is a message that holds a rejected input and the reason.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.control import DeviceState, SetpointAck
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_common.messages.feeds import EndOfData, Prices, Tick, Weather
from wattshed_common.messages.history import HistoryInput, RebuildStep, RestoreFeeds, RestoreFinished
from wattshed_common.messages.readings import DeadLetter, EdgeStatus, Reading, ShortReading
from wattshed_common.messages.settings.edits import FeederEdit, Replace, SettingsEdit
from wattshed_common.messages.settings.history import NEVER_S
from wattshed_common.messages.sites import EraseSite, FeederSettings, SiteSettings
from wattshed_common.messages.status import AlertReport, GroupStatus
from wattshed_common.messages.wire import BroadcastInput, Input, Output, decode_input, encode
from wattshed_models.core.events import PriceChanged
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import save
from wattshed_models.settings.differences import feeder_log_entries
from wattshed_stream.engine.group_loads import GroupLoads
from wattshed_stream.engine.group_status import GroupStatusTable
from wattshed_stream.engine.late.settings_and_weather import after_late_weather, new_past_weather_s
from wattshed_stream.engine.options import EngineOptions
from wattshed_stream.engine.partition_context import PartitionContext, PartitionState, PlanTimer
from wattshed_stream.engine.pipeline import SitePipeline
from wattshed_stream.engine.rebuilding.restoring import clear_restored_alerts
from wattshed_stream.engine.rebuilding.router import HistoryRouter
from wattshed_stream.engine.site_state import EngineSite
from wattshed_stream.engine.snapshot import read_parts, reading_part, write_parts
from wattshed_stream.engine.stage_runner import StageRunner
from wattshed_stream.engine.tick_scheduler import SiteFilter, TickScheduler
from wattshed_stream.engine.weather_checks import update_fleet_weather_alerts, without_impossible_points

logger = logging.getLogger(__name__)

_DEFAULT_OPTIONS = EngineOptions()


class Engine:
    """The analytics of one partition of the fleet. It reads no clock, file or database.

    The same inputs in the same order give the same outputs, however they are divided among calls.

    >>> reading = Reading("home", start_s=1_700_000_100, duration_s=300, channels=("grid",), kwh=(0.25,))
    >>> sorted({type(output).__name__ for output in Engine().process([reading])})
    ['Forecast', 'Interval', 'Profile', 'SiteSummary']
    """

    def __init__(
        self,
        partition: int = 0,
        options: EngineOptions = _DEFAULT_OPTIONS,
        plan_timer: PlanTimer = nullcontext,
    ) -> None:
        state = PartitionState(partition)
        if options.keep_all_weather:
            state.stations.max_points = None
        self._start(PartitionContext(state, options, plan_timer))

    def _start(self, partition: PartitionContext) -> None:
        self._state = partition.state
        self._options = partition.options
        self._stages = StageRunner(partition)
        self._pipeline = SitePipeline(partition, self._stages)
        self._history = HistoryRouter(partition, self._pipeline, put_site=self._put_site)
        self._rebuilds = self._history.rebuilds
        self._sites: dict[str, EngineSite] = {}
        #: ``None`` when it must be rebuilt at the next tick.
        self._scheduler: TickScheduler | None = None
        #: When a site's settings are next due to change. It is found again whenever the scheduler is rebuilt.
        self._next_settings_change_s = NEVER_S
        #: The sites that have had a message since the last tick.
        self._active_sites: set[str] = set()
        #: Set while a site whose state kills the process at a tick is being looked for, or kept from ticks.
        self.sites_to_tick: SiteFilter | None = None

    @classmethod
    def restore(
        cls,
        parts: Iterable[bytes],
        options: EngineOptions = _DEFAULT_OPTIONS,
        plan_timer: PlanTimer = nullcontext,
    ) -> "Engine":
        """An engine that carries on from the parts that ``snapshot`` gave."""
        state, saved_sites = read_parts(parts)
        engine = cls()
        engine._start(PartitionContext(state, options, plan_timer))
        for number, saved in enumerate(saved_sites, start=1):
            with reading_part(number):
                stage_states = engine._stages.restore_states(saved.stages)
            saved.stages = {}
            site = engine._sites[saved.settings.site] = EngineSite.of(saved, stage_states, state.stations)
            with reading_part(number):
                engine._rebuilds.restore(site)
        return engine

    def snapshot(self) -> Iterator[bytes]:
        """The whole state, in parts. Process nothing until the last part has been taken."""
        return write_parts(self._state, self.site_count, map(self._save_site, self._sites.values()))

    def _save_site(self, site: EngineSite) -> bytes:
        stages = self._stages.save_states(site.states)
        return save(msgspec.structs.replace(site.saved, stages=stages, rebuild=self._rebuilds.saved(site.id)))

    def narrow(self, partition: int, keeps: Callable[[str], bool]) -> None:
        """Make this engine serve one of the partitions into which its own has been split.

        It takes the number ``partition``, and keeps only the sites whose ids ``keeps`` accepts.
        """
        self._sites = {site_id: site for site_id, site in self._sites.items() if keeps(site_id)}
        self._rebuilds.keep_only(self._sites)
        self._scheduler = None
        state = self._state
        if partition != state.partition:
            # Only the engine that keeps the old partition number keeps the group sums and fleet alerts, so
            # that nothing is counted twice.
            state.partition = partition
            state.reported = []
            state.loads = GroupLoads(earliest_s=state.loads.earliest_s)
            state.alerts.by_key.clear()

    def note_lost_state(self) -> None:
        """Record that this engine lacks its sites' past, so that edits of settings wait for the store's."""
        self._state.has_lost_state = True

    @property
    def now_s(self) -> int | None:
        """The time of the latest tick, if there has been one."""
        return self._state.now_s

    @property
    def has_read_store(self) -> bool:
        """Whether the engine has been given the settings and feeds in the store."""
        return self._state.has_read_store

    @property
    def site_count(self) -> int:
        return len(self._sites)

    @property
    def feeders(self) -> dict[str, FeederSettings]:
        return self._state.feeders

    @property
    def newest_weather_s(self) -> dict[str, int]:
        """The time of the latest observation of each station that has one."""
        stations = self._state.stations.by_name
        times_s = {name: station.last_observed_s for name, station in stations.items()}
        return {name: time_s for name, time_s in times_s.items() if time_s is not None}

    def process(self, messages: Iterable[Input]) -> list[Output]:
        """Take messages in log order, and return those to publish. One that fails becomes a dead letter."""
        out: list[Output] = []
        for message in messages:
            earlier_count = len(out)
            try:
                if type(message) is Reading:  # Nearly every message is a reading, so it is tested first.
                    self._active_sites.add(message.site)
                    site = self._sites.get(message.site) or self._add_site(message.site)
                    self._pipeline.on_reading(site, message, out)
                else:
                    self._route(message, out)
            except InputError as error:
                out.append(self._dead_letter(message, cause="invalid", reason=str(error)))
            except Exception as error:
                if self._options.raise_faults:
                    raise
                logger.exception("a %s could not be processed", type(message).__name__)
                out.append(
                    self._dead_letter(message, cause="fault", reason=f"{type(error).__name__}: {error}")
                )
            if self._rebuilds.running and type(message) is not RebuildStep:
                self._rebuilds.note_live(out[earlier_count:])
        return out

    def _route(self, message: Input, out: list[Output]) -> None:
        site = None if isinstance(message, BroadcastInput) else self._sites.get(message.site)
        if site is not None:
            self._active_sites.add(site.id)
        if isinstance(message, HistoryInput):
            self._history.process(message, site, out)
            if type(message) is RestoreFeeds:
                self._assign_stations()
            elif type(message) is RestoreFinished:
                self._apply_held_edits(out)
            return
        match message:
            case Tick() if message.applies_after(self._state.now_s):
                self._on_tick(message.at_s, out)
            case Weather():
                self._on_weather(message, out)
            case Prices():
                self._on_prices(message, out)
            case FeederSettings():
                self._on_feeder_edit(FeederEdit(message), out)
            case FeederEdit():
                self._on_feeder_edit(message, out)
            case SiteSettings():
                self._on_settings_edit(SettingsEdit(message.site, Replace(message)), out)
            case SettingsEdit():
                self._on_settings_edit(message, out)
            case AlertReport() if not message.site:
                out += self._state.alerts.apply(message)
            case AlertReport() if site or message.cause is not None:
                out += (site or self._add_site(message.site)).alerts.apply(message)
            case EraseSite():
                self._sites.pop(message.site, None)
                self._rebuilds.keep_only(self._sites)
                self._active_sites.discard(message.site)
                self._scheduler = None
                out.append(message)
            case EdgeStatus():
                out.append(message)
                if site:
                    site.saved.liveness.disconnected_s = None if message.online else self._state.now_s
            case ShortReading() if site:
                site.saved.liveness.update_short(message, site.saved.settings)
            case DeviceState() | SetpointAck():
                out.append(message)
                if site:
                    self._pipeline.on_device_message(site, message, out)
            case SiteOrder() if site:
                self._pipeline.on_device_message(site, message, out)
            case EndOfData() if site:
                self._pipeline.on_end_of_data(site, out)

    def _add_site(self, site_id: str) -> EngineSite:
        """Start a site on the default settings."""
        site = EngineSite.new(site_id, self._state.stations)
        self._put_site(site)
        return site

    def _put_site(self, site: EngineSite) -> None:
        self._sites[site.id] = site
        self._scheduler = None

    def _apply_held_edits(self, out: list[Output]) -> None:
        for site in list(self._sites.values()):
            held, site.saved.held_edits = site.saved.held_edits, []
            out += self.process(map(decode_input, held))

    def _on_settings_edit(self, edit: SettingsEdit, out: list[Output]) -> None:
        if self._state.has_lost_state and not self._state.has_read_store:
            # It would be taken as the site's first settings, and replace the stored ones for all time.
            (self._sites.get(edit.site) or self._add_site(edit.site)).saved.held_edits.append(encode(edit))
            return
        site = self._sites.get(edit.site) or EngineSite.new(edit.site, self._state.stations)
        self._pipeline.on_settings_edit(site, edit, out)
        if not site.saved.settings_history.is_unset:  # A request that is refused leaves no site behind.
            self._sites.setdefault(site.id, site)
            self._scheduler = None

    def _on_feeder_edit(self, edit: FeederEdit, out: list[Output]) -> None:
        state, feeder = self._state, edit.settings.feeder
        before = state.feeders.get(feeder) or FeederSettings(feeder)
        state.feeders[feeder] = edit.settings
        state.feeder_edits += 1
        self._publish_once(edit.settings, out)
        for entry in feeder_log_entries(edit, before, edit.at_s or state.now_s or 0, state.feeder_edits):
            self._publish_once(entry, out)

    def _put_due_settings_in_force(self, now_s: int, out: list[Output]) -> None:
        """Start the changes whose date has come, at every site whether or not it is sending."""
        self._next_settings_change_s = NEVER_S
        for site in self._sites.values():
            history = site.saved.settings_history
            if not history.changes:
                continue
            # An edit may have been applied at a time that the ticks have not yet reached.
            present_s = (
                max(now_s, site.saved.in_force_at_s) if site.saved.in_force_at_s < now_s + HOUR_S else now_s
            )
            if self._pipeline.put_settings_in_force(site, present_s, out):
                self._scheduler = None
            self._next_settings_change_s = min(
                self._next_settings_change_s, history.entry_at(present_s).end_s
            )

    def _on_weather(self, weather: Weather, out: list[Output]) -> None:
        possible, reason = without_impossible_points(weather, self._state.now_s)
        stations = self._state.stations
        choices_before = stations.locations(), stations.retired
        new_times_s = new_past_weather_s(possible, stations, self._state.now_s)
        stations.update(possible)
        if (stations.locations(), stations.retired) != choices_before:
            self._assign_stations()
        if len(new_times_s):
            sites = self._sites.values()
            out += after_late_weather(weather.station, new_times_s, sites, stations, self._state.now_s or 0)
        if reason:
            self._publish_once(self._dead_letter(weather, cause="impossible", reason=reason), out)
        self._publish_once(possible, out)

    def _assign_stations(self) -> None:
        for site in self._sites.values():
            site.assign_stations(self._state.stations)

    def _on_prices(self, prices: Prices, out: list[Output]) -> None:
        self._state.prices.update(prices, self._state.now_s)
        now_s = self._state.now_s
        spans = zip(prices.starts_s, prices.durations_s, strict=True)
        if now_s and any(start_s <= now_s < start_s + duration_s for start_s, duration_s in spans):
            event = PriceChanged(prices.feed)
            self._stages.run(PriceChanged, [(site, event) for site in self._sites.values()], out)
        self._publish_once(prices, out)

    def _on_tick(self, now_s: int, out: list[Output]) -> None:
        state = self._state
        previous_s = state.now_s
        # Two bridge processes may both send ticks, with slightly different clocks, so a small step back is
        # ignored. A large one is a wrong clock being corrected, and is followed.
        if previous_s is not None and 0 <= previous_s - now_s < HOUR_S:
            return
        state.now_s = now_s
        state.tick_s = min(abs(now_s - (previous_s or now_s)), HOUR_S)
        if now_s < (previous_s or 0):
            self._scheduler = None
        if self._scheduler is None or now_s >= self._next_settings_change_s:
            self._put_due_settings_in_force(now_s, out)
        if cleared := clear_restored_alerts(state, self._sites, now_s):
            out += cleared
            self._scheduler = None
        if self._scheduler is None:
            self._scheduler = TickScheduler(self._sites.values(), self._pipeline)
        self._scheduler.tick_due_sites(now_s, self._active_sites, out, self.sites_to_tick)
        self._active_sites.clear()
        if state.partition == 0:
            out += update_fleet_weather_alerts(state, now_s)
        if self._options.group_sums:
            is_new_hour = previous_s is None or previous_s // HOUR_S != now_s // HOUR_S
            self._publish_groups(self._scheduler.groups, now_s, is_new_hour, out)

    def _publish_groups(
        self, groups: GroupStatusTable, now_s: int, is_new_hour: bool, out: list[Output]
    ) -> None:
        """Publish each group's load and status, and its forecast hourly or when the group is new."""
        state = self._state
        out += state.loads.publish_changes(state.partition, now_s)
        out += groups.statuses(state.partition, now_s, state.has_read_store)
        for group, feeder in state.reported:
            if (group, feeder) not in groups.members:
                out.append(
                    GroupStatus(
                        state.partition, group, feeder, at_s=now_s, has_read_store=state.has_read_store
                    )
                )
        reported = set(state.reported)
        for key in groups.members:
            is_due = is_new_hour or key not in reported
            if is_due and (forecast := groups.forecast(key, state.partition, now_s)):
                out.append(forecast)
        state.reported = list(groups.members)

    def _publish_once(self, message: Output, out: list[Output]) -> None:
        """Publish from partition 0 only. Inputs such as weather go to every partition, and would repeat."""
        if self._state.partition == 0:
            out.append(message)

    def _dead_letter(self, message: Input, cause: str, reason: str) -> DeadLetter:
        return DeadLetter(
            cause=cause,
            reason=reason,
            payload=encode(message).decode(),
            at_s=self._state.now_s or 0,
            site="" if isinstance(message, BroadcastInput) else message.site,
            origin="engine",
        )
