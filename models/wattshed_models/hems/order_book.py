"""The dispatch orders that a site holds, and the baseline that they are measured from.

An order is a change from what the site would have done without it. So while one is held, the controller runs
a counterfactual copy of the devices, which follows the no-order plan under the real load.

An order has four stages: preparation, until ``start_s``; the event, until ``end_s``; a hold, until
``recover_after_s``; and a gentle recovery for ``RECOVERY_S`` after that.
"""

from collections.abc import Iterable

import msgspec

from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.dispatch import Delivery, SiteOrder
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import State
from wattshed_models.devices.estimates import StorageState
from wattshed_models.hems.live_problem import MIN_STEP_S

RECOVERY_S = 4 * HOUR_S
#: An order enters the plan this long before it starts, which is when the 24-hour plan first covers the
#: event's first hour.
_LOOKAHEAD_S = DAY_S - HOUR_S
#: At most this many orders and unpublished intervals are kept, which limits the size of the saved state.
_MAX_ORDERS = 32
_MAX_DELIVERIES = 12


class Counterfactual(State):
    """The site's devices as they would be with no order."""

    # Where a field has ``name=``, that is its key in stored snapshots, which must not change.

    storage: StorageState = msgspec.field(name="stores")
    setpoints: dict[DeviceKind, Setpoint] = {}
    #: When its setpoints are next renewed. They last a whole step, however often the real site is planned.
    due_s: int = 0
    #: The metered energy and the baseline energy of each interval that is not yet published.
    deliveries: list[Delivery] = []

    def storage_now(self, metered: StorageState, now: StorageState) -> StorageState:
        """The baseline's storage state now.

        The real devices' state went from ``metered``, at the last reading, to ``now``. The same change is
        applied to the baseline.
        """
        storage = self.storage.copy()
        storage.apply_correction(before=metered, after=now)
        return storage

    def record(self, delivery: Delivery) -> None:
        """Keep an interval for publishing. Only the latest few are kept."""
        self.deliveries = [*self.deliveries, delivery][-_MAX_DELIVERIES:]


class OrderBook(State):
    """The highest revision of each event's order.

    An order may also be a release, which leaves all of the site's devices to their own behaviour for a time.
    """

    by_event: dict[str, SiteOrder] = {}
    #: The baseline exists only while an order affects the plan.
    baseline: Counterfactual | None = msgspec.field(default=None, name="shadow")

    def receive(self, order: SiteOrder, now_s: int) -> bool:
        """Take an order, and return whether it was new."""
        held = self.by_event.get(order.event)
        if held is not None and held.revision >= order.revision:
            return False
        if order.cancelled and held is not None and not held.cancelled and held.start_s < now_s:
            # An order that has started is ended now and not dropped, so that the site still recovers gently.
            order = msgspec.structs.replace(
                held, revision=order.revision, end_s=min(held.end_s, now_s), recover_after_s=0
            )
        self.by_event[order.event] = order
        if len(self.by_event) > _MAX_ORDERS:
            self._drop_one(now_s)
        return True

    def _drop_one(self, now_s: int) -> None:
        """Drop a finished or cancelled order if there is one, and otherwise the one that starts last."""

        def importance(order: SiteOrder) -> tuple[bool, int]:
            is_live = order.end_s > now_s and not order.cancelled
            return is_live, -order.start_s

        del self.by_event[min(self.by_event.values(), key=importance).event]

    def orders_at(self, now_s: int) -> list[SiteOrder]:
        """The orders that affect a plan made now. Those that ended over a day ago are forgotten."""
        self.by_event = {
            event: order for event, order in self.by_event.items() if hold_end_s(order) + DAY_S > now_s
        }
        return [
            order
            for order in self.by_event.values()
            if not (order.cancelled or order.release)
            and order.start_s - _LOOKAHEAD_S < now_s < hold_end_s(order) + RECOVERY_S
        ]

    def release_at(self, now_s: int) -> SiteOrder | None:
        """The release that is in force, if any."""
        running = running_orders(self._releases(), now_s)
        return running[0] if running else None

    def next_release_s(self, now_s: int) -> int:
        """When the next release starts, or a day from now if none is held."""
        starts_s = [order.start_s for order in coming_orders(self._releases(), now_s)]
        return min(starts_s, default=now_s + DAY_S)

    def _releases(self) -> list[SiteOrder]:
        return [order for order in self.by_event.values() if order.release and not order.cancelled]

    def start_baseline(self, storage: StorageState, setpoints: dict[DeviceKind, Setpoint]) -> Counterfactual:
        """The baseline. If there is none yet, it starts as a copy of the real devices."""
        if self.baseline is None:
            self.baseline = Counterfactual(storage.copy(), dict(setpoints))
        return self.baseline


def hold_end_s(order: SiteOrder) -> int:
    """When the site may start to recover from the event."""
    return max(order.end_s, order.recover_after_s)


def lowers_import(order: SiteOrder) -> bool:
    """Whether the order sheds load. One that asks for both directions, or for neither, counts as shedding."""
    change_kw = order.change_kw or 0.0
    sheds = change_kw < 0 or order.import_limit_kw is not None
    raises = change_kw > 0 or order.export_limit_kw is not None
    return sheds or not raises


def order_edges_s(orders: Iterable[SiteOrder]) -> list[int]:
    """The times at which the orders change stage, where a plan's steps must be split."""
    return [edge_s for order in orders for edge_s in (order.start_s, order.end_s, hold_end_s(order))]


def coming_orders(orders: Iterable[SiteOrder], now_s: int) -> list[SiteOrder]:
    """The orders whose events start after the step that is planned now."""
    return [order for order in orders if order.start_s > now_s + MIN_STEP_S]


def running_orders(orders: Iterable[SiteOrder], now_s: int) -> list[SiteOrder]:
    """The orders whose events cover the step that is planned now."""
    return [order for order in orders if order.start_s <= now_s + MIN_STEP_S < order.end_s]


def holding_orders(orders: Iterable[SiteOrder], now_s: int) -> list[SiteOrder]:
    """The orders that have shed load, and from which the site may not yet recover."""
    return [
        order
        for order in orders
        if lowers_import(order) and order.end_s <= now_s + MIN_STEP_S < hold_end_s(order)
    ]
