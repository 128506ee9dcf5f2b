"""How many kW to ask for now, so that each half hour of an event comes out on target."""

from typing import NamedTuple

import numpy as np

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.events import SLOT_S, STEP_S
from wattshed_models.dispatch.offers import FleetOffers, slot_starts_s
from wattshed_models.dispatch.tracking import Tracker

#: Making up for a half hour's start moves the rest of it by no more than this share.
_MOST_CATCH_UP = 0.35
#: Only this much of a recent miss is taken to last, or a tank that heats early sets orders swinging.
_SLIP_SHARE = 0.6
#: This share of the load is kept clear of a limit, against what the next five minutes may bring.
_LIMIT_MARGIN = 0.04


class Target(NamedTuple):
    kw: float
    #: When the change is first needed: now, or later.
    start_s: int


def need_of(tracker: Tracker, fleet: FleetOffers) -> Target:
    """The change that the event calls for."""
    event = tracker.event
    from_s = max(fleet.now_s, event.start_s)
    if event.terms.is_limit:
        return _to_keep_limit(tracker, fleet, from_s, fleet.now_s >= event.start_s)
    return Target(event.terms.kw, from_s)


def target_of(tracker: Tracker, fleet: FleetOffers) -> Target:
    """The need, corrected by what the meters show."""
    target = need_of(tracker, fleet)
    if not target.kw or target.start_s > fleet.now_s:
        return target
    if not tracker.event.terms.is_limit:
        target = Target(_to_catch_up_kw(tracker), target.start_s)
    slip_kw = np.clip(
        _SLIP_SHARE * _slip_kw(tracker), -_MOST_CATCH_UP * target.kw, _MOST_CATCH_UP * target.kw
    )
    return Target(target.kw + float(slip_kw), target.start_s)


def _slip_kw(tracker: Tracker) -> float:
    """By how much the sites that stay in the event have lately missed what they were asked."""
    slip_kw = 0.0
    for site, share in tracker.shares.items():
        if not tracker.is_silent(site) and not (share.kw and tracker.is_short(site)):
            asked_kw, delivered_kw, _ = tracker.lately_kw(site)
            # A site that was short has had its order cut to what it gave.
            slip_kw += (asked_kw if share.proven_kw is None else share.kw) - delivered_kw
    return slip_kw


def _to_catch_up_kw(tracker: Tracker) -> float:
    event, now_s, target_kw = tracker.event, tracker.now_s, tracker.event.terms.kw
    # What came before a change of target is not made up for.
    first_s = max(now_s - now_s % SLOT_S, event.start_s, event.targets[-1][0] if event.targets else 0)
    end_s = min(now_s - now_s % SLOT_S + SLOT_S, event.end_s)
    if end_s - now_s < STEP_S // 2:
        return target_kw
    delivered_kwh = 0.0
    for site, share in tracker.shares.items():
        delivered_kwh += tracker.delivered_kwh(site, first_s, now_s)
        if not tracker.is_silent(site):
            delivered_kwh += share.asked_kwh(max(tracker.reported_until_s(site), first_s), now_s)
    behind_kwh = target_kw * (now_s - first_s) / HOUR_S - delivered_kwh
    most_kw = _MOST_CATCH_UP * target_kw
    return target_kw + min(max(behind_kwh * HOUR_S / (end_s - now_s), -most_kw), most_kw)


def _to_keep_limit(tracker: Tracker, fleet: FleetOffers, from_s: int, is_tracked: bool) -> Target:
    """The excess now if there is one. Otherwise the largest to come, for which sites can then prepare."""
    terms, outward = tracker.event.terms, -tracker.event.terms.sign
    starts_s = slot_starts_s(from_s, tracker.event.end_s)
    load_kw = outward * fleet.expected_kw(terms.group, terms.feeder, starts_s)
    measured_kw = [kw for part, kw in fleet.measured_kw.items() if terms.covers(*part)]
    if is_tracked and measured_kw:
        heard = [site for site in tracker.shares if not tracker.is_silent(site)]
        moved_kw = sum(tracker.lately_kw(site, STEP_S)[1] for site in heard)
        unmoved_kw = outward * sum(measured_kw) + moved_kw
        # Those readings are of the last half hour at a new one's start, and the plans know what is coming.
        load_kw[0] = max(unmoved_kw, load_kw[0]) if from_s % SLOT_S < STEP_S else unmoved_kw
    excess_kw = np.maximum(load_kw + _LIMIT_MARGIN * np.abs(load_kw) - terms.kw, 0.0)
    if not excess_kw.any():
        return Target(0.0, from_s)
    if is_tracked and excess_kw[0]:
        return Target(float(excess_kw[0]), from_s)
    return Target(float(excess_kw.max()), starts_s[int(np.flatnonzero(excess_kw)[0])])
