"""The stage that publishes what the other stages have learned of a site, for the list of sites."""

import numpy as np

from wattshed_common.messages.status import SiteSummary
from wattshed_models.core.events import CompletedDay, DaysEnded, FirstReading
from wattshed_models.core.stage import Site
from wattshed_models.profiles.hot_water import WaterHeaterRecogniser
from wattshed_models.profiles.monthly import MonthlyProfiles
from wattshed_stream.engine.stages.base import SiteBySiteStage
from wattshed_stream.engine.stages.ev import EvState


class SummaryStage(SiteBySiteStage):
    name = "summary"
    state_type = None

    def subscribe(self) -> None:
        self.on(FirstReading, self.summarise)
        self.on(CompletedDay, self.summarise_day)
        self.on(DaysEnded, self.summarise)

    def summarise(self, site: Site, event: FirstReading | DaysEnded) -> list[SiteSummary]:
        return [_summary(site, event.at_s, measured_fraction=None)]

    def summarise_day(self, site: Site, event: CompletedDay) -> list[SiteSummary]:
        measured_fraction = float(np.isfinite(event.channel_kwh).mean())
        return [_summary(site, event.day.local.end_s, measured_fraction)]


def _summary(site: Site, at_s: int, measured_fraction: float | None) -> SiteSummary:
    settings = site.context.settings
    detector = site.state(EvState).detector
    water_heater = site.state(WaterHeaterRecogniser)
    return SiteSummary(
        site=site.id,
        at_s=at_s,
        zone=settings.zone,
        group=settings.group,
        feeder=settings.feeder,
        days_learned=site.state(MonthlyProfiles).days_learned,
        measured_fraction=measured_fraction,
        car_probability=float(detector.car_probability),
        charger_kw=None if detector.charger_kw is None else float(detector.charger_kw),
        hot_water_type=water_heater.heater,
        hot_water_tariff=water_heater.rate,
    )
