"""Share an event's kW among sites: cheapest first, and changing as few existing orders as possible.

The thresholds are our choices, tuned on ``benchmarks.dispatch``.

An event is a request for a group of sites to change their load. Rebound is the extra energy that a site draws
afterwards to make up for it.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from wattshed_models.dispatch.offers import FIRM_SHARE

#: No order is placed for less than this.
MIN_ORDER_KW = 0.05
#: Sites are first filled to this share of their offers. A battery that the event runs flat would put
#: its whole household back on the grid as the event ends.
_FIRST_FILL_SHARE = 0.6
#: Offers under this are used last. They are mostly one short run of a relay, whose timing is uncertain.
_SMALL_OFFER_KW = 1.0


class Candidate(NamedTuple):
    """A site that could serve the event. Powers are positive in the event's direction."""

    site: str
    feeder: str
    max_kw: float
    #: Its place in the merit order: its cost per kWh, plus a surcharge for having served recently.
    merit: float
    #: The size of the order that it now holds.
    ordered_kw: float = 0.0
    #: The part of that order which it can deliver only by rebounding straight after the event.
    rebounding_kw: float = 0.0


class _FillLevels(NamedTuple):
    """The levels to which one site is filled, in kW, one for each round of ``allocate``.

    The "first share" is ``_FIRST_FILL_SHARE`` of its offer, and the "firm share" is ``FIRM_SHARE`` of it. A
    "large" offer is one of at least ``_SMALL_OFFER_KW``.

    Sites that already hold an order are filled before the others, because they have charged their batteries
    and heated their tanks in preparation for it.
    """

    existing_order_to_first_share: float
    existing_order: float
    first_share_if_ordered: float
    first_share_if_large: float
    firm_share_if_large: float
    first_share: float
    firm_share: float
    whole_offer: float
    whole_offer_with_rebound: float


def allocate(
    candidates: Sequence[Candidate], wanted_kw: float, feeder_room_kw: Mapping[str, float]
) -> dict[str, float]:
    """Each site's kW. Their sum is ``wanted_kw``, or as near as the sites and the feeders allow.

    Allocation goes in rounds. Each round raises every site to its next level, in merit order, so no
    site is used heavily while others are still lightly used. A feeder with no entry has no limit.

    >>> sites = [Candidate("a", "north", max_kw=5, merit=0.1), Candidate("b", "north", max_kw=5, merit=0.2)]
    >>> allocate(sites, wanted_kw=4.0, feeder_room_kw={})
    {'a': 3.0, 'b': 1.0}
    """
    by_merit = sorted(candidates, key=lambda candidate: (candidate.merit, candidate.site))
    allocated_kw = {candidate.site: 0.0 for candidate in by_merit}
    room_kw: dict[str, float] = defaultdict(lambda: math.inf, feeder_room_kw)
    remaining_kw = wanted_kw
    min_order_kw = min(MIN_ORDER_KW, wanted_kw)
    for round_levels_kw in zip(*map(_fill_levels, by_merit), strict=True):
        for candidate, level_kw in zip(by_merit, round_levels_kw, strict=True):
            so_far_kw = allocated_kw[candidate.site]
            more_kw = min(level_kw - so_far_kw, remaining_kw, room_kw[candidate.feeder])
            if more_kw > 0 and so_far_kw + more_kw >= min_order_kw:
                allocated_kw[candidate.site] += more_kw
                room_kw[candidate.feeder] -= more_kw
                remaining_kw -= more_kw
    return {site: kw for site, kw in allocated_kw.items() if kw > 0}


def _fill_levels(candidate: Candidate) -> _FillLevels:
    existing_kw = min(candidate.ordered_kw, candidate.max_kw) - candidate.rebounding_kw
    if candidate.rebounding_kw:  # Asking more of it would only add to the rebound.
        first_kw = firm_kw = whole_kw = existing_kw
    else:
        first_kw = _FIRST_FILL_SHARE * candidate.max_kw
        firm_kw = FIRM_SHARE * candidate.max_kw
        whole_kw = candidate.max_kw
    is_large = candidate.max_kw >= _SMALL_OFFER_KW
    return _FillLevels(
        existing_order_to_first_share=min(existing_kw, first_kw),
        existing_order=existing_kw,
        first_share_if_ordered=first_kw if candidate.ordered_kw else 0.0,
        first_share_if_large=first_kw if is_large else 0.0,
        firm_share_if_large=firm_kw if is_large else 0.0,
        first_share=first_kw,
        firm_share=firm_kw,
        whole_offer=whole_kw,
        whole_offer_with_rebound=candidate.max_kw,
    )
