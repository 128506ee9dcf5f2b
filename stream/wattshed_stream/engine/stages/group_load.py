"""The stage that adds each interval to the half-hourly sums of its site's group and feeder."""

from wattshed_models.core.events import IntervalRevised
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.stage import Site
from wattshed_stream.engine.stages.base import SiteBySiteStage
from wattshed_stream.engine.stages.ev import EvState


class GroupLoadStage(SiteBySiteStage):
    """Updates the group sums. They are kept in the engine's shared state, and the engine publishes them."""

    name = "group_load"
    state_type = None

    def subscribe(self) -> None:
        if self.partition.options.group_sums:
            self.on(SiteInterval, self.update)
            self.on(IntervalRevised, self.revise)

    def update(self, site: Site, interval: SiteInterval) -> None:
        ev_kwh = interval.ev_kwh
        if ev_kwh is None:  # With no channel for the car, use the detector's estimate.
            ev_kwh = site.state(EvState).detector.charging_kw * interval.duration_s / HOUR_S
        self.partition.state.loads.add(site.context.settings, interval, ev_kwh)

    def revise(self, site: Site, event: IntervalRevised) -> None:
        """Take the old version of the interval out of the sums, and put the new one in."""
        settings = site.settings_at(event.start_s)
        for interval, sign in ((event.before, -1), (event.after, 1)):
            if interval is not None:
                self.partition.state.loads.add(settings, interval, interval.ev_kwh or 0.0, sign)
