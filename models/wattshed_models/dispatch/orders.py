"""Decide which sites need a new or changed order, at one control step of a dispatch event.

These functions are pure, so the same facts give the same orders in any process. The thresholds are
our choices, tuned on ``benchmarks.dispatch``.

A site's share is its latest order in the event, with the history of what it was asked. Rebound is the extra
energy that a site draws after the event to make up for it.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence

import msgspec

from wattshed_common.messages.dispatch import Flexibility, SiteOrder
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.allocation import MIN_ORDER_KW, Candidate, allocate
from wattshed_models.dispatch.availability import (
    RECOVERY_STAGGER_S,
    RankedEvent,
    availability_for,
    random_rank,
)
from wattshed_models.dispatch.events import HOLD_KW, STEP_S, Event, SiteShare, ordered_kw
from wattshed_models.dispatch.history import REBOUND_S
from wattshed_models.dispatch.offers import FleetOffers, slot_starts_s
from wattshed_models.dispatch.targets import corrected_target
from wattshed_models.dispatch.tracking import Tracker

#: After the event, the sites together may rebound by at most this share of the forecast peak.
_REBOUND_SHARE_OF_PEAK = 0.04
#: Orders are left alone while their sum is within this share of the target.
_DEADBAND_SHARE = 0.01
#: An order is sent again if its new ``change_kw`` differs from the one sent by at least this much.
_MIN_REVISION_KW = 0.01
#: An order is also sent again if its new ``extra_limit_kw``, divided by the one sent, is outside this range.
_LIMIT_KEPT_FROM, _LIMIT_KEPT_TO = 0.8, 1.5
#: A site that is still planning without its order this long after it was sent has not received it.
_LOST_AFTER_S = 900
#: Plans cover a day, so an order that starts within this time of a plan must show in it.
_WITHIN_PLAN_S = 22 * HOUR_S
_KW_DECIMALS = 3


def revise_orders(
    tracker: Tracker, fleet: FleetOffers, higher_ranked: Sequence[RankedEvent]
) -> dict[str, SiteShare]:
    """The shares that must change, by site, for the tracker's event to meet its target."""
    event, shares, now_s = tracker.event, tracker.shares, fleet.now_s
    if shares and event.end_s - now_s < STEP_S // 2:  # A change would come too late to count.
        return {}
    target = corrected_target(tracker, fleet)
    available = availability_for(tracker, fleet, higher_ranked, from_s=target.start_s)
    wanted_kw = _with_deadband(target.kw, available.candidates)
    allocated_kw = allocate(available.candidates, wanted_kw, available.feeder_room_kw)
    involved_sites = {*allocated_kw, *shares}
    extra_limits_kw = _extra_limits_kw(event, fleet, ordered_sites=involved_sites & available.ends_s.keys())

    changed = {}
    for site in sorted(involved_sites):
        share = shares.get(site)
        if site in available.ends_s and target.kw:
            offer, end_s = fleet.offers[site], available.ends_s[site]
            recovery_delay_s = STEP_S * random_rank(event.id, site, RECOVERY_STAGGER_S // STEP_S)
            order = SiteOrder(
                site=site,
                event=event.id,
                revision=0,
                start_s=target.start_s if target.start_s > now_s else event.start_s,
                end_s=end_s,
                change_kw=event.terms.sign * round(allocated_kw.get(site, HOLD_KW), _KW_DECIMALS),
                recover_after_s=end_s + recovery_delay_s,
                extra_limit_kw=extra_limits_kw.get(offer.feeder),
            )
            if share is None or _differs(share.order, order) or _is_lost(share, offer):
                changed[site] = revised(share, order, now_s)
        elif share is not None and not share.order.cancelled:
            changed[site] = withdrawn(share, now_s)

        # If a site is delivering too little, record the lowest power that it has been seen to deliver.
        if share is not None and share.kw and not tracker.is_silent(site) and tracker.is_short(site):
            proven_kw = round(max(tracker.recent_delivery(site).delivered_kw, 0.0), _KW_DECIMALS)
            latest = changed.get(site, share)
            if latest.proven_kw is None or proven_kw < latest.proven_kw:
                changed[site] = msgspec.structs.replace(latest, proven_kw=proven_kw)
    return changed


def revised(share: SiteShare | None, order: SiteOrder, now_s: int) -> SiteShare:
    """A site's share after a new order, which gets the next revision number.

    ``share`` is ``None`` if this is the site's first order in the event.
    """
    order = msgspec.structs.replace(order, revision=share.order.revision + 1 if share else 1)
    from_s = max(now_s, order.start_s)
    past = [(time_s, kw) for time_s, kw in share.asked if time_s < now_s] if share else []
    nothing_until_then = [(now_s, 0.0)] if past and from_s > now_s else []
    return SiteShare(
        order=order,
        issued_s=now_s,
        asked=(*past, *nothing_until_then, (from_s, ordered_kw(order))),
        proven_kw=share.proven_kw if share else None,
    )


def withdrawn(share: SiteShare, now_s: int) -> SiteShare:
    """A site's share with its order cancelled."""
    return revised(share, msgspec.structs.replace(share.order, cancelled=True), now_s)


def _with_deadband(target_kw: float, candidates: Sequence[Candidate]) -> float:
    """The sum of the existing orders if it is close enough to the target, and otherwise the target."""
    existing_kw = sum(min(candidate.ordered_kw, candidate.max_kw) for candidate in candidates)
    return existing_kw if abs(existing_kw - target_kw) <= _DEADBAND_SHARE * target_kw else target_kw


def _extra_limits_kw(event: Event, fleet: FleetOffers, ordered_sites: Collection[str]) -> dict[str, float]:
    """By feeder, how far each site may move against the event's direction, outside the event.

    Before the event this limits pre-charging to the feeder's headroom. Once the event is running it
    limits the rebound, both to that headroom and to a share of the forecast peak.
    """
    terms = event.terms
    is_running = fleet.now_s >= event.start_s
    if is_running:
        start_s, end_s = event.end_s, event.end_s + RECOVERY_STAGGER_S + REBOUND_S
    else:
        start_s, end_s = fleet.now_s, event.start_s
    rebound_limit_kw = math.inf
    if is_running and ordered_sites:
        peak_kw = abs(fleet.expected_kw(terms.group, terms.feeder, slot_starts_s(start_s, end_s))).max()
        rebound_limit_kw = max(_REBOUND_SHARE_OF_PEAK * float(peak_kw) / len(ordered_sites), MIN_ORDER_KW)
    limits_kw = {}
    for feeder, site_count in Counter(fleet.offers[site].feeder for site in ordered_sites).items():
        headroom_kw = fleet.headroom_kw(feeder, -terms.sign, start_s, end_s)
        feeder_limit_kw = math.inf if headroom_kw is None else headroom_kw / site_count
        limit_kw = min(rebound_limit_kw, feeder_limit_kw)
        if limit_kw < math.inf:
            limits_kw[feeder] = int(100 * limit_kw) / 100  # Rounded down, so the sum stays in the limit.
    return limits_kw


def _differs(sent: SiteOrder, new: SiteOrder) -> bool:
    """Whether a new order differs enough from the one sent to be sent too."""
    if sent.cancelled or (sent.start_s, sent.end_s) != (new.start_s, new.end_s):
        return True
    if (sent.extra_limit_kw is None) != (new.extra_limit_kw is None):
        return True
    sent_limit_kw = sent.extra_limit_kw or 0.0
    new_limit_kw = new.extra_limit_kw or 0.0
    if not _LIMIT_KEPT_FROM * sent_limit_kw <= new_limit_kw <= _LIMIT_KEPT_TO * sent_limit_kw:
        return True
    return abs((sent.change_kw or 0.0) - (new.change_kw or 0.0)) >= _MIN_REVISION_KW


def _is_lost(share: SiteShare, offer: Flexibility) -> bool:
    """Whether the site is planning as if it had no order, so the order must be sent again."""
    should_show_in_plan = share.order.start_s < offer.issued_s + _WITHIN_PLAN_S
    has_had_time = offer.issued_s > share.issued_s + _LOST_AFTER_S
    return should_show_in_plan and has_had_time and not offer.planned_kw
