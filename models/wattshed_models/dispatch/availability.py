"""Which sites can serve an event now, for how much and until when, and what their feeders allow.

A site's share is its order in an event. Its merit is the cost by which sites are ranked, lowest first.
Rebound is the extra energy that it draws after the event to make up for it.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from wattshed_common.messages.dispatch import Flexibility
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.allocation import MIN_ORDER_KW, Candidate
from wattshed_models.dispatch.events import SLOT_S, STEP_S, Event, SiteShare
from wattshed_models.dispatch.offers import (
    FleetOffers,
    capacity,
    extends_to,
    planned_change_kw,
    planned_rebound_kwh,
)
from wattshed_models.dispatch.tracking import Tracker

#: After an event, sites return to their own plans one by one over this long.
RECOVERY_STAGGER_S = HOUR_S
#: Dollars per kWh added to a site's merit for each hour that it has served recently, to share the burden.
_FAIRNESS_PER_HOUR = 0.01
#: Sites of equal cost are put in a pseudo-random order, by adding up to a tenth of a cent.
_TIE_BREAK_PER_KWH = 1e-6
_TIE_BREAK_LEVELS = 1000
#: A site's planner is allowed this much rebound. Only rebound above it shows that the order is too large.
_ALLOWED_REBOUND_KW = 0.3
#: Plans are published rounded, so a site that plans this close to its order is following it.
_ROUNDING_KW = 0.01


class RankedEvent(NamedTuple):
    """An event that outranks the one being dispatched, with its shares by site."""

    event: Event
    shares: Mapping[str, SiteShare]


@dataclass(frozen=True)
class Availability:
    """The sites and the feeder headroom that an event can use."""

    candidates: list[Candidate]
    #: For each site that is free to serve, when it must stop.
    ends_s: dict[str, int]
    #: For each feeder with a limit, how far its power may move in the event's direction.
    feeder_room_kw: dict[str, float]
    #: The ids of the events that take or block sites which this one could have used.
    outranked_by: list[str]


def random_rank(event_id: str, site: str, count: int) -> int:
    """A pseudo-random number below ``count``. It is fixed for one site in one event."""
    return zlib.crc32(f"{event_id}\n{site}".encode()) % count


def availability_for(
    tracker: Tracker,
    fleet: FleetOffers,
    higher_ranked: Sequence[RankedEvent],
    *,
    from_s: int,
    beyond_plans: bool = False,
) -> Availability:
    """The sites and feeders that the tracker's event can use from ``from_s``.

    A site counts only if its plan extends to the event's end, unless ``beyond_plans`` is set, as it is
    for a preview. The plan's values for the same time of day are then used for the hours beyond its end.
    """
    event = tracker.event
    overlapping = [
        other for other in higher_ranked if other.event.start_s < event.end_s and from_s < other.event.end_s
    ]
    candidates = []
    ends_s = {}
    outranked_by = set()
    for site, offer in fleet.offers.items():
        if not event.terms.covers(offer.group, offer.feeder):
            continue
        if not beyond_plans and not extends_to(offer, event.end_s):
            continue
        end_s, blocking_events = _free_until_s(event, offer, overlapping, from_s)
        outranked_by.update(blocking_events)
        if end_s <= from_s:
            continue
        ends_s[site] = end_s
        if site in tracker.shares and tracker.is_silent(site):
            continue
        candidate = _candidate(tracker, fleet, offer, from_s=from_s, end_s=end_s)
        if candidate.max_kw >= MIN_ORDER_KW:
            candidates.append(candidate)
    feeders = {candidate.feeder for candidate in candidates}
    return Availability(
        candidates=candidates,
        ends_s=ends_s,
        feeder_room_kw=_feeder_room_kw(event, fleet, overlapping, feeders=feeders, from_s=from_s),
        outranked_by=sorted(outranked_by),
    )


def _candidate(
    tracker: Tracker, fleet: FleetOffers, offer: Flexibility, *, from_s: int, end_s: int
) -> Candidate:
    site, event = offer.site, tracker.event
    max_kw, cost_per_kwh = capacity(offer, event.terms.lowers, from_s, end_s)
    merit = cost_per_kwh + _FAIRNESS_PER_HOUR * fleet.called_hours.get(site, 0.0)
    merit += _TIE_BREAK_PER_KWH * random_rank(event.id, site, _TIE_BREAK_LEVELS)
    share = tracker.shares.get(site)
    if share is None:
        return Candidate(site, offer.feeder, max_kw, merit)

    # A site's offer is conservative, so the site may keep a larger order if its plan shows that it will
    # deliver it. In the last half hour, the delivery that its meter shows counts as evidence too.
    demonstrated_kw = planned_change_kw(offer, event.terms.sign, from_s, end_s)
    if from_s <= fleet.now_s and end_s - from_s <= SLOT_S:
        demonstrated_kw = max(demonstrated_kw, tracker.recent_delivery(site, STEP_S).delivered_kw)
    max_kw = max(max_kw, min(demonstrated_kw + _ROUNDING_KW, share.kw))
    if share.proven_kw is not None:
        max_kw = min(max_kw, share.proven_kw)

    rebounding_kw = 0.0
    has_planned_for_order = offer.issued_s >= share.issued_s
    if has_planned_for_order:
        excess_kwh = _excess_rebound_kwh(offer, share, event.terms.sign, end_s)
        rebounding_kw = min(excess_kwh * HOUR_S / (end_s - from_s), share.kw, max_kw)
    return Candidate(site, offer.feeder, max_kw, merit, ordered_kw=share.kw, rebounding_kw=rebounding_kw)


def _excess_rebound_kwh(offer: Flexibility, share: SiteShare, sign: int, end_s: int) -> float:
    """The energy beyond its allowance that a site plans to take back in the hour after ``end_s``."""
    rebound_kwh = planned_rebound_kwh(offer, sign, end_s, end_s + RECOVERY_STAGGER_S)
    limit_kw = math.inf if share.order.extra_limit_kw is None else share.order.extra_limit_kw
    allowed_kwh = min(_ALLOWED_REBOUND_KW, limit_kw) * RECOVERY_STAGGER_S / HOUR_S
    return max(rebound_kwh - allowed_kwh, 0.0)


def _free_until_s(
    event: Event, offer: Flexibility, higher_ranked: Sequence[RankedEvent], from_s: int
) -> tuple[int, list[str]]:
    """Until when a site may serve this event, and the ids of the events that limit it.

    A site serves one event at a time, and never works against one that ranks higher.
    """
    end_s = event.end_s
    blocking_events = []
    for other, shares in higher_ranked:
        if offer.site in shares and shares[offer.site].kw:
            return from_s, [other.id]
        is_opposed = other.terms.kind == "release" or other.terms.lowers != event.terms.lowers
        if is_opposed and other.terms.covers(offer.group, offer.feeder):
            end_s = min(end_s, other.start_s)
            blocking_events.append(other.id)
    return end_s, blocking_events


def _feeder_room_kw(
    event: Event, fleet: FleetOffers, higher_ranked: Sequence[RankedEvent], *, feeders: set[str], from_s: int
) -> dict[str, float]:
    """Each limited feeder's headroom, less what higher-ranked events in the same direction have taken."""
    taken_kw: dict[str, float] = defaultdict(float)
    for other, shares in higher_ranked:
        for site, share in shares.items():
            if other.terms.sign == event.terms.sign and site in fleet.offers:
                taken_kw[fleet.offers[site].feeder] += share.kw
    room_kw = {}
    for feeder in feeders:
        headroom_kw = fleet.headroom_kw(feeder, event.terms.sign, from_s, event.end_s)
        if headroom_kw is not None:
            room_kw[feeder] = max(headroom_kw - taken_kw[feeder], 0.0)
    return room_kw
