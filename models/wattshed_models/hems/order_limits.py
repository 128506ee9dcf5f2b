"""Add dispatch orders to a problem, as soft bounds on grid power around the no-order baseline.

An order is one site's share of a demand-response event, and the problem is the optimisation of the site's
devices. The baseline is the site's planned grid power with no order. A soft bound may be breached, at a
penalty. An order has four stages: preparation, the event, a hold in which the site may not yet make up for
the event, and recovery.
"""

from collections.abc import Sequence

import numpy as np

from wattshed_common.messages.dispatch import SiteOrder
from wattshed_models.core.state import Floats
from wattshed_models.devices import ControlState
from wattshed_models.hems.order_book import RECOVERY_S, hold_end_s, lowers_import
from wattshed_models.planning import GridBound, Problem
from wattshed_models.planning.formulation import ORDER_PENALTY
from wattshed_models.planning.grid_terms import CEILING, FLOOR

# Penalties are dollars for each kWh beyond a bound. They and the margins are our own choices.

#: Delivering more than was ordered, or recovering during the hold, is less serious than falling short.
_MINOR_PENALTY = ORDER_PENALTY / 4
#: An order's ``extra_limit_kw`` protects the feeder, so it outranks preparing for the event.
_FEEDER_PENALTY = 2 * ORDER_PENALTY
#: In recovery, the site draws at most this much more than the baseline, unless drawing more saves more than
#: the penalty.
_RECOVERY_MARGIN_KW = 0.3
_RECOVERY_PENALTY = 2.0
#: Before an event, the site draws at most this much more than the baseline, if that leaves time to charge.
_PREPARATION_MARGIN_KW = 1.0
_PREPARATION_PENALTY = 0.05


def add_orders(
    problem: Problem, orders: Sequence[SiteOrder], state: ControlState, baseline_kw: Floats
) -> None:
    """Make the problem obey the orders. Changes that overlap add up, and every limit holds."""
    for order in orders:
        _add_limits(problem, order)
    _add_changes(problem, orders, baseline_kw)

    in_any_event = np.zeros(len(problem.hours), bool)
    for order in orders:
        in_any_event |= problem.steps_between(order.start_s, order.end_s)
    for order in orders:
        _add_preparation_and_recovery(problem, order, baseline_kw, is_free=~in_any_event)

    shedding = [order for order in orders if lowers_import(order)]
    for device in state.steerable:
        device.prepare_for_orders(problem, shedding)


def _add_limits(problem: Problem, order: SiteOrder) -> None:
    in_event = problem.steps_between(order.start_s, order.end_s)
    limits = (("import", CEILING, order.import_limit_kw), ("export", FLOOR, order.export_limit_kw))
    for name, sign, limit_kw in limits:
        if limit_kw is not None:
            level_kw = np.full(len(in_event), sign * limit_kw)
            label = f"the {name} limit of event {order.event}"
            _add_bound(problem, in_event, sign=sign, level_kw=level_kw, penalty=ORDER_PENALTY, label=label)


def _add_changes(problem: Problem, orders: Sequence[SiteOrder], baseline_kw: Floats) -> None:
    """Hold grid power at the baseline plus the ordered changes, by a bound on each side."""
    change_kw = np.zeros(len(problem.hours))
    is_changed = np.zeros(len(problem.hours), bool)
    for order in orders:
        if order.change_kw is not None:
            in_event = problem.steps_between(order.start_s, order.end_s)
            change_kw[in_event] += order.change_kw
            is_changed |= in_event
    target_kw = baseline_kw + change_kw
    is_lowered = is_changed & (change_kw <= 0)
    is_raised = is_changed & (change_kw > 0)
    for steps, sign in ((is_lowered, CEILING), (is_raised, FLOOR)):
        _add_bound(
            problem, steps, sign=sign, level_kw=target_kw, penalty=ORDER_PENALTY, label="the ordered change"
        )
        _add_bound(problem, steps, sign=-sign, level_kw=target_kw, penalty=_MINOR_PENALTY)


def _add_preparation_and_recovery(
    problem: Problem, order: SiteOrder, baseline_kw: Floats, is_free: np.ndarray
) -> None:
    """Limit the extra import before and after an order to lower import, or the reverse for one to raise it.

    The limits apply only in the steps that ``is_free`` marks as outside every event.
    """
    sign = CEILING if lowers_import(order) else FLOOR
    recovery_start_s = hold_end_s(order)
    preparing = problem.steps_between(0, order.start_s) & is_free
    holding = problem.steps_between(order.end_s, recovery_start_s) & is_free
    recovering = problem.steps_between(recovery_start_s, recovery_start_s + RECOVERY_S) & is_free

    def keep_near_baseline(steps: np.ndarray, margin_kw: float, penalty: float) -> None:
        _add_bound(problem, steps, sign=sign, level_kw=baseline_kw + sign * margin_kw, penalty=penalty)

    keep_near_baseline(holding, margin_kw=0.0, penalty=_MINOR_PENALTY)
    keep_near_baseline(recovering, margin_kw=_RECOVERY_MARGIN_KW, penalty=_RECOVERY_PENALTY)
    keep_near_baseline(preparing, margin_kw=_PREPARATION_MARGIN_KW, penalty=_PREPARATION_PENALTY)
    if order.extra_limit_kw is not None:
        keep_near_baseline(
            preparing | recovering, margin_kw=max(order.extra_limit_kw, 0.0), penalty=_FEEDER_PENALTY
        )


def _add_bound(
    problem: Problem, applies: np.ndarray, *, sign: float, level_kw: Floats, penalty: float, label: str = ""
) -> None:
    """Bound grid power in the steps where ``applies`` is true.

    A bound with a label is a requirement of the order, so any breach is spread evenly and reported.
    """
    if applies.any():
        bound = GridBound(
            steps=np.flatnonzero(applies),
            sign=sign,
            level_kw=level_kw[applies],
            penalty_per_kwh=penalty,
            label=label,
            is_shared=bool(label),
        )
        problem.grid.bounds.append(bound)
