"""The stage that raises an alert when the supply voltage is out of range."""

from collections.abc import Sequence

from wattshed_common.messages.readings import Reading
from wattshed_common.messages.status import Alert
from wattshed_models.checks.monitor import VoltageCheck
from wattshed_models.core.stage import Site
from wattshed_stream.engine.stages.base import SiteBySiteStage


class VoltageStage(SiteBySiteStage):
    name = "voltage"
    state_type = VoltageCheck

    def subscribe(self) -> None:
        self.on(Reading, self.check)

    def check(self, site: Site, reading: Reading) -> Sequence[Alert]:
        if not reading.volts_max and not reading.volts_min:
            return ()
        return site.state(VoltageCheck).update(reading, site.context.settings.nominal_volts, site.alerts)
