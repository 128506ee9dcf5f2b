"""The stage that raises an alert when a monitor's clock drifts."""

from collections.abc import Sequence

from wattshed_common.messages.status import Alert
from wattshed_models.checks.monitor import ClockCheck
from wattshed_models.core.events import MonitorTime
from wattshed_models.core.stage import Site
from wattshed_stream.engine.stages.base import SiteBySiteStage


class ClockStage(SiteBySiteStage):
    name = "clock"
    state_type = ClockCheck

    def subscribe(self) -> None:
        self.on(MonitorTime, self.check)

    def check(self, site: Site, event: MonitorTime) -> Sequence[Alert]:
        return site.state(ClockCheck).update(
            site.id,
            sent_s=event.sent_s,
            now_s=event.arrived_s,
            tick_s=self.partition.state.tick_s,
            alerts=site.alerts,
        )
