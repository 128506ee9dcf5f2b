"""The stage that plans a site's battery, tank, car and inverter, and issues their setpoints.

A site has a controller from the first time that its settings name a device.
"""

from collections.abc import Sequence

from wattshed_common.messages.control import DeviceState, SetpointAck
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_common.messages.wire import Output
from wattshed_models.core.events import (
    ControlInputChanged,
    FreshInterval,
    PresentSettingsChanged,
    PriceChanged,
    SettingsChangedWhileStale,
)
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.stage import Site
from wattshed_models.hems import Controller
from wattshed_models.tariffs import tariff_of
from wattshed_stream.engine.stages.base import SiteBySiteStage
from wattshed_stream.engine.stages.forecast import ForecastState

#: A setpoint that started further in the past than this could expire before the next one is made.
_MAX_READING_DELAY_S = 240


class ControlStage(SiteBySiteStage):
    name = "controller"
    state_type = Controller

    def subscribe(self) -> None:
        self.on(PresentSettingsChanged, self.apply_settings)
        self.on(PriceChanged, self.apply_price)
        self.on(DeviceState, self.receive)
        self.on(SetpointAck, self.receive)
        self.on(SiteOrder, self.receive)
        if self.partition.options.planning:
            self.on(SiteInterval, self.update)
            self.on(FreshInterval, self.plan_after_reading)
            self.on(ControlInputChanged, self.plan_between_readings)
            self.on(SettingsChangedWhileStale, self.amend_setpoints)

    def apply_settings(self, site: Site, _event: PresentSettingsChanged) -> None:
        if site.present_context.settings.has_devices or Controller in site.states:
            site.state(Controller).settings_changed()

    def apply_price(self, site: Site, event: PriceChanged) -> None:
        """Have the site planned again at its next reading, if its tariff follows the changed prices."""
        controller = site.state_or_none(Controller)
        if controller is None:
            return
        tariff = tariff_of(site.present_context.settings)
        if tariff and tariff.is_dynamic and tariff.price_feed in (None, event.feed):
            controller.settings_changed()

    def receive(self, site: Site, message: DeviceState | SetpointAck | SiteOrder) -> Sequence[Output]:
        controller = site.state_or_none(Controller)
        return () if controller is None else controller.receive(message, site.present_context)

    def update(self, site: Site, interval: SiteInterval) -> Sequence[Output]:
        """Update the estimates of the devices' state, and check that they followed their setpoints."""
        controller = site.state_or_none(Controller)
        return () if controller is None else controller.observe(interval, site.present_context)

    def plan_after_reading(self, site: Site, event: FreshInterval) -> Sequence[Output]:
        """Plan from the reading's end, unless that is well past, as it is at a site whose clock is slow."""
        now_s = self.partition.state.now_s
        if now_s is None or now_s - event.end_s <= _MAX_READING_DELAY_S:
            now_s = event.end_s
        return self._plan_if_due(site, now_s)

    def plan_between_readings(self, site: Site, event: ControlInputChanged) -> Sequence[Output]:
        return self._plan_if_due(site, event.now_s)

    def amend_setpoints(self, site: Site, event: SettingsChangedWhileStale) -> Sequence[Output]:
        controller = site.state_or_none(Controller)
        if controller is None:
            return ()
        return controller.amend_setpoints(event.now_s, event.previous, site.present_context)

    def _plan_if_due(self, site: Site, now_s: int) -> Sequence[Output]:
        controller = site.state_or_none(Controller)
        if controller is None or not controller.is_due(now_s, site.present_context):
            return ()
        forecast = site.state(ForecastState).latest.decode()
        if forecast is None:
            return ()
        with self.partition.plan_timer():
            return controller.plan(now_s, forecast, self.partition.state.prices, site.present_context)
