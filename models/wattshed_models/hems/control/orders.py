"""Obey dispatch orders, which are measured from what the site would have done without them.

While an order is held, a shadow of the site follows the no-order plan under the real load. The real
devices then get the shadow's policies shifted by the order, so a forecast's error cancels out.
"""

import copy
from dataclasses import replace

import msgspec
import numpy as np

from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.dispatch import Delivery, SiteOrder
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import Floats, State
from wattshed_models.hems.control.commands import Intent, Policy, Situation, policy_for
from wattshed_models.hems.estimation.storage_state import StorageState
from wattshed_models.planning import GridBound, Problem
from wattshed_models.planning.horizon import SHORTEST_STEP_S, PlanningHorizon
from wattshed_models.planning.part import ORDER_PENALTY

#: Once free to recover, the site takes at most this much more than it would have, for this long.
_RETURN_KW, _RETURN_S = 0.3, 4 * HOUR_S
_RETURN_PENALTY = 2.0
#: Charging for an event is spread out, given time: each kWh over this much extra carries a penalty.
_PREPARING_KW, _PREPARING_PENALTY = 1.0, 0.05
#: Charge kept through an event against a load above the forecast, and its worth per kWh and hour.
_SPARE_SHARE, _SPARE_WORTH = 0.3, 0.15
_MOST_ORDERS = 32
MOST_DELIVERIES = 12
_IDLE_KW = 0.02


class Shadow(State):
    stores: StorageState
    setpoints: dict[DeviceKind, Setpoint] = {}
    #: It keeps them for a whole step, as a site with no order would, however often the real one replans.
    due_s: int = 0
    deliveries: list[Delivery] = []

    @property
    def policies(self) -> dict[DeviceKind, Policy]:
        return {
            kind: Policy("", each.power_kw, each.grid_min_kw, each.grid_max_kw, each.run_s, each.wait_s)
            for kind, each in self.setpoints.items()
        }


class OrderBook(State):
    by_event: dict[str, SiteOrder] = {}
    shadow: Shadow | None = None

    def receive(self, order: SiteOrder, now_s: int) -> bool:
        """Whether it was news. A running order that is cancelled ends now, and returns gently."""
        held = self.by_event.get(order.event)
        if held is not None and held.revision >= order.revision:
            return False
        if order.cancelled and held is not None and not held.cancelled and held.start_s < now_s:
            order = msgspec.structs.replace(
                held, revision=order.revision, end_s=min(held.end_s, now_s), recover_after_s=0
            )
        self.by_event[order.event] = order
        if len(self.by_event) > _MOST_ORDERS:
            spent = min(
                self.by_event.values(),
                key=lambda each: (each.end_s > now_s and not each.cancelled, -each.start_s),
            )
            del self.by_event[spent.event]
        return True

    def current(self, now_s: int) -> list[SiteOrder]:
        """The orders that bear on a plan made now."""
        self.by_event = {
            event: order for event, order in self.by_event.items() if _free_s(order) + DAY_S > now_s
        }
        return [
            order
            for order in self.by_event.values()
            if not (order.cancelled or order.release)
            and order.start_s < now_s + DAY_S - HOUR_S
            and now_s < _free_s(order) + _RETURN_S
        ]

    def _releases(self) -> list[SiteOrder]:
        return [order for order in self.by_event.values() if order.release and not order.cancelled]

    def release_at(self, now_s: int) -> SiteOrder | None:
        return next(iter(running(self._releases(), now_s)), None)

    def next_release_s(self, now_s: int) -> int:
        starts_s = (order.start_s for order in self._releases() if order.start_s > now_s + SHORTEST_STEP_S)
        return min(starts_s, default=now_s + DAY_S)

    def shadow_for(self, stores: StorageState, setpoints: dict[DeviceKind, Setpoint]) -> Shadow:
        self.shadow = self.shadow or Shadow(copy.copy(stores), dict(setpoints))
        return self.shadow


def _free_s(order: SiteOrder) -> int:
    return max(order.end_s, order.recover_after_s)


def order_edges_s(orders: list[SiteOrder]) -> list[int]:
    return [edge_s for order in orders for edge_s in (order.start_s, order.end_s, _free_s(order))]


def running(orders: list[SiteOrder], now_s: int) -> list[SiteOrder]:
    return [order for order in orders if order.start_s <= now_s + SHORTEST_STEP_S < order.end_s]


def holding_back(orders: list[SiteOrder], now_s: int) -> list[SiteOrder]:
    return [
        order for order in orders if order.end_s <= now_s + SHORTEST_STEP_S < _free_s(order) and _sheds(order)
    ]


