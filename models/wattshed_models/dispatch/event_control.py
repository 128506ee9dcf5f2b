"""One step of an event: from the fleet as it stands and the orders already out, the orders to change.

It is a pure function. Whoever runs it again on the same facts gets the same orders.
"""

import math
import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import msgspec

from wattshed_common.messages.dispatch import Flexibility, SiteOrder
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.allocation import LEAST_KW, Candidate, allocate
from wattshed_models.dispatch.events import HOLD_KW, SLOT_S, STEP_S, Event, SiteShare, asked_by
from wattshed_models.dispatch.history import REBOUND_S
from wattshed_models.dispatch.offers import (
    FleetOffers,
    capacity,
    firm_kw,
    planned_change_kw,
    planned_rebound_kwh,
    reaches,
    slot_starts_s,
)
from wattshed_models.dispatch.targets import Target, need_of, target_of
from wattshed_models.dispatch.tracking import Tracker

#: Dollars per kWh added for each hour that a site has been called on lately.
_FAIRNESS_PER_HOUR = 0.01
#: Sites are let go one by one over this long after the end.
_STAGGER_S = HOUR_S
#: Together they then take back no more than this share of the coming peak.
_RETURN_SHARE = 0.04
#: A site's planner takes up to this much by design, and that is no sign of strain.
_ALLOWED_RETURN_KW = 0.3
#: Orders are left alone while their sum is this close to what is wanted.
_TOLERANCE = 0.01
#: A site that has planned this long after an order, and not for it, never got it.
_LOST_AFTER_S = 900

#: An event that outranks the one in hand, with its shares.
Rival = tuple[Event, Mapping[str, SiteShare]]


class Preview(msgspec.Struct, frozen=True):
    #: The change that is needed. For a limit: the most by which the forecast passes it, with a margin.
    needed_kw: float
    offered_kw: float
    firm_kw: float
    #: What would be ordered, from how many sites, and what it would cost them in energy and wear.
    allocated_kw: float
    sites: int
    cost: float
    #: Whether what is needed is within the firm figure.
    is_firm: bool
    warnings: list[str]


@dataclass(frozen=True)
class _Market:
    """Who can serve an event now, until when, and what the feeders allow."""

    candidates: list[Candidate]
    ends_s: dict[str, int]
    room_kw: dict[str, float]
    #: The ids of events that have sites this one could have used.
    outranked_by: list[str]


def preview(event: Event, fleet: FleetOffers, rivals: Sequence[Rival], tracker: Tracker) -> Preview:
    target = need_of(tracker, fleet)
    market = _market(tracker, fleet, rivals, target.start_s, may_guess=True)
    most_kw = allocate(market.candidates, math.inf, market.room_kw)
    asked_kw = allocate(market.candidates, target.kw, market.room_kw)
    unlimited_kw = [one.most_kw for one in market.candidates]
    offered_kw = sum(most_kw.values())
    firm = min(firm_kw(unlimited_kw), offered_kw)
    terms, hours = event.terms, (event.end_s - target.start_s) / HOUR_S
    cost = sum(
        kw * hours * capacity(fleet.offers[site], terms.lowers, target.start_s, event.end_s).cost_per_kwh
        for site, kw in asked_kw.items()
    )
    notes = (
        (not most_kw, "No enrolled site has flexibility to offer for these hours."),
        (
            most_kw and target.kw > offered_kw,
            f"{target.kw:,.1f} kW is more than the sites can give: at most {offered_kw:,.1f} kW, "
            f"of which {firm:,.1f} kW is firm.",
        ),
        (firm < target.kw <= offered_kw, f"{target.kw:,.1f} kW is more than the firm {firm:,.1f} kW."),
        (terms.is_limit and not target.kw, "The load is forecast to stay within the limit by itself."),
        (offered_kw < sum(unlimited_kw) - 1, "Feeder limits hold some flexibility back."),
        (market.outranked_by, f"Sites are kept for what ranks higher: {', '.join(market.outranked_by)}."),
        (
            any(not reaches(fleet.offers[site], event.end_s) for site in most_kw),
            "Plans reach a day ahead, so these figures are from the same hours of the coming day.",
        ),
    )
    warnings = [text for applies, text in notes if applies]
    return Preview(
        target.kw, offered_kw, firm, sum(asked_kw.values()), len(asked_kw), cost, target.kw <= firm, warnings
    )


