"""All that the engine holds for one site."""

from collections.abc import Callable, Iterable
from typing import Any

import msgspec

from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import SiteSummary
from wattshed_common.messages.wire import Output
from wattshed_models.cleaning.cleaner import Cleaner
from wattshed_models.cleaning.installation import InstallationCheck
from wattshed_models.cleaning.monitor_checks import ClockCheck, VoltageCheck
from wattshed_models.cleaning.sequencer import Sequencer
from wattshed_models.core.alerts import OpenAlerts
from wattshed_models.core.context import SiteContext
from wattshed_models.core.state import State
from wattshed_models.hems import Controller
from wattshed_stream.engine.charging import Charging
from wattshed_stream.engine.faults import Faults
from wattshed_stream.engine.learning import Learning
from wattshed_stream.engine.partition_context import PartitionContext
from wattshed_stream.engine.presence import Presence


class Site(State):
    """All that is remembered of a site."""

    settings: SiteSettings
    sequencer: Sequencer = msgspec.field(default_factory=Sequencer)
    cleaner: Cleaner = msgspec.field(default_factory=Cleaner)
    charging: Charging = msgspec.field(default_factory=Charging)
    learning: Learning = msgspec.field(default_factory=Learning)
    controller: Controller | None = None
    presence: Presence = msgspec.field(default_factory=Presence)
    installation: InstallationCheck = msgspec.field(default_factory=InstallationCheck)
    voltage: VoltageCheck = msgspec.field(default_factory=VoltageCheck)
    clock: ClockCheck = msgspec.field(default_factory=ClockCheck)
    faults: Faults = msgspec.field(default_factory=Faults)
    alerts: OpenAlerts = msgspec.field(default_factory=OpenAlerts)
    #: The local midnight that the cursor will pass next; 0 before the first reading.
    midnight_s: int = 0
    #: When a warning about single readings was last due, by its kind.
    warned_s: dict[str, int] = {}

    def open_alert_kinds(self) -> tuple[str, ...]:
        alerts = self.alerts.by_key
        if self.controller is not None:
            return tuple(alert.kind for alert in (*alerts.values(), *self.controller.alerts.by_key.values()))
        return tuple(alert.kind for alert in alerts.values()) if alerts else ()


class LiveSite:
    """A site's state with its surroundings, and the guard that its models run under."""

    __slots__ = ("context", "shared", "site")

    def __init__(self, site: Site, shared: PartitionContext) -> None:
        self.site = site
        self.shared = shared
        self.context = SiteContext(site.settings)
        self.find_station()

    def find_station(self) -> None:
        self.context.station = self.shared.state.stations.station_for(self.site.settings)

    def summary(self, at_s: int, measured_fraction: float | None = None) -> SiteSummary:
        settings, detector = self.site.settings, self.site.charging.detector
        water = self.site.learning.water_heater
        return SiteSummary(
            settings.site, at_s, settings.zone, settings.group, settings.feeder,
            self.site.learning.profiles.days_learned, measured_fraction,
            float(detector.car_probability),
            None if detector.charger_kw is None else float(detector.charger_kw),
            water.heater, water.rate,
        )  # fmt: skip

    def run(
        self, model: str, out: list[Output], call: Callable[..., Iterable[Any] | None], *arguments: Any
    ) -> None:
        """Call a model, named as its field is, and keep its outputs or report its failure."""
        try:
            out += call(*arguments) or ()
        except Exception as error:
            self.fault(model, error, out)

    def fault(self, model: str, error: Exception, out: list[Output]) -> None:
        if self.shared.options.raise_faults:
            raise error
        site = self.site
        out += site.faults.record(self.context.site, model, error, site.cleaner.cursor_s, site.alerts)
        if site.faults.needs_reset(model):
            owner = next(part for part in (site, site.learning, site.cleaner) if hasattr(part, model))
            setattr(owner, model, type(getattr(owner, model))())