def _sheds(order: SiteOrder) -> bool:
    return (order.change_kw or 0.0) < 0 or order.import_limit_kw is not None or not _raises(order)


def _raises(order: SiteOrder) -> bool:
    return (order.change_kw or 0.0) > 0 or order.export_limit_kw is not None


def impose(orders: list[SiteOrder], problem: Problem, baseline_kw: Floats, outlook: PlanningHorizon) -> None:
    """Add the orders to a problem. Changes that overlap add up, and every limit holds."""
    middles_s = (outlook.edges_s[:-1] + outlook.edges_s[1:]) / 2
    bounds, change_kw = problem.grid.bounds, np.zeros(len(middles_s))
    is_changed, is_ordered = np.zeros((2, len(middles_s)), bool)

    def between(first_s: int, end_s: int) -> np.ndarray:
        return (middles_s >= first_s) & (middles_s < end_s)

    def bound(inside: np.ndarray, sign: float, level_kw: Floats, penalty: float, label: str = "") -> None:
        if inside.any():
            bounds.append(
                GridBound(np.flatnonzero(inside), sign, level_kw[inside], penalty, label, bool(label))
            )

    for order in orders:
        during = between(order.start_s, order.end_s)
        is_ordered |= during
        if order.change_kw is not None:
            is_changed |= during
            change_kw[during] += order.change_kw
        if order.import_limit_kw is not None:
            level_kw = np.full(len(during), order.import_limit_kw)
            bound(during, 1.0, level_kw, ORDER_PENALTY, f"the import limit of event {order.event}")
        if order.export_limit_kw is not None:
            level_kw = np.full(len(during), -order.export_limit_kw)
            bound(during, -1.0, level_kw, ORDER_PENALTY, f"the export limit of event {order.event}")
    for sign, asked in ((1.0, change_kw <= 0), (-1.0, change_kw > 0)):
        bound(is_changed & asked, sign, baseline_kw + change_kw, ORDER_PENALTY, "the ordered change")
        bound(is_changed & asked, -sign, baseline_kw + change_kw, ORDER_PENALTY / 4)
    for order in orders:
        sign, free_s = (1.0 if _sheds(order) else -1.0), _free_s(order)
        bound(between(order.end_s, free_s) & ~is_ordered, sign, baseline_kw, ORDER_PENALTY / 4)
        returning = between(free_s, free_s + _RETURN_S) & ~is_ordered
        bound(returning, sign, baseline_kw + sign * _RETURN_KW, _RETURN_PENALTY)
        before = between(0, order.start_s) & ~is_ordered
        bound(before, sign, baseline_kw + sign * _PREPARING_KW, _PREPARING_PENALTY)
        if order.extra_limit_kw is not None:
            bound(
                before | returning,
                sign,
                baseline_kw + sign * max(order.extra_limit_kw, 0.0),
                2 * ORDER_PENALTY,
            )
    _keep_spare(orders, problem, outlook, middles_s)


def _keep_spare(
    orders: list[SiteOrder], problem: Problem, outlook: PlanningHorizon, middles_s: Floats
) -> None:
    if problem.tank is not None:
        problem.tank.margin_penalty = 3 * ORDER_PENALTY
    if problem.battery is None:
        return
    limits, spare_kwh = problem.battery.limits, np.zeros(len(middles_s))
    for order in filter(_sheds, orders):
        during = (middles_s >= order.start_s) & (middles_s < order.end_s)
        # Up to the event's last step: the spare is there to be used by then.
        ahead = np.append(during[1:], False)
        surprise_kwh = np.cumsum((outlook.upside_kw * outlook.hours * during)[::-1])[::-1]
        extra_kwh = surprise_kwh if order.import_limit_kw is not None else 0.0
        spare_kwh = np.maximum(spare_kwh, ahead * (_SPARE_SHARE * limits.capacity_kwh + extra_kwh))
    problem.battery.hedges = [(spare_kwh, _SPARE_WORTH), *problem.battery.hedges]


