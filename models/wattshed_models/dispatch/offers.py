"""What sites can hold over a span, read from their plans, and how much of the sum is firm."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from wattshed_common.messages.dispatch import Flexibility
from wattshed_common.messages.sites import FeederSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import Floats
from wattshed_models.dispatch.events import SLOT_S

#: The rest is kept for forecasts that miss and for sites that drop out.
FIRM_SHARE = 0.8
#: The load of sites that take no orders, by group and feeder: kW in this hour and the next 23.
OtherLoads = dict[tuple[str, str], Floats]


class Capacity(NamedTuple):
    kw: float
    cost_per_kwh: float


def firm_part_kw(total_kw: ArrayLike, largest_kw: ArrayLike) -> Floats:
    """What can be promised: four fifths of the sum, and no more than is left without the largest site."""
    return np.minimum(np.multiply(FIRM_SHARE, total_kw), np.subtract(total_kw, largest_kw))


def firm_kw(capacities_kw: Iterable[float]) -> float:
    each_kw = list(capacities_kw)
    return float(firm_part_kw(sum(each_kw), max(each_kw, default=0.0)))


def reaches(offer: Flexibility, end_s: int) -> bool:
    return end_s <= offer.start_s + offer.step_s * len(offer.baseline_kw)


def _steps(offer: Flexibility, start_s: int, end_s: int) -> list[int]:
    """Beyond the plan's day, the same time of day stands in."""
    first = max((start_s - offer.start_s) // offer.step_s, 0)
    end = max(-((offer.start_s - end_s) // offer.step_s), first + 1)
    steps = [step % (DAY_S // offer.step_s) for step in range(first, end)]
    return steps if max(steps) < len(offer.baseline_kw) else []


def capacity(offer: Flexibility, lowers: bool, start_s: int, end_s: int) -> Capacity:
    """The power that the site can hold from start to end."""
    if not (steps := _steps(offer, start_s, end_s)):
        return Capacity(0.0, 0.0)
    power_kw, kwh, cost_per_kwh = (
        (offer.lower_kw, offer.lower_kwh, offer.lower_cost_per_kwh)
        if lowers
        else (offer.raise_kw, offer.raise_kwh, offer.raise_cost_per_kwh)
    )
    lasting_kw = kwh[steps[0]] * HOUR_S / max(end_s - start_s, 1)
    return Capacity(max(min(lasting_kw, *(power_kw[step] for step in steps)), 0.0), cost_per_kwh[steps[0]])


def planned_change_kw(offer: Flexibility, sign: int, start_s: int, end_s: int) -> float:
    """The least that the site's plan for its orders moves it, over the steps wholly inside the span."""
    # The plan's first step runs from when it was made.
    first_s = (
        start_s if start_s <= offer.issued_s + 60 else start_s + (offer.start_s - start_s) % offer.step_s
    )
    last_s = end_s - (end_s - offer.start_s) % offer.step_s
    if not offer.planned_kw or last_s <= first_s:
        return 0.0
    changes_kw = (offer.planned_kw[step] - offer.baseline_kw[step] for step in _steps(offer, first_s, last_s))
    return max(min((sign * kw for kw in changes_kw), default=0.0), 0.0)


def planned_rebound_kwh(offer: Flexibility, sign: int, start_s: int, end_s: int) -> float:
    """How much the site's plan for its orders goes the other way, in the steps that begin in the span."""
    start_s += (offer.start_s - start_s) % offer.step_s
    if not offer.planned_kw or start_s >= end_s or not reaches(offer, end_s):
        return 0.0
    changes_kw = (offer.planned_kw[step] - offer.baseline_kw[step] for step in _steps(offer, start_s, end_s))
    return sum(max(-sign * kw, 0.0) for kw in changes_kw) * offer.step_s / HOUR_S


@dataclass(frozen=True)
class FleetOffers:
    """The sites as they stand at one moment."""

    now_s: int
    #: Of the sites that are enrolled, have not opted out, and have planned lately.
    offers: dict[str, Flexibility]
    feeders: dict[str, FeederSettings] = field(default_factory=dict)
    other_loads: OtherLoads = field(default_factory=dict)
    #: Grid power in the latest readings, by group and feeder.
    measured_kw: dict[tuple[str, str], float] = field(default_factory=dict)
    #: Hours for which each site has been called on lately.
    called_hours: dict[str, float] = field(default_factory=dict)

    def expected_kw(self, group: str | None, feeder: str | None, starts_s: Sequence[int]) -> Floats:
        """Grid power at these times with no orders. ``None`` is any group or feeder."""
        total_kw, times_s = np.zeros(len(starts_s)), np.array(starts_s, np.int64)
        for offer in self.offers.values() if feeder is None else self._by_feeder[feeder]:
            if group in (None, offer.group):
                steps = ((times_s - offer.start_s) // offer.step_s).clip(0) % len(offer.baseline_kw)
                total_kw += np.array(offer.baseline_kw)[steps]
        hours = (times_s // HOUR_S - self.now_s // HOUR_S) % 24
        for (its_group, its_feeder), hourly_kw in self.other_loads.items():
            if group in (None, its_group) and feeder in (None, its_feeder):
                total_kw += hourly_kw[hours]
        return total_kw

    @cached_property
    def _by_feeder(self) -> dict[str, list[Flexibility]]:
        by_feeder = defaultdict(list)
        for offer in self.offers.values():
            by_feeder[offer.feeder].append(offer)
        return by_feeder

    def headroom_kw(self, feeder: str, sign: int, start_s: int, end_s: int) -> float | None:
        """How far the feeder's load may move that way throughout the span. ``None``: it has no limit."""
        limits = self.feeders.get(feeder) or FeederSettings(feeder)
        limit_kw = limits.import_limit_kw if sign > 0 else limits.export_limit_kw
        if limit_kw is None or end_s <= start_s:
            return None
        expected_kw = self.expected_kw(None, feeder, slot_starts_s(start_s, end_s))
        return max(limit_kw - float((sign * expected_kw).max()), 0.0)


def slot_starts_s(start_s: int, end_s: int) -> list[int]:
    """The span's start, and that of each later half hour in it."""
    return [start_s, *range(start_s - start_s % SLOT_S + SLOT_S, end_s, SLOT_S)]


class GroupFlexibility(msgspec.Struct, frozen=True):
    """The power that a group's sites can hold throughout a span, before any feeder's limit."""

    group: str
    sites: int
    lower_kw: float
    firm_lower_kw: float
    raise_kw: float
    firm_raise_kw: float
    #: The mean over what is offered, in dollars. ``None`` if nothing is.
    lower_cost_per_kwh: float | None
    raise_cost_per_kwh: float | None


def summed(group: str, offers: Sequence[Flexibility], start_s: int, end_s: int) -> GroupFlexibility:
    powers_kw, costs = [], []
    for lowers in (True, False):
        each = [capacity(offer, lowers, start_s, end_s) for offer in offers]
        total_kw = sum((one.kw for one in each), 0.0)
        powers_kw += [total_kw, firm_kw(one.kw for one in each)]
        costs.append(sum(one.kw * one.cost_per_kwh for one in each) / total_kw if total_kw else None)
    lower_kw, firm_lower_kw, raise_kw, firm_raise_kw = powers_kw
    return GroupFlexibility(group, len(offers), lower_kw, firm_lower_kw, raise_kw, firm_raise_kw, *costs)


def by_group(offers: Iterable[Flexibility], start_s: int, end_s: int) -> list[GroupFlexibility]:
    members = defaultdict(list)
    for offer in offers:
        members[offer.group].append(offer)
    return [summed(group, members[group], start_s, end_s) for group in sorted(members)]
