"""The names that ``models.hems`` had in release 0.1.0, with their replacements and adapters."""

from collections.abc import Iterator
from contextlib import contextmanager

import msgspec

from wattshed_common.messages.control import DeviceState, SetpointAck
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.status import Alert
from wattshed_common.messages.tariff import Tariff
from wattshed_models import hems
from wattshed_models.core.alerts import OpenAlerts
from wattshed_models.core.context import SiteContext
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State
from wattshed_models.hems.controller import Output
from wattshed_models.hems.estimator import StateEstimator
from wattshed_models.hems.issuer import SetpointIssuer
from wattshed_models.hems.order_book import OrderBook
from wattshed_models.planning import Method, PlanStep, Schedule
from wattshed_models.planning.billing_state import BillingState
from wattshed_models.tariffs import PriceBook

NEW_NAMES = {
    "Controller": "wattshed_models.hems.Controller",
    "Household": "wattshed_models.hems.DemandSeries",
    "schedule_with_foresight": "wattshed_models.hems.schedule_with_foresight",
}

#: The current controller still saves each field under its name in release 0.1.0.
_FIELD_BY_OLD_NAME = {field.encode_name: field.name for field in msgspec.structs.fields(hems.Controller)}


class Controller(State):
    """The controller with release 0.1.0's field names. It saves the same bytes as ``hems.Controller``."""

    watcher: StateEstimator = msgspec.field(default_factory=StateEstimator)
    memory: BillingState = msgspec.field(default_factory=BillingState)
    book: OrderBook = msgspec.field(default_factory=OrderBook)
    issuer: SetpointIssuer = msgspec.field(default_factory=SetpointIssuer)
    alerts: OpenAlerts = msgspec.field(default_factory=OpenAlerts)
    intents: list[PlanStep] = []
    frame_s: int = 1800
    due_s: int = 0

    @contextmanager
    def _present(self) -> Iterator[hems.Controller]:
        """Yield a ``hems.Controller`` that holds this object's fields, and copy them back after use."""
        controller = self.__dict__.get("_controller") or hems.Controller()
        self.__dict__["_controller"] = controller
        for old_name in self.__struct_fields__:
            setattr(controller, _FIELD_BY_OLD_NAME[old_name], getattr(self, old_name))
        try:
            yield controller
        finally:
            for old_name in self.__struct_fields__:
                setattr(self, old_name, getattr(controller, _FIELD_BY_OLD_NAME[old_name]))

    def observe(self, frame: SiteInterval, context: SiteContext) -> list[Alert]:
        with self._present() as controller:
            return controller.observe(frame, context)

    def receive(self, message: DeviceState | SetpointAck | SiteOrder, context: SiteContext) -> list[Alert]:
        with self._present() as controller:
            return controller.receive(message, context)

    def settings_changed(self) -> None:
        with self._present() as controller:
            controller.settings_changed()

    def is_due(self, now_s: int, context: SiteContext) -> bool:
        with self._present() as controller:
            return controller.is_due(now_s, context)

    def steered_devices(self, start_s: int, end_s: int) -> frozenset[str]:
        with self._present() as controller:
            return controller.steered_devices(start_s, end_s)

    def plan(self, now_s: int, forecast: Forecast, prices: PriceBook, context: SiteContext) -> list[Output]:
        with self._present() as controller:
            return controller.plan(now_s, forecast, prices, context)


def schedule_with_foresight(
    home: hems.DemandSeries,
    tariff: Tariff,
    prices: PriceBook | None = None,
    method: Method = "fast",
    *,
    by_month: bool = True,
    mip_gap: float = 0.01,
    most_nodes: int = 200,
) -> Schedule:
    """``most_nodes`` is now ``max_nodes``."""
    return hems.schedule_with_foresight(
        home, tariff, prices, method=method, by_month=by_month, mip_gap=mip_gap, max_nodes=most_nodes
    )
