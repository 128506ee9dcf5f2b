"""All that the engine holds for one site."""

from dataclasses import dataclass

import msgspec

from wattshed_common.messages.history import RebuildStatus
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.cleaning.cleaner import Cleaner
from wattshed_models.cleaning.monitor_roles import MonitorRoles
from wattshed_models.cleaning.overwrites import OverwriteGuard
from wattshed_models.cleaning.reading_alerts import ReadingWarnings
from wattshed_models.cleaning.sequencer import Sequencer
from wattshed_models.core.alerts import OpenAlerts
from wattshed_models.core.context import SiteContext
from wattshed_models.core.stage import Site
from wattshed_models.core.state import State
from wattshed_models.core.stations import Stations
from wattshed_stream.engine.faults import StageFaults
from wattshed_stream.engine.liveness import Liveness

_NOT_GIVEN = SettingsHistory.unset(SiteSettings("unknown"))


class SiteState(State):
    """A site's part of the engine's saved state (its snapshot).

    A new analytics stage needs no field here, because every stage's state is saved in ``stages``.
    """

    #: The settings in force at the service's present time.
    settings: SiteSettings
    sequencer: Sequencer = msgspec.field(default_factory=Sequencer)
    cleaner: Cleaner = msgspec.field(default_factory=Cleaner)
    liveness: Liveness = msgspec.field(default_factory=Liveness)
    faults: StageFaults = msgspec.field(default_factory=StageFaults)
    alerts: OpenAlerts = msgspec.field(default_factory=OpenAlerts)
    warnings: ReadingWarnings = msgspec.field(default_factory=ReadingWarnings)
    #: The local midnight that the site's readings will pass next, or 0 before the first interval.
    next_midnight_s: int = 0
    #: How many days with no readings have been passed lately. Each day with readings takes one off.
    empty_days: int = 0
    #: True from an ``IntervalRevised`` event until the ``RecomputeRevised`` event that follows it.
    has_revisions: bool = False
    #: Each stage's encoded state, by the stage's name. It is filled only inside a snapshot.
    stages: dict[str, msgspec.Raw] = {}
    #: If it is not given, as in a snapshot from release 0.1.0, ``settings`` cover all time.
    settings_history: SettingsHistory = _NOT_GIVEN
    #: The time whose settings are in the site's ``context``.
    context_at_s: int = 0
    #: The present time when ``settings`` last changed.
    in_force_at_s: int = 0
    monitor_roles: MonitorRoles = msgspec.field(default_factory=MonitorRoles)
    overwrites: OverwriteGuard = msgspec.field(default_factory=OverwriteGuard)
    #: After a restore, the end of the stored values that the site has yet to learn. Otherwise 0.
    restored_until_s: int = 0
    #: Encoded edits that wait for the stored settings, after the partition's state was lost.
    held_edits: list[bytes] = []
    rebuild_status: RebuildStatus | None = None
    #: The encoded state of a rebuild that is running. It is filled only inside a snapshot.
    rebuild: bytes = b""

    def __post_init__(self) -> None:
        if self.settings_history is _NOT_GIVEN:
            is_unset = self.settings == SiteSettings(self.settings.site)
            self.settings_history = SettingsHistory(self.settings.site, self.settings, is_unset=is_unset)


@dataclass(slots=True, eq=False)
class EngineSite(Site):
    """A site as the stages see it, together with the state that only the engine uses."""

    saved: SiteState
    #: The context of ``saved.settings``. It is usually the same object as ``context``.
    in_force: SiteContext
    #: When the settings in ``context`` stop holding.
    context_until_s: int

    @classmethod
    def new(cls, site_id: str, stations: Stations) -> "EngineSite":
        """A site on the default settings."""
        return cls.of(SiteState(SiteSettings(site_id)), states={}, stations=stations)

    @classmethod
    def of(cls, saved: SiteState, states: dict[type[State], State], stations: Stations) -> "EngineSite":
        context = in_force = SiteContext(saved.settings, stations.station_for(saved.settings))
        entry = saved.settings_history.entry_at(saved.context_at_s)
        if entry.settings != saved.settings:
            context = SiteContext(entry.settings, stations.station_for(entry.settings))
        return cls(
            context=context,
            buffer=saved.cleaner.buffer,
            alerts=saved.alerts,
            states=states,
            saved=saved,
            in_force=in_force,
            context_until_s=entry.end_s,
        )

    @property
    def present_context(self) -> SiteContext:
        return self.in_force

    def assign_stations(self, stations: Stations) -> None:
        """Choose the weather station again, after one has been added or has moved."""
        for context in (self.context, self.in_force):
            context.station = stations.station_for(context.settings)

    def settings_at(self, time_s: int) -> SiteSettings:
        return self.saved.settings_history.at(time_s)