def policies(
    orders: list[SiteOrder],
    usual: dict[DeviceKind, Policy],
    baseline: Intent,
    intent: Intent,
    situation: Situation,
) -> dict[DeviceKind, Policy]:
    """Each device's policy for this step, given the shadow's."""
    now_s, settings = situation.now_s, situation.settings
    active, ended = running(orders, now_s), holding_back(orders, now_s)
    coming = [order for order in orders if order.start_s > now_s + SHORTEST_STEP_S]
    situation = replace(
        situation,
        import_limit_kw=_least(situation.import_limit_kw, *(order.import_limit_kw for order in active)),
        export_limit_kw=_least(situation.export_limit_kw, *(order.export_limit_kw for order in active)),
        is_preparing=bool(coming or active) and intent.stored_kwh > baseline.stored_kwh + 0.01,
    )
    own = {kind: policy_for(kind, intent, situation) for kind in usual}
    changing = [order for order in active if order.change_kw is not None]
    if changing or (ended and not active):
        shift_kw = intent.grid_kw - baseline.grid_kw
        if changing:
            verb = "raise" if shift_kw > 0 else "lower"
            why = f"Event {changing[0].event}: {verb} import by {abs(shift_kw):.2f} kW"
        else:
            why = f"After event {ended[0].event}: draw no more than usual"
        own = {kind: _shifted(kind, own[kind], usual[kind], intent, baseline, settings, why) for kind in own}
        if "battery" in own:
            own["battery"] = _within_limits(
                own["battery"], situation.import_limit_kw, situation.export_limit_kw
            )
        return own
    if abs(intent.grid_kw - baseline.grid_kw) <= _IDLE_KW and not active:
        return own
    order = (active or coming or orders)[0]
    stage = "Event" if active else "Before event" if coming else "After event"
    return {
        kind: replace(policy, reason=f"{stage} {order.event}: {policy.reason}")
        for kind, policy in own.items()
    }


def _least(*limits_kw: float | None) -> float | None:
    return min((limit_kw for limit_kw in limits_kw if limit_kw is not None), default=None)


def _shifted(
    kind: DeviceKind,
    own: Policy,
    usual: Policy,
    intent: Intent,
    baseline: Intent,
    settings: SiteSettings,
    why: str,
) -> Policy:
    """The policy that moves the grid from the shadow's by as much as the two plans differ.

    ``usual`` is the shadow's policy, and ``own`` is what the ordered plan would give unshifted.
    """
    if kind == "solar":
        if settings.solar and intent.curtailed_kw > baseline.curtailed_kw + _IDLE_KW:
            return Policy(why, settings.solar.capacity_kw, intent.grid_kw)
        return own
    battery = settings.battery
    if kind != "battery" or battery is None:
        if own.power_kw is None:
            return own
        # It keeps the shadow's timing, or a run merely moved within the step would count as a change.
        wait_s = usual.wait_s if (usual.power_kw, usual.run_s) == (own.power_kw, own.run_s) else 0
        return replace(own, reason=f"{why}. {own.reason}", grid_max_kw=None, wait_s=wait_s)
    shift_kw, extra_kw = intent.grid_kw - baseline.grid_kw, intent.battery_kw - baseline.battery_kw
    is_full = baseline.stored_kwh > battery.capacity_kwh - 1e-3
    is_spent = baseline.stored_kwh < battery.reserve_kwh + 1e-3
    # A band that the shadow's battery cannot hold is no part of what the site would have done.
    floor_kw = None if is_full and baseline.grid_kw < -_IDLE_KW else usual.grid_min_kw
    ceiling_kw = (
        None if is_spent and baseline.grid_kw > (usual.grid_max_kw or 0.0) + _IDLE_KW else usual.grid_max_kw
    )
    is_limited = (floor_kw, ceiling_kw) != (usual.grid_min_kw, usual.grid_max_kw)
    aim_kw = baseline.battery_kw if is_limited else usual.power_kw or 0.0
    return Policy(
        why,
        min(max(aim_kw + extra_kw, -battery.power_kw), battery.power_kw),
        None if floor_kw is None else floor_kw + shift_kw,
        None if ceiling_kw is None else ceiling_kw + shift_kw,
    )


def _within_limits(policy: Policy, import_limit_kw: float | None, export_limit_kw: float | None) -> Policy:
    """A battery's shifted band, brought back inside the limits."""
    low_kw = -np.inf if export_limit_kw is None else -export_limit_kw
    high_kw = np.inf if import_limit_kw is None else import_limit_kw
    floor_kw, ceiling_kw = (
        min(max(default_kw if edge_kw is None else edge_kw, low_kw), high_kw)
        for edge_kw, default_kw in ((policy.grid_min_kw, -np.inf), (policy.grid_max_kw, np.inf))
    )
    return replace(
        policy,
        grid_min_kw=floor_kw if np.isfinite(floor_kw) else None,
        grid_max_kw=ceiling_kw if np.isfinite(ceiling_kw) else None,
    )
