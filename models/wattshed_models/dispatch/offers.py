"""The change in power that sites can sustain over a span, from their offers, and how much of it is firm.

A site's offer says how far it could lower or raise its import in each step of its plan. An order is the
site's share of a dispatch event, and its baseline is what it would draw with no order.
"""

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

#: The share of offered power that is firm, that is, safe to promise. The rest is a reserve against forecast
#: errors and sites that drop out. It is our choice, not calibrated.
FIRM_SHARE = 0.8
#: A span that starts this soon after a plan was made is taken to start with that plan's first step.
_SAME_TIME_S = 60
#: The load of sites that take no orders, by group and feeder, as kW in this hour and the next 23.
OtherLoads = dict[tuple[str, str], Floats]


class Capacity(NamedTuple):
    """A change in power that one site can sustain, and what it costs the site in energy and wear."""

    kw: float
    cost_per_kwh: float


def firm_part_kw(total_kw: ArrayLike, largest_kw: ArrayLike) -> Floats:
    """The power that can be promised: four fifths of the sites' total offer.

    It is limited to what the other sites could still supply if the largest one dropped out.
    """
    return np.minimum(np.multiply(FIRM_SHARE, total_kw), np.subtract(total_kw, largest_kw))


def firm_kw(capacities_kw: Iterable[float]) -> float:
    """The firm part of the sum of sites' capacities.

    >>> firm_kw([5.0, 5.0]), firm_kw([1.0] * 10)
    (5.0, 8.0)
    """
    each_kw = list(capacities_kw)
    return float(firm_part_kw(sum(each_kw), max(each_kw, default=0.0)))


def extends_to(offer: Flexibility, end_s: int) -> bool:
    """Whether the offer's plan runs at least until this time."""
    return end_s <= offer.start_s + offer.step_s * len(offer.baseline_kw)