def steer(tracker: Tracker, fleet: FleetOffers, rivals: Sequence[Rival]) -> dict[str, SiteShare]:
    """The shares that change. In the last minutes none does, since it would come too late to count."""
    event, shares, now_s = tracker.event, tracker.shares, fleet.now_s
    if shares and event.end_s - now_s < STEP_S // 2:
        return {}
    target = target_of(tracker, fleet)
    market = _market(tracker, fleet, rivals, target.start_s)
    asked_kw = allocate(market.candidates, _within_tolerance(target, market), market.room_kw)
    extra_kw = _extra_limits_kw(event, fleet, market.ends_s.keys() & {*asked_kw, *shares})
    changed = {}
    for site in sorted({*asked_kw, *shares}):
        held = shares.get(site)
        if site in market.ends_s and target.kw:
            end_s = market.ends_s[site]
            order = SiteOrder(
                site, event.id, 0, target.start_s if target.start_s > now_s else event.start_s, end_s,
                event.terms.sign * round(asked_kw.get(site, HOLD_KW), 3),
                recover_after_s=end_s + _turn(event.id, site, _STAGGER_S // STEP_S) * STEP_S,
                extra_limit_kw=extra_kw.get(fleet.offers[site].feeder),
            )  # fmt: skip
            if held is None or _differs(held.order, order) or _is_lost(held, fleet.offers[site]):
                changed[site] = revised(held, order, now_s)
        elif held is not None and not held.order.cancelled:
            changed[site] = withdrawn(held, now_s)
        if held is not None and held.kw and not tracker.is_silent(site) and tracker.is_short(site):
            share, proven_kw = changed.get(site, held), round(max(tracker.lately_kw(site)[1], 0.0), 3)
            if share.proven_kw is None or proven_kw < share.proven_kw:
                changed[site] = msgspec.structs.replace(share, proven_kw=proven_kw)
    return changed


def revised(held: SiteShare | None, order: SiteOrder, now_s: int) -> SiteShare:
    order = msgspec.structs.replace(order, revision=held.order.revision + 1 if held else 1)
    from_s = max(now_s, order.start_s)
    past = tuple(entry for entry in (held.asked if held else ()) if entry[0] < now_s)
    pause = ((now_s, 0.0),) if past and from_s > now_s else ()
    asked = (*past, *pause, (from_s, asked_by(order)))
    return SiteShare(order, now_s, asked, held.proven_kw if held else None)


def withdrawn(held: SiteShare, now_s: int) -> SiteShare:
    return revised(held, msgspec.structs.replace(held.order, cancelled=True), now_s)


def _turn(event: str, site: str, turns: int) -> int:
    """A site's place in a queue, which is another in each event."""
    return zlib.crc32(f"{event}\n{site}".encode()) % turns


def _market(
    tracker: Tracker, fleet: FleetOffers, rivals: Sequence[Rival], from_s: int, may_guess: bool = False
) -> _Market:
    event, terms = tracker.event, tracker.event.terms
    rivals = [(other, shares) for other, shares in rivals if _overlap(other, from_s, event.end_s)]
    candidates, ends_s, outranked_by = [], {}, set()
    for site, offer in fleet.offers.items():
        held = tracker.shares.get(site)
        if not terms.covers(offer.group, offer.feeder) or not (may_guess or reaches(offer, event.end_s)):
            continue
        end_s, blocker = _free_until_s(event, offer, rivals, from_s)
        outranked_by.update(blocker)
        if end_s <= from_s:
            continue
        ends_s[site] = end_s
        if held is not None and tracker.is_silent(site):
            continue
        candidate = _candidate(tracker, fleet, offer, from_s, end_s)
        if candidate.most_kw >= LEAST_KW:
            candidates.append(candidate)
    feeders = {one.feeder for one in candidates}
    return _Market(candidates, ends_s, _room_kw(event, fleet, rivals, feeders, from_s), sorted(outranked_by))


def _candidate(
    tracker: Tracker, fleet: FleetOffers, offer: Flexibility, from_s: int, end_s: int
) -> Candidate:
    site, terms = offer.site, tracker.event.terms
    most_kw, cost_per_kwh = capacity(offer, terms.lowers, from_s, end_s)
    merit = cost_per_kwh + _FAIRNESS_PER_HOUR * fleet.called_hours.get(site, 0.0)
    merit += 1e-6 * _turn(tracker.event.id, site, 1000)
    if (held := tracker.shares.get(site)) is None:
        return Candidate(site, offer.feeder, most_kw, merit)
    # An offer is cautious. A plan made for the order, or near the end the meter, shows what can be kept up.
    shown_kw = planned_change_kw(offer, terms.sign, from_s, end_s)
    if from_s <= fleet.now_s and end_s - from_s <= SLOT_S:
        shown_kw = max(shown_kw, tracker.lately_kw(site, STEP_S)[1])
    most_kw = max(most_kw, min(shown_kw + 0.01, held.kw))
    if held.proven_kw is not None:
        most_kw = min(most_kw, held.proven_kw)
    overdrawn_kw = 0.0
    if offer.issued_s >= held.issued_s:
        rebound_kwh = planned_rebound_kwh(offer, terms.sign, end_s, end_s + _STAGGER_S)
        extra_kw = held.order.extra_limit_kw
        allowed_kwh = (
            min(_ALLOWED_RETURN_KW, math.inf if extra_kw is None else extra_kw) * _STAGGER_S / HOUR_S
        )
        overdrawn_kw = min(max(rebound_kwh - allowed_kwh, 0.0) * HOUR_S / (end_s - from_s), held.kw, most_kw)
    return Candidate(site, offer.feeder, most_kw, merit, held.kw, overdrawn_kw)


def _overlap(event: Event, start_s: int, end_s: int) -> bool:
    return event.start_s < end_s and start_s < event.end_s


def _free_until_s(
    event: Event, offer: Flexibility, rivals: Sequence[Rival], from_s: int
) -> tuple[int, list[str]]:
    """A site serves one event at a time, and never pulls against one that ranks higher."""
    end_s, blockers = event.end_s, list[str]()
    for other, shares in rivals:
        if offer.site in shares and shares[offer.site].kw:
            return from_s, [other.id]
        is_opposed = other.terms.kind == "release" or other.terms.lowers != event.terms.lowers
        if is_opposed and other.terms.covers(offer.group, offer.feeder):
            end_s, blockers = min(end_s, other.start_s), [*blockers, other.id]
    return end_s, blockers


def _room_kw(
    event: Event, fleet: FleetOffers, rivals: Sequence[Rival], feeders: set[str], from_s: int
) -> dict[str, float]:
    taken_kw: dict[str, float] = defaultdict(float)
    for other, shares in rivals:
        for site, share in shares.items():
            if other.terms.sign == event.terms.sign and site in fleet.offers:
                taken_kw[fleet.offers[site].feeder] += share.kw
    return {
        feeder: max(room_kw - taken_kw[feeder], 0.0)
        for feeder in feeders
        if (room_kw := fleet.headroom_kw(feeder, event.terms.sign, from_s, event.end_s)) is not None
    }


def _within_tolerance(target: Target, market: _Market) -> float:
    held_kw = sum(min(one.held_kw, one.most_kw) for one in market.candidates)
    return held_kw if abs(held_kw - target.kw) <= _TOLERANCE * target.kw else target.kw


def _extra_limits_kw(event: Event, fleet: FleetOffers, ordered: set[str]) -> dict[str, float]:
    """By feeder: each site's part of the room there is to prepare, or once the event is on, to return."""
    terms, is_on = event.terms, fleet.now_s >= event.start_s
    span_s = (event.end_s, event.end_s + _STAGGER_S + REBOUND_S) if is_on else (fleet.now_s, event.start_s)
    gentle_kw = math.inf
    if is_on and ordered:
        peak_kw = abs(fleet.expected_kw(terms.group, terms.feeder, slot_starts_s(*span_s))).max()
        gentle_kw = max(_RETURN_SHARE * float(peak_kw) / len(ordered), LEAST_KW)
    limits_kw = {}
    for feeder, sites in Counter(fleet.offers[site].feeder for site in ordered).items():
        room_kw = fleet.headroom_kw(feeder, -terms.sign, *span_s)
        if (limit_kw := gentle_kw if room_kw is None else min(gentle_kw, room_kw / sites)) < math.inf:
            limits_kw[feeder] = int(100 * limit_kw) / 100
    return limits_kw


def _differs(held: SiteOrder, order: SiteOrder) -> bool:
    if held.cancelled or (held.start_s, held.end_s) != (order.start_s, order.end_s):
        return True
    if (held.extra_limit_kw is None) != (order.extra_limit_kw is None):
        return True
    was_kw, extra_kw = held.extra_limit_kw or 0.0, order.extra_limit_kw or 0.0
    is_room_changed = not 0.8 * was_kw <= extra_kw <= 1.5 * was_kw
    return is_room_changed or abs((held.change_kw or 0.0) - (order.change_kw or 0.0)) >= 0.01


def _is_lost(held: SiteShare, offer: Flexibility) -> bool:
    """As after a restore to a new log."""
    is_in_sight = held.order.start_s < offer.issued_s + 22 * HOUR_S
    return is_in_sight and not offer.planned_kw and offer.issued_s > held.issued_s + _LOST_AFTER_S
