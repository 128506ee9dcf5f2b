"""Learn a site again from its stored values, in a copy that runs beside the live site.

The stored values come through the log in short steps, so live readings and setpoints go between them, and a
rebuild is replayed exactly after a crash. The copy is never given a present time, so it switches nothing.
"""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace

import msgspec

from wattshed_common.messages.base import Role
from wattshed_common.messages.history import RebuildStatus, RebuildStep, StartRebuild
from wattshed_common.messages.readings import SETTINGS_SOURCE, Interval, Lateness, Reading
from wattshed_common.messages.settings.history import NEVER_S
from wattshed_common.messages.wire import Output
from wattshed_models.checks.monitor import ClockCheck, VoltageCheck
from wattshed_models.cleaning.monitor_roles import MonitorRoles
from wattshed_models.cleaning.validate import roles_and_signs
from wattshed_models.core.state import State, restore, save
from wattshed_models.core.stations import Stations
from wattshed_models.hems import Controller
from wattshed_stream.engine.partition_context import PartitionContext, PartitionState
from wattshed_stream.engine.pipeline import SitePipeline
from wattshed_stream.engine.rebuilding.rebuild_results import RebuildResults
from wattshed_stream.engine.site_state import EngineSite, SiteState
from wattshed_stream.engine.stage_runner import StageRunner
from wattshed_stream.engine.stages.forecast import ForecastState

#: The stages that follow the present, and so keep their live state.
_LIVE_STATES: tuple[type[State], ...] = (ClockCheck, VoltageCheck, Controller)
#: More readings than this during a rebuild mean that history is still being sent.
_MAX_ARRIVED = 2000


class _RebuildState(State):
    start: StartRebuild
    reached_s: int
    copy: SiteState
    results: RebuildResults
    #: The temperatures of the site's past, which the partition does not keep.
    stations: Stations = msgspec.field(default_factory=Stations)
    #: The values that the live site has published since the start, which the steps may not hold.
    arrived: list[Interval] = []
    #: A copy of the live site's, as they were at the start.
    monitor_roles: MonitorRoles = msgspec.field(default_factory=MonitorRoles)


