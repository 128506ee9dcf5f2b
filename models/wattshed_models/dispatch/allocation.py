"""Share a number of kW among sites: cheapest first, moving as few orders as it can."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from wattshed_models.dispatch.offers import FIRM_SHARE

#: Less than this is not worth an order.
LEAST_KW = 0.05
#: A battery run flat by the event would put its whole household back on the grid as the event ends.
_FIRST_SHARE = 0.6
#: A smaller offer is mostly a relay's shortest run, whose timing matters as much as the order.
_SMALL_KW = 1.0


class Candidate(NamedTuple):
    site: str
    feeder: str
    most_kw: float
    #: Its cost per kWh, with a surcharge for having been called on lately.
    merit: float
    #: What it is asked for now.
    held_kw: float = 0.0
    #: The part of that which it could give only by drawing more than usual straight afterwards.
    overdrawn_kw: float = 0.0


def allocate(
    candidates: Sequence[Candidate], wanted_kw: float, feeder_room_kw: Mapping[str, float]
) -> dict[str, float]:
    """Each site's kW. The sum is ``wanted_kw``, or as near as the sites and the feeders allow.

    Sites are filled in stages, and none goes on to the next stage until all have reached this one.
    """
    by_merit = sorted(candidates, key=lambda one: (one.merit, one.site))
    asked_kw = dict.fromkeys((one.site for one in by_merit), 0.0)
    room_kw: dict[str, float] = defaultdict(lambda: float("inf"), feeder_room_kw)
    left_kw = wanted_kw
    held_kw = [min(one.held_kw, one.most_kw) - one.overdrawn_kw for one in by_merit]
    first_kw, firm_kw, whole_kw = (
        [kw if one.overdrawn_kw else share * one.most_kw for one, kw in zip(by_merit, held_kw, strict=True)]
        for share in (_FIRST_SHARE, FIRM_SHARE, 1.0)
    )
    are_large = [one.most_kw >= _SMALL_KW for one in by_merit]
    # Sites that hold an order come before new ones, since they have charged and heated for it.
    for levels_kw in (
        list(map(min, held_kw, first_kw)),
        held_kw,
        [kw if one.held_kw else 0.0 for one, kw in zip(by_merit, first_kw, strict=True)],
        [kw * is_large for kw, is_large in zip(first_kw, are_large, strict=True)],
        [kw * is_large for kw, is_large in zip(firm_kw, are_large, strict=True)],
        first_kw,
        firm_kw,
        whole_kw,
        [one.most_kw for one in by_merit],
    ):
        for one, level_kw in zip(by_merit, levels_kw, strict=True):
            more_kw = min(level_kw - asked_kw[one.site], left_kw, room_kw[one.feeder])
            if more_kw > 0 and asked_kw[one.site] + more_kw >= min(LEAST_KW, wanted_kw):
                asked_kw[one.site] += more_kw
                room_kw[one.feeder] -= more_kw
                left_kw -= more_kw
    return {site: kw for site, kw in asked_kw.items() if kw > 0}
