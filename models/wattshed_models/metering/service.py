"""Decide which of a site's channels are in service at each time.

A channel in service that has no value is a gap, and makes every sum that needs it unknown. A channel out of
service is left out of the sums, whatever was imputed for it. The decision is made from the site's whole
history of measured values, so it depends neither on the span asked for nor on the order of arrival.
The limits here are our choices.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import Literal, NamedTuple

import numpy as np

from wattshed_common.messages.base import Role
from wattshed_models.core.end_uses import IMPORT_ROLES, flow_of
from wattshed_models.core.history.channels import MAX_OVERLAP_S, STRAY_BEFORE_S
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.metering.records import LISTED, ChannelRecord, Stretches

#: A channel has ended, or was not yet installed, if the site has this much of other readings without it.
_ABSENT_S = DAY_S
#: The phases of a new meter all begin within this time.
_CHANGEOVER_S = HOUR_S
#: An absence longer than this is too long to impute. Unless the channel is a phase of the supply, it is then
#: taken to have been removed and put back.
_REMOVED_S = 14 * DAY_S


@dataclass(eq=False)
class ServicePeriod:
    """A span in which one channel is in service in one role. Its ends may be infinite."""

    record: ChannelRecord
    #: The start of its first value and the end of its last.
    first_s: int
    last_s: int
    from_s: float = -math.inf
    until_s: float = math.inf


class Changeover(NamedTuple):
    """The time between an old channel's last value and a new one's first, when their energy is unknown."""

    role: Role
    start_s: int
    end_s: int


class ChannelChange(NamedTuple):
    """A change that a sum rests on, and that the readings alone cannot prove."""

    kind: Literal["begins", "ends", "absent", "new_role", "overlap", "added"]
    channel: str
    role: Role
    start_s: int
    #: The end of an absence, or of the time that two channels share. Otherwise the same as ``start_s``.
    end_s: int


@dataclass(eq=False)
class ChannelService:
    """When each of a site's channels is in service."""

    periods: list[ServicePeriod] = field(default_factory=list)
    changeovers: list[Changeover] = field(default_factory=list)
    changes: list[ChannelChange] = field(default_factory=list)
    #: From the site's first reading to the end of its last, or ``None`` if it has none.
    span_s: tuple[int, int] | None = None
    #: The start of any readings that are left out because their clock had not been set.
    stray_s: int | None = None


def channel_service(records: Sequence[ChannelRecord]) -> ChannelService:
    """Apply the rule to a site's whole history, which has a record for each channel and role."""
    listed = Stretches.union(record.stretches(LISTED) for record in records)
    if not len(listed.starts_s):
        return ChannelService()
    measured = Stretches.union(record.stretches() for record in records)
    first_s = _end_of_strays_s(measured)
    service = ChannelService(span_s=(first_s or int(listed.starts_s[0]), int(listed.ends_s[-1])))
    if first_s:
        service.stray_s = int(measured.starts_s[0])
        records = [record.since(first_s) for record in records]
    in_order = sorted(records, key=lambda record: (record.channel, record.role))
    _ServiceRule([record for record in in_order if len(record.kinds)], service).apply()
    return service


def _end_of_strays_s(measured: Stretches) -> int | None:
    """The start of the site's true readings, if stray ones come before them."""
    first_s = None
    for (start_s, end_s), (next_s, _) in pairwise(measured.spans()):
        if end_s - start_s >= DAY_S:
            break
        if next_s - end_s > STRAY_BEFORE_S:
            first_s = next_s
    return first_s


