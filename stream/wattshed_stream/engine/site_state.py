"""All that the engine holds for one site."""

from dataclasses import dataclass

import msgspec

from wattshed_common.messages.sites import SiteSettings
from wattshed_models.cleaning.cleaner import Cleaner
from wattshed_models.cleaning.reading_alerts import ReadingWarnings
from wattshed_models.cleaning.sequencer import Sequencer
from wattshed_models.core.alerts import OpenAlerts
from wattshed_models.core.context import SiteContext
from wattshed_models.core.stage import Site
from wattshed_models.core.state import State
from wattshed_models.core.stations import Stations
from wattshed_stream.engine.faults import StageFaults
from wattshed_stream.engine.liveness import Liveness


class SiteState(State):
    """A site's part of the engine's saved state (its snapshot).

    A new analytics stage needs no field here, because every stage's state is saved in ``stages``.
    """

    settings: SiteSettings
    sequencer: Sequencer = msgspec.field(default_factory=Sequencer)
    cleaner: Cleaner = msgspec.field(default_factory=Cleaner)
    liveness: Liveness = msgspec.field(default_factory=Liveness)
    faults: StageFaults = msgspec.field(default_factory=StageFaults)
    alerts: OpenAlerts = msgspec.field(default_factory=OpenAlerts)
    warnings: ReadingWarnings = msgspec.field(default_factory=ReadingWarnings)
    #: The local midnight that the site's readings will pass next, or 0 before the first interval.
    next_midnight_s: int = 0
    #: True from an ``IntervalRevised`` event until the ``RecomputeRevised`` event that follows it.
    has_revisions: bool = False
    #: Each stage's encoded state, by the stage's name. It is filled only inside a snapshot.
    stages: dict[str, msgspec.Raw] = {}


@dataclass(slots=True, eq=False)
class EngineSite(Site):
    """A site as the stages see it, together with the state that only the engine uses."""

    saved: SiteState

    @classmethod
    def of(cls, saved: SiteState, states: dict[type[State], State], stations: Stations) -> "EngineSite":
        return cls(
            context=SiteContext(saved.settings, stations.station_for(saved.settings)),
            buffer=saved.cleaner.buffer,
            alerts=saved.alerts,
            states=states,
            saved=saved,
        )