class Rebuild:
    """One site's rebuild."""

    def __init__(self, state: _RebuildState, live: PartitionContext) -> None:
        self._state = state
        self._live = live.state
        # With the clock at the end of time, no reading is recent enough to plan from.
        partition = PartitionState(now_s=NEVER_S, stations=state.stations)
        context = PartitionContext(partition, replace(live.options, group_sums=False), nullcontext)
        self._stages = StageRunner(context)
        self._pipeline = SitePipeline(context, self._stages)
        states = self._stages.restore_states(state.copy.stages)
        state.copy.stages = {}
        self._copy = EngineSite.of(state.copy, states, state.stations)

    @classmethod
    def begin(cls, site: EngineSite, start: StartRebuild, live: PartitionContext) -> "Rebuild":
        copy = SiteState(site.saved.settings, settings_history=site.saved.settings_history)
        results = RebuildResults(start.changed_start_s, start.changed_end_s)
        rebuild = cls(_RebuildState(start, reached_s=start.first_s, copy=copy, results=results), live)
        rebuild._state.monitor_roles = restore(MonitorRoles, save(site.saved.monitor_roles))
        if Controller in site.states:
            rebuild._copy.state(Controller)
        return rebuild

    @classmethod
    def restore(cls, saved: bytes, live: PartitionContext) -> "Rebuild":
        return cls(restore(_RebuildState, saved), live)

    def save(self) -> bytes:
        copy = msgspec.structs.replace(self._state.copy, stages=self._stages.save_states(self._copy.states))
        return save(msgspec.structs.replace(self._state, copy=copy))

    def status(self, site: EngineSite) -> RebuildStatus:
        start = self._state.start
        return RebuildStatus(
            site=site.id,
            number=start.number,
            state="running",
            first_s=start.first_s,
            reached_s=self._state.reached_s,
            last_s=site.saved.cleaner.newest_end_s,
        )

    def note_live(self, output: Output) -> bool:
        """Take note of one of the live site's outputs. Returns whether the rebuild can go on."""
        self._state.results.note_published(output)
        if not isinstance(output, Interval):
            return True
        if output.late is not None and output.late.is_withdrawal:
            return False
        if {"actual", "estimated"} & set(output.qualities or ("actual",)):
            self._state.arrived.append(output)
        return len(self._state.arrived) <= _MAX_ARRIVED

    def has_same_settings(self, site: EngineSite) -> bool:
        return self._copy.saved.settings_history.entries == site.saved.settings_history.entries

    def expects(self, step: RebuildStep) -> bool:
        return step.number == self._state.start.number and step.start_s == self._state.reached_s

    def take(self, step: RebuildStep) -> list[Output]:
        """Learn from one step, and return the values to store: imputed ones, and any whose sign changes."""
        state, copy = self._state, self._copy
        for weather in step.weather:
            state.stations.update(weather)
        copy.assign_stations(state.stations)
        if controller := copy.state_or_none(Controller):
            for span in step.steered:
                controller.issuer.record_steering(span.device, span.start_s, span.end_s)
        state.results.note_step(step)
        state.reached_s = step.end_s
        # A value that has arrived since the step was read is newer, and must not be overwritten.
        arrived = {(each.start_s, channel) for each in state.arrived for channel in each.channels}
        corrected = [self._corrected(interval, arrived) for interval in step.intervals]
        return [*filter(None, corrected), *self._learn(step.intervals)]

    def finish(self, site: EngineSite) -> tuple[EngineSite, list[Output], RebuildStatus]:
        """Return the live site with the copy's models, the results to publish and the last status."""
        out = self._learn(self._state.arrived)
        status = self.status(site)
        rebuilt = self._with_learned_state(site)
        if forecast := rebuilt.state(ForecastState).latest.decode():
            # The forecast that was issued at midnight stays on record as it was.
            out.append(msgspec.structs.replace(forecast, is_daily=False))
        results = self._state.results
        profiles_from = results.first_month(rebuilt.context.calendar)
        done = msgspec.structs.replace(status, state="done", profiles_from=profiles_from)
        return rebuilt, [*out, *results.to_publish(profiles_from)], done

    def _learn(self, intervals: Iterable[Interval]) -> list[Output]:
        out: list[Output] = []
        for interval in intervals:
            self._pipeline.on_reading(self._copy, self._as_reading(interval), out)
        return self._state.results.take(out)

    def _takes_new_channel_settings(self, interval: Interval) -> bool:
        from_s = self._state.start.channels_from_s
        return from_s is not None and interval.start_s >= from_s

    def _own_roles(self, interval: Interval) -> tuple[Role, ...]:
        """The roles that the values have where the settings give them none."""
        if not self._takes_new_channel_settings(interval):
            return interval.roles
        return self._state.monitor_roles.own_roles(interval.channels, interval.roles)

    def _as_reading(self, interval: Interval) -> Reading:
        """The reading that gives these values when cleaning has applied the signs in the settings."""
        if self._takes_new_channel_settings(interval):
            signs = interval.signs
        else:
            _, signs = roles_and_signs(
                interval.channels, interval.roles, self._copy.settings_at(interval.start_s)
            )
        return Reading(
            site=interval.site,
            start_s=interval.start_s,
            duration_s=interval.duration_s,
            channels=interval.channels,
            kwh=_signed(interval.kwh, signs),
            roles=self._own_roles(interval),
            qualities=interval.qualities,
            is_correction=True,
        )

    def _corrected(self, interval: Interval, arrived: set[tuple[int, str]]) -> Interval | None:
        """The values with the roles and signs of their time's settings, or ``None`` if they have them."""
        if not self._takes_new_channel_settings(interval):
            return None
        roles, signs = roles_and_signs(
            interval.channels, self._own_roles(interval), self._copy.settings_at(interval.start_s)
        )
        if roles == interval.roles and signs == (interval.signs or (1,) * len(signs)):
            return None
        kept = [
            index for index, name in enumerate(interval.channels) if (interval.start_s, name) not in arrived
        ]
        if not kept:
            return None
        kwh = _signed(_signed(interval.kwh, interval.signs), signs)
        return Interval(
            site=interval.site,
            start_s=interval.start_s,
            duration_s=interval.duration_s,
            channels=tuple(interval.channels[index] for index in kept),
            roles=tuple(roles[index] for index in kept),
            kwh=tuple(kwh[index] for index in kept),
            qualities=tuple(interval.qualities[index] for index in kept) if interval.qualities else (),
            signs=tuple(signs[index] for index in kept),
            late=Lateness(SETTINGS_SOURCE, received_s=self._live.now_s or 0),
        )

    def _with_learned_state(self, site: EngineSite) -> EngineSite:
        live, learned = site.saved, self._copy.saved
        # The store may have merged short intervals. The live record knows the steps at which they were sent.
        learned.cleaner.buffer.coverage.overlay(live.cleaner.buffer.coverage)
        live.liveness.latest_interval = learned.liveness.latest_interval
        saved = msgspec.structs.replace(
            live,
            cleaner=learned.cleaner,
            next_midnight_s=learned.next_midnight_s,
            has_revisions=learned.has_revisions,
            context_at_s=learned.context_at_s,
            restored_until_s=0,
        )
        states = {kind: state for kind, state in self._copy.states.items() if kind not in _LIVE_STATES}
        states |= {kind: site.states[kind] for kind in _LIVE_STATES if kind in site.states}
        controller, rebuilt_controller = site.state_or_none(Controller), self._copy.state_or_none(Controller)
        if controller and rebuilt_controller:
            controller.adopt_history(rebuilt_controller, has_own_habits=not live.restored_until_s)
        return EngineSite.of(saved, states, self._live.stations)


def _signed(kwh: tuple[float | None, ...], signs: tuple[int, ...]) -> tuple[float | None, ...]:
    if -1 not in signs:
        return kwh
    # Subtracting from zero never gives -0.0.
    return tuple(
        value if value is None or sign == 1 else 0.0 - value for value, sign in zip(kwh, signs, strict=True)
    )
