"""The stage that learns and publishes each site's monthly load profiles."""

from wattshed_common.messages.profiles import Profile
from wattshed_models.core.events import CompletedDay, DaysEnded, FirstInterval
from wattshed_models.core.stage import Site
from wattshed_models.profiles.monthly import MonthlyProfiles, starting_profiles
from wattshed_stream.engine.stages.base import SiteBySiteStage


class ProfileStage(SiteBySiteStage):
    name = "profiles"
    state_type = MonthlyProfiles

    def subscribe(self) -> None:
        self.on(FirstInterval, self.start)
        self.on(CompletedDay, self.learn)
        self.on(DaysEnded, self.finish)

    def start(self, site: Site, event: FirstInterval) -> list[Profile]:
        """Publish the profile of an average home, until the site has measured days of its own."""
        return starting_profiles(event.day, site.context) if site.buffer.has_grid else []

    def learn(self, site: Site, event: CompletedDay) -> list[Profile]:
        return site.state(MonthlyProfiles).learn(event.day, site.context)

    def finish(self, site: Site, _event: DaysEnded) -> list[Profile]:
        return site.state(MonthlyProfiles).profiles(site.context)
