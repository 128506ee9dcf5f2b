"""The stage that raises alerts for reversed clamps, dead channels and other installation faults."""

from wattshed_common.messages.status import Alert
from wattshed_models.checks.installation import InstallationCheck
from wattshed_models.core.events import CompletedDay
from wattshed_models.core.stage import Site
from wattshed_stream.engine.stages.base import SiteBySiteStage


class InstallationStage(SiteBySiteStage):
    name = "installation"
    state_type = InstallationCheck

    def subscribe(self) -> None:
        self.on(CompletedDay, self.learn)

    def learn(self, site: Site, event: CompletedDay) -> list[Alert]:
        return site.state(InstallationCheck).learn(
            site.id,
            day=event.day,
            channels=site.buffer.channels,
            channel_kwh=event.channel_kwh,
            alerts=site.alerts,
        )