def _steps_over(offer: Flexibility, start_s: int, end_s: int) -> list[int]:
    """The offer's steps that a span touches. Beyond 24 hours, the same time of day is used."""
    first = max((start_s - offer.start_s) // offer.step_s, 0)
    end_rounded_up = -((offer.start_s - end_s) // offer.step_s)
    steps_per_day = DAY_S // offer.step_s
    steps = [step % steps_per_day for step in range(first, max(end_rounded_up, first + 1))]
    return steps if max(steps) < len(offer.baseline_kw) else []


def capacity(offer: Flexibility, lowers: bool, start_s: int, end_s: int) -> Capacity:
    """The largest change that the site can sustain from start to end, within both its power and energy."""
    steps = _steps_over(offer, start_s, end_s)
    if not steps:
        return Capacity(kw=0.0, cost_per_kwh=0.0)
    if lowers:
        power_kw, energy_kwh, cost_per_kwh = offer.lower_kw, offer.lower_kwh, offer.lower_cost_per_kwh
    else:
        power_kw, energy_kwh, cost_per_kwh = offer.raise_kw, offer.raise_kwh, offer.raise_cost_per_kwh
    energy_limit_kw = energy_kwh[steps[0]] * HOUR_S / max(end_s - start_s, 1)
    power_limit_kw = min(power_kw[step] for step in steps)
    return Capacity(kw=max(min(energy_limit_kw, power_limit_kw), 0.0), cost_per_kwh=cost_per_kwh[steps[0]])


def _planned_changes_kw(offer: Flexibility, sign: int, start_s: int, end_s: int) -> list[float]:
    """By step, how far the site's plan under its orders is from its baseline, in the direction ``sign``."""
    steps = _steps_over(offer, start_s, end_s)
    return [sign * (offer.planned_kw[step] - offer.baseline_kw[step]) for step in steps]


def _next_step_start_s(offer: Flexibility, time_s: int) -> int:
    return time_s + (offer.start_s - time_s) % offer.step_s


def planned_change_kw(offer: Flexibility, sign: int, start_s: int, end_s: int) -> float:
    """The smallest change that the site plans to make for its orders, over the whole steps of a span."""
    starts_with_plan = start_s <= offer.issued_s + _SAME_TIME_S
    first_s = start_s if starts_with_plan else _next_step_start_s(offer, start_s)
    last_s = end_s - (end_s - offer.start_s) % offer.step_s
    if not offer.planned_kw or last_s <= first_s:
        return 0.0
    return max(min(_planned_changes_kw(offer, sign, first_s, last_s), default=0.0), 0.0)


def planned_rebound_kwh(offer: Flexibility, sign: int, start_s: int, end_s: int) -> float:
    """The energy that the site plans to move against the event's direction, in steps that begin in a span."""
    first_s = _next_step_start_s(offer, start_s)
    if not offer.planned_kw or first_s >= end_s or not extends_to(offer, end_s):
        return 0.0
    rebounds_kw = [max(-change_kw, 0.0) for change_kw in _planned_changes_kw(offer, sign, first_s, end_s)]
    return sum(rebounds_kw) * offer.step_s / HOUR_S


@dataclass(frozen=True)
class FleetOffers:
    """The fleet's offers, feeder limits and loads at one moment. Grid power is positive on import."""

    now_s: int
    #: The offer of each site. It covers only sites that are enrolled, have not opted out, and have planned
    #: recently.
    offers: dict[str, Flexibility]
    feeders: dict[str, FeederSettings] = field(default_factory=dict)
    other_loads: OtherLoads = field(default_factory=dict)
    #: Grid power in the latest readings, by group and feeder.
    measured_kw: dict[tuple[str, str], float] = field(default_factory=dict)
    #: By site, the hours for which it has served in recent events.
    called_hours: dict[str, float] = field(default_factory=dict)

    def expected_kw(self, group: str | None, feeder: str | None, starts_s: Sequence[int]) -> Floats:
        """The forecast grid power at these times with no orders. ``None`` means every group or feeder."""
        total_kw = np.zeros(len(starts_s))
        times_s = np.array(starts_s, np.int64)
        offers = self.offers.values() if feeder is None else self._by_feeder[feeder]
        for offer in offers:
            if group in (None, offer.group):
                steps = ((times_s - offer.start_s) // offer.step_s).clip(0) % len(offer.baseline_kw)
                total_kw += np.array(offer.baseline_kw)[steps]
        hours_ahead = (times_s // HOUR_S - self.now_s // HOUR_S) % 24
        for (load_group, load_feeder), hourly_kw in self.other_loads.items():
            if group in (None, load_group) and feeder in (None, load_feeder):
                total_kw += hourly_kw[hours_ahead]
        return total_kw

    @cached_property
    def _by_feeder(self) -> dict[str, list[Flexibility]]:
        by_feeder = defaultdict(list)
        for offer in self.offers.values():
            by_feeder[offer.feeder].append(offer)
        return by_feeder

    def headroom_kw(self, feeder: str, sign: int, start_s: int, end_s: int) -> float | None:
        """How far a feeder's import may rise (``sign`` +1) or fall (-1) in a span. ``None`` if unlimited."""
        limits = self.feeders.get(feeder) or FeederSettings(feeder)
        limit_kw = limits.import_limit_kw if sign > 0 else limits.export_limit_kw
        if limit_kw is None or end_s <= start_s:
            return None
        expected_kw = self.expected_kw(group=None, feeder=feeder, starts_s=slot_starts_s(start_s, end_s))
        return max(limit_kw - float((sign * expected_kw).max()), 0.0)


def slot_starts_s(start_s: int, end_s: int) -> list[int]:
    """The span's start, and the start of each later half hour in it."""
    next_slot_s = start_s - start_s % SLOT_S + SLOT_S
    return [start_s, *range(next_slot_s, end_s, SLOT_S)]


class GroupFlexibility(msgspec.Struct, frozen=True):
    """The change that a group's sites can sustain throughout a span, before any feeder's limit."""

    group: str
    sites: int
    lower_kw: float
    firm_lower_kw: float
    raise_kw: float
    firm_raise_kw: float
    #: In dollars, averaged over the kW offered. ``None`` if none is.
    lower_cost_per_kwh: float | None
    raise_cost_per_kwh: float | None


def group_flexibility(
    group: str, offers: Sequence[Flexibility], start_s: int, end_s: int
) -> GroupFlexibility:
    """Sum some sites' offers for a span, under the given group name."""
    lowering = [capacity(offer, lowers=True, start_s=start_s, end_s=end_s) for offer in offers]
    raising = [capacity(offer, lowers=False, start_s=start_s, end_s=end_s) for offer in offers]
    return GroupFlexibility(
        group=group,
        sites=len(offers),
        lower_kw=_total_kw(lowering),
        firm_lower_kw=firm_kw(site.kw for site in lowering),
        raise_kw=_total_kw(raising),
        firm_raise_kw=firm_kw(site.kw for site in raising),
        lower_cost_per_kwh=_mean_cost_per_kwh(lowering),
        raise_cost_per_kwh=_mean_cost_per_kwh(raising),
    )


def _total_kw(capacities: Sequence[Capacity]) -> float:
    return sum((site.kw for site in capacities), 0.0)


def _mean_cost_per_kwh(capacities: Sequence[Capacity]) -> float | None:
    total_kw = _total_kw(capacities)
    return sum(site.kw * site.cost_per_kwh for site in capacities) / total_kw if total_kw else None


def flexibility_by_group(offers: Iterable[Flexibility], start_s: int, end_s: int) -> list[GroupFlexibility]:
    """The summed offers of each group, in order of name."""
    members = defaultdict(list)
    for offer in offers:
        members[offer.group].append(offer)
    return [group_flexibility(group, members[group], start_s, end_s) for group in sorted(members)]
