"""The stage that recognises the type of a site's water heater, and its tariff, from the heater's channel."""

import numpy as np

from wattshed_models.core.events import CompletedDay
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import water_heater_use
from wattshed_models.core.stage import Site
from wattshed_models.profiles.hot_water import WaterHeaterRecogniser
from wattshed_stream.engine.stages.base import SiteBySiteStage

#: Readings shorter than this are summed to this step.
_FINEST_STEP_S = 300


class WaterHeaterStage(SiteBySiteStage):
    """Trains the water-heater recogniser on each day. The summary stage publishes the result."""

    name = "water_heater"
    state_type = WaterHeaterRecogniser

    def subscribe(self) -> None:
        self.on(CompletedDay, self.learn)

    def learn(self, site: Site, event: CompletedDay) -> None:
        buffer, local = site.buffer, event.day.local
        use = water_heater_use(buffer.end_uses)
        if use is None:
            return
        columns = [column for column, _ in buffer.end_uses[use]]
        # The meter's own step is used, because hourly means would make an element's short bursts
        # look like a heat pump's low, steady power.
        step_s = max(_FINEST_STEP_S, *(buffer.channels[column].step_s for column in columns))
        edges_s = np.arange(local.start_s, local.end_s + 1, step_s)
        heater_kwh = buffer.measured_kwh(edges_s)[columns].sum(axis=0)
        site.state(WaterHeaterRecogniser).learn(event.day, heater_kwh * (HOUR_S / step_s))
