"""What would happen if an event were called now: how much is offered, firm and ordered, and at what cost.

Offered power is all that the sites can give. Firm power is the part of it that is safe to promise.
"""

import math
from collections.abc import Sequence

import msgspec

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.allocation import allocate
from wattshed_models.dispatch.availability import RankedEvent, availability_for
from wattshed_models.dispatch.events import Event
from wattshed_models.dispatch.offers import FleetOffers, capacity, extends_to, firm_kw
from wattshed_models.dispatch.targets import required_change
from wattshed_models.dispatch.tracking import Tracker

#: Feeder limits are mentioned only if they reduce the offered power by more than this.
_NOTABLE_KW = 1


class Preview(msgspec.Struct, frozen=True):
    """What an event would get. Powers are positive in the event's direction."""

    #: The change that is needed. If the event sets a limit, this is the largest forecast excess over the
    #: limit, plus a margin.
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


def preview(
    event: Event, fleet: FleetOffers, higher_ranked: Sequence[RankedEvent], tracker: Tracker
) -> Preview:
    """Allocate the event as dispatch would, but order nothing."""
    terms = event.terms
    needed_kw, start_s = required_change(tracker, fleet)
    available = availability_for(tracker, fleet, higher_ranked, from_s=start_s, beyond_plans=True)
    max_kw_by_site = allocate(available.candidates, math.inf, available.feeder_room_kw)
    ordered_kw_by_site = allocate(available.candidates, needed_kw, available.feeder_room_kw)
    before_feeder_limits_kw = [candidate.max_kw for candidate in available.candidates]
    offered_kw = sum(max_kw_by_site.values())
    promised_kw = min(firm_kw(before_feeder_limits_kw), offered_kw)
    hours = (event.end_s - start_s) / HOUR_S
    cost = sum(
        kw * hours * capacity(fleet.offers[site], terms.lowers, start_s, event.end_s).cost_per_kwh
        for site, kw in ordered_kw_by_site.items()
    )

    warnings = []
    if not max_kw_by_site:
        warnings.append("No enrolled site has flexibility to offer for these hours.")
    elif needed_kw > offered_kw:
        warnings.append(
            f"{needed_kw:,.1f} kW is more than the sites can give: at most {offered_kw:,.1f} kW, "
            f"of which {promised_kw:,.1f} kW is firm."
        )
    if promised_kw < needed_kw <= offered_kw:
        warnings.append(f"{needed_kw:,.1f} kW is more than the firm {promised_kw:,.1f} kW.")
    if terms.is_limit and not needed_kw:
        warnings.append("The load is forecast to stay within the limit by itself.")
    if offered_kw < sum(before_feeder_limits_kw) - _NOTABLE_KW:
        warnings.append("Feeder limits hold some flexibility back.")
    if available.outranked_by:
        warnings.append(f"Sites are kept for what ranks higher: {', '.join(available.outranked_by)}.")
    if not all(extends_to(fleet.offers[site], event.end_s) for site in max_kw_by_site):
        warnings.append(
            "Plans reach a day ahead, so these figures are from the same hours of the coming day."
        )

    return Preview(
        needed_kw=needed_kw,
        offered_kw=offered_kw,
        firm_kw=promised_kw,
        allocated_kw=sum(ordered_kw_by_site.values()),
        sites=len(ordered_kw_by_site),
        cost=cost,
        is_firm=needed_kw <= promised_kw,
        warnings=warnings,
    )
