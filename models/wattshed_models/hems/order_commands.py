"""Make the devices' setpoints for a site that has a dispatch order.

An order is the site's part in a demand-response event, and the baseline is what the site would do with no
order. While an order asks for a change in import, the devices get the baseline's setpoints, shifted by that
change. They then respond to unforecast load just as they would in the baseline, so a forecast error does not
alter the change that is delivered.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import msgspec

from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_models.devices import ControlState
from wattshed_models.devices.interface import IDLE_KW
from wattshed_models.hems.order_book import coming_orders, holding_orders, running_orders
from wattshed_models.planning import PlanStep


def commands_under_orders(
    orders: Sequence[SiteOrder],
    step: PlanStep,
    state: ControlState,
    *,
    baseline_step: PlanStep,
    baseline_setpoints: Mapping[DeviceKind, Setpoint],
) -> list[Setpoint]:
    """A draft setpoint for each steerable device, for a ``step`` that was planned with these orders."""
    running = running_orders(orders, state.now_s)
    coming = coming_orders(orders, state.now_s)
    state = replace(
        state,
        import_limit_kw=_tightest_kw(state.import_limit_kw, *(order.import_limit_kw for order in running)),
        export_limit_kw=_tightest_kw(state.export_limit_kw, *(order.export_limit_kw for order in running)),
        event_baseline=baseline_step if running or coming else None,
    )
    shift_kw = step.grid_kw - baseline_step.grid_kw

    reason = _reason_to_track_baseline(orders, state.now_s, shift_kw)
    if reason is not None:
        return [
            device.event_command(
                baseline_setpoints[device.kind],
                step=step,
                baseline_step=baseline_step,
                state=state,
                reason=reason,
            )
            for device in state.steerable
        ]

    drafts = [device.command(step, state) for device in state.steerable]
    if running:
        prefix = f"Event {running[0].event}"
    elif abs(shift_kw) <= IDLE_KW:
        return drafts
    elif coming:
        prefix = f"Before event {coming[0].event}"
    else:
        prefix = f"After event {orders[0].event}"
    return [msgspec.structs.replace(draft, reason=f"{prefix}: {draft.reason}") for draft in drafts]


def _reason_to_track_baseline(orders: Sequence[SiteOrder], now_s: int, shift_kw: float) -> str | None:
    """Why import must now differ from the baseline import by a set amount, or ``None`` if it need not."""
    running = running_orders(orders, now_s)
    changing = [order for order in running if order.change_kw is not None]
    if changing:
        verb = "raise" if shift_kw > 0 else "lower"
        return f"Event {changing[0].event}: {verb} import by {abs(shift_kw):.2f} kW"
    holding = holding_orders(orders, now_s)
    if holding and not running:
        return f"After event {holding[0].event}: draw no more than usual"
    return None


def _tightest_kw(*limits_kw: float | None) -> float | None:
    return min((limit_kw for limit_kw in limits_kw if limit_kw is not None), default=None)
