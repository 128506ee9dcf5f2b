"""How many kW to order now, so that each half hour of an event meets its target.

The constants are our choices, tuned on ``benchmarks.dispatch``.
"""

from typing import NamedTuple

import numpy as np

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.events import SLOT_S, STEP_S
from wattshed_models.dispatch.offers import FleetOffers, slot_starts_s
from wattshed_models.dispatch.tracking import Tracker

#: There are two corrections, for this half hour's shortfall and for the recent tracking error (kW ordered
#: less kW delivered). Each changes the target by at most this share of it.
_MAX_CORRECTION_SHARE = 0.35
#: The share of the recent tracking error that is corrected. With a larger share, the orders oscillate when
#: a hot-water tank heats earlier than expected.
_ERROR_GAIN = 0.6
#: Orders aim below a limit by this share of the load, in case the load changes in the next five minutes.
_LIMIT_MARGIN_SHARE = 0.04


class Target(NamedTuple):
    """A change in the fleet's power, positive in the event's direction."""

    kw: float
    #: When the change is first needed, which may be in the future.
    start_s: int


def required_change(tracker: Tracker, fleet: FleetOffers) -> Target:
    """The change that the event's terms call for."""
    event = tracker.event
    from_s = max(fleet.now_s, event.start_s)
    if event.terms.is_limit:
        return _change_to_keep_limit(tracker, fleet, from_s)
    return Target(event.terms.kw, from_s)


def corrected_target(tracker: Tracker, fleet: FleetOffers) -> Target:
    """The required change, corrected for this half hour's shortfall and for the recent tracking error."""
    required = required_change(tracker, fleet)
    if not required.kw or required.start_s > fleet.now_s:
        return required
    target_kw = required.kw if tracker.event.terms.is_limit else _target_with_catch_up_kw(tracker)
    max_correction_kw = _MAX_CORRECTION_SHARE * target_kw
    correction_kw = np.clip(_ERROR_GAIN * _tracking_error_kw(tracker), -max_correction_kw, max_correction_kw)
    return Target(target_kw + float(correction_kw), required.start_s)


def _tracking_error_kw(tracker: Tracker) -> float:
    """Recent kW ordered less kW delivered, leaving out the sites whose orders are about to be replaced."""
    error_kw = 0.0
    for site, share in tracker.shares.items():
        if tracker.is_silent(site) or (share.kw and tracker.is_short(site)):
            continue
        recent = tracker.recent_delivery(site)
        # If a site under-delivered earlier, its order has been cut. Its delivery is then compared with the
        # reduced order, and not with what it was asked for before.
        expected_kw = recent.asked_kw if share.proven_kw is None else share.kw
        error_kw += expected_kw - recent.delivered_kw
    return error_kw


def _target_with_catch_up_kw(tracker: Tracker) -> float:
    """The power that would bring this half hour's energy to its target by the end of the half hour."""
    event, now_s, target_kw = tracker.event, tracker.now_s, tracker.event.terms.kw
    slot_start_s = now_s - now_s % SLOT_S
    # A shortfall from before the target was last changed is not made up.
    last_retarget_s = event.targets[-1][0] if event.targets else 0
    start_s = max(slot_start_s, event.start_s, last_retarget_s)
    end_s = min(slot_start_s + SLOT_S, event.end_s)
    if end_s - now_s < STEP_S // 2:
        return target_kw
    delivered_kwh = 0.0
    for site, share in tracker.shares.items():
        delivered_kwh += tracker.delivered_kwh(site, start_s, now_s)
        if not tracker.is_silent(site):  # Assume that it has followed its order since its last reading.
            delivered_kwh += share.asked_kwh(max(tracker.reported_until_s(site), start_s), now_s)
    shortfall_kwh = target_kw * (now_s - start_s) / HOUR_S - delivered_kwh
    catch_up_kw = shortfall_kwh * HOUR_S / (end_s - now_s)
    max_catch_up_kw = _MAX_CORRECTION_SHARE * target_kw
    return target_kw + min(max(catch_up_kw, -max_catch_up_kw), max_catch_up_kw)


def _change_to_keep_limit(tracker: Tracker, fleet: FleetOffers, from_s: int) -> Target:
    """The change that keeps the fleet within the event's limit.

    If the limit is exceeded now, it is the present excess. Otherwise it is the largest forecast excess, timed
    from when the limit is first exceeded, so that sites can prepare.
    """
    event, terms = tracker.event, tracker.event.terms
    is_running = fleet.now_s >= event.start_s
    # Flows below are positive towards the limit: import for an import limit, export for an export limit.
    flow_sign = -terms.sign
    starts_s = slot_starts_s(from_s, event.end_s)
    flow_kw = flow_sign * fleet.expected_kw(terms.group, terms.feeder, starts_s)
    measured_kw = [kw for (group, feeder), kw in fleet.measured_kw.items() if terms.covers(group, feeder)]
    if is_running and measured_kw:
        reporting = [site for site in tracker.shares if not tracker.is_silent(site)]
        delivered_kw = sum(tracker.recent_delivery(site, STEP_S).delivered_kw for site in reporting)
        without_event_kw = flow_sign * sum(measured_kw) + delivered_kw
        # At the start of a half hour the readings are from the previous half hour, so the forecast is used if
        # it is higher.
        is_new_slot = from_s % SLOT_S < STEP_S
        flow_kw[0] = max(without_event_kw, flow_kw[0]) if is_new_slot else without_event_kw
    excess_kw = np.maximum(flow_kw + _LIMIT_MARGIN_SHARE * np.abs(flow_kw) - terms.kw, 0.0)
    if not excess_kw.any():
        return Target(0.0, from_s)
    if is_running and excess_kw[0]:
        return Target(float(excess_kw[0]), from_s)
    first_excess = int(np.flatnonzero(excess_kw)[0])
    return Target(float(excess_kw.max()), starts_s[first_excess])