class _ServiceRule:
    """Fills in a ``ChannelService`` from a site's records."""

    def __init__(self, records: list[ChannelRecord], service: ChannelService) -> None:
        self._service = service
        self._measured = {record: record.stretches() for record in records}
        self._site = Stretches.union(self._measured.values())
        self._by_flow: dict[str, list[ChannelRecord]] = defaultdict(list)
        self._by_name: dict[str, list[ChannelRecord]] = defaultdict(list)
        for record in records:
            self._by_flow[flow_of(record.role)].append(record)
            self._by_name[record.channel].append(record)
        imports = [self._measured[record] for record in records if record.role in IMPORT_ROLES]
        #: When the site's supply was measured.
        self._supply = Stretches.union(imports) if imports else self._site
        self._side_by_side = {pair for flow in self._by_flow.values() for pair in self._pairs_together(flow)}

    def apply(self) -> None:
        for records in self._by_flow.values():
            periods_by_record = [self._split_at_removals(record) for record in records]
            periods = [period for own in periods_by_record for period in own]
            self._hand_over(periods)
            for own in periods_by_record:
                self._bound_open_ends(own)
            self._service.periods += periods
        self._report_long_overlaps()

    def _report_long_overlaps(self) -> None:
        """Report a supply channel that ends after another has joined it. They may measure the same supply."""
        changes = self._service.changes
        supply = [change for change in changes if change.role in IMPORT_ROLES]
        for period in self._service.periods:
            record = period.record
            ended = ChannelChange("ends", record.channel, record.role, period.last_s, period.last_s)
            joined_s = [
                other.first_s
                for other in (self._service.periods if ended in supply else ())
                if other.record.role == record.role
                and period.first_s + _CHANGEOVER_S < other.first_s < period.last_s < other.last_s
            ]
            if joined_s:
                changes.append(ended._replace(kind="added", start_s=min(joined_s)))

    def _pairs_together(self, records: list[ChannelRecord]) -> Iterator[tuple[ChannelRecord, ChannelRecord]]:
        """Each pair of channels, both ways round, that ever measure together beyond a short overlap."""
        long_spans = {
            record: spans
            for record in records
            if (spans := [span for span in self._measured[record].spans() if _is_beyond_overlap(*span)])
        }
        for one, other in combinations(long_spans, 2):
            theirs = self._measured[other]
            for start_s, end_s in long_spans[one]:
                overlaps_s = np.minimum(theirs.ends_s, end_s) - np.maximum(theirs.starts_s, start_s)
                if overlaps_s.max() > MAX_OVERLAP_S:
                    yield from ((one, other), (other, one))
                    break

    def _split_at_removals(self, record: ChannelRecord) -> list[ServicePeriod]:
        """The channel's periods, in time order. A break within a period is a gap."""
        spans = self._measured[record].spans()
        if not spans:
            return [ServicePeriod(record, int(record.starts_s.min()), int(record.ends_s.max()))]
        periods = [ServicePeriod(record, *spans[0])]
        if len(spans) == 1:
            return periods
        stand_ins = Stretches.union(
            self._measured[other]
            for other in (*self._by_flow[flow_of(record.role)], *self._by_name[record.channel])
            if other is not record and (record, other) not in self._side_by_side
        )
        for (_, stop_s), (resume_s, end_s) in pairwise(spans):
            without_s = self._site.covered_s(stop_s, resume_s)
            was_replaced = 2 * stand_ins.covered_s(stop_s, resume_s) > without_s
            was_removed = record.role not in IMPORT_ROLES and without_s > _REMOVED_S
            if was_replaced or was_removed:
                periods.append(ServicePeriod(record, resume_s, end_s))
            else:
                periods[-1].last_s = end_s
        return periods

    def _hand_over(self, periods: list[ServicePeriod]) -> None:
        """Find the channels that replace others of one flow, and set the times at which they take over."""
        periods = [period for period in periods if len(self._measured[period.record].starts_s)]
        periods.sort(key=lambda period: period.first_s)
        firsts_s = np.array([period.first_s for period in periods])
        lasts_s = np.array([period.last_s for period in periods])
        olds_by_successor: dict[int, list[ServicePeriod]] = defaultdict(list)
        for old in periods:
            # Each must also measure alone for as long as they measure together.
            overlaps_s = np.maximum(old.last_s - firsts_s, 0)
            alone_s = np.minimum(firsts_s - old.first_s, lasts_s - old.last_s)
            may_follow = (overlaps_s <= MAX_OVERLAP_S) & (alone_s >= np.maximum(overlaps_s, 1))
            for index in np.flatnonzero(may_follow).tolist():
                new = periods[index]
                if (old.record, new.record) not in self._side_by_side and not self._was_circuit(new, old):
                    if self._supply.covered_s(old.last_s, new.first_s) < _ABSENT_S:
                        olds_by_successor[index].append(old)
                    break
        for index, olds in olds_by_successor.items():
            stop_s = min(old.last_s for old in olds)
            end_index = firsts_s.searchsorted(max(firsts_s[index] + _CHANGEOVER_S, stop_s), "right")
            latest_s = max(old.last_s for old in olds)
            news = [new for new in periods[index:end_index] if new.last_s > latest_s]
            self._replace(olds, news)

    def _was_circuit(self, new: ServicePeriod, old: ServicePeriod) -> bool:
        """Whether a channel long ran beside the old one in another role, and so is not its replacement."""
        is_supply = new.record.role in IMPORT_ROLES
        return not is_supply and self._has_other_role(new.record, old.first_s, old.last_s - MAX_OVERLAP_S)

    def _replace(self, olds: list[ServicePeriod], news: list[ServicePeriod]) -> None:
        stop_s = min(old.last_s for old in olds)
        start_s = max((new.first_s for new in news), default=stop_s)
        first = olds[0].record
        if start_s < stop_s:
            self._service.changes.append(ChannelChange("overlap", first.channel, first.role, start_s, stop_s))
            # On the day of a change, a provider may fill out each meter's day with zeros.
            energy_until_s = max(old.record.energy_until_s(old.last_s) for old in olds)
            start_s = stop_s = min(max(energy_until_s, start_s), stop_s)
        elif start_s > stop_s:
            self._service.changeovers.append(Changeover(first.role, stop_s, start_s))
        for old in olds:
            old.until_s = stop_s
        for new in news:
            new.from_s = max(new.from_s, start_s)

    def _bound_open_ends(self, periods: list[ServicePeriod]) -> None:
        """Set the ends of one channel's periods where it neither replaces another nor is replaced."""
        record = periods[0].record

        def report(kind: Literal["begins", "ends", "absent", "new_role"], start_s: int, end_s: int) -> None:
            self._service.changes.append(ChannelChange(kind, record.channel, record.role, start_s, end_s))

        for earlier, later in pairwise(periods):
            if math.isinf(earlier.until_s) or math.isinf(later.from_s):
                is_moved = self._has_other_role(record, earlier.last_s, later.first_s)
                report("new_role" if is_moved else "absent", earlier.last_s, later.first_s)
            earlier.until_s = min(earlier.until_s, earlier.last_s)
            later.from_s = max(later.from_s, later.first_s)

        # A channel that readings list without a value is in service, and has a gap.
        first, last = periods[0], periods[-1]
        listed_from_s, listed_until_s = int(record.starts_s.min()), int(record.ends_s.max())
        if math.isinf(first.from_s):
            if self._has_other_role(record, -math.inf, listed_from_s):
                first.from_s = listed_from_s
            elif self._site.covered_s(-math.inf, listed_from_s) >= _ABSENT_S:
                first.from_s = listed_from_s
                is_covered = self._is_supply_measured_without(record, listed_from_s - _ABSENT_S)
                if self._supply.covered_s(-math.inf, listed_from_s) and not is_covered:
                    report("begins", listed_from_s, listed_from_s)
        if math.isinf(last.until_s):
            if self._has_other_role(record, listed_until_s, math.inf):
                last.until_s = listed_until_s
                report("new_role", listed_until_s, listed_until_s)
            elif self._site.covered_s(listed_until_s, math.inf) >= _ABSENT_S:
                last.until_s = listed_until_s
                is_covered = self._is_supply_measured_without(record, listed_until_s)
                if self._supply.covered_s(listed_until_s, math.inf) and not is_covered:
                    report("ends", listed_until_s, listed_until_s)

    def _is_supply_measured_without(self, record: ChannelRecord, start_s: int) -> bool:
        """Whether, in the day from this time, the supply is summed from channels of the other import role.

        A monitor's ``grid`` and a retailer's ``grid_import`` each measure all of it, so neither is a phase of
        the other. The sums use ``grid`` where there are both.
        """
        roles = {
            other.role
            for other in self._by_flow["import"]
            if self._measured[other].covered_s(start_s, start_s + _ABSENT_S)
        }
        summed_role = next((role for role in IMPORT_ROLES if role in roles), record.role)
        return record.role in IMPORT_ROLES and summed_role != record.role

    def _has_other_role(self, record: ChannelRecord, start_s: float, end_s: float) -> bool:
        """Whether the same channel has values in another role within the span."""
        others = (other for other in self._by_name[record.channel] if other is not record)
        return any(self._measured[other].covered_s(start_s, end_s) for other in others)


def _is_beyond_overlap(start_s: int, end_s: int) -> bool:
    return end_s - start_s > MAX_OVERLAP_S
