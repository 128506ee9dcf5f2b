"""A dispatch event: what it asks for, how it ranks against others, and one site's share of it.

A release is a special event that returns every device to its own behaviour. A site's baseline is what it
would draw with no order.
"""

from typing import Annotated, Literal, NamedTuple

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.base import Name, UnixSeconds
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_models.core.local_time import DAY_S, HOUR_S

Kind = Literal["lower", "raise", "import_limit", "export_limit", "release"]
Phase = Literal["scheduled", "running", "ended", "cancelled", "settled"]

#: During an event, sites plan and report this often. Events start and end on these steps.
STEP_S = 300
#: The mean delivery over each half hour of the clock must meet the target.
SLOT_S = 1800
#: A site that is not needed gets an order this small, which keeps it at its baseline and reporting.
HOLD_KW = 0.001
_MAX_DURATION_S = 12 * HOUR_S
_MAX_NOTICE_S = 31 * DAY_S
_RANK_OF_KIND = {"release": 0, "import_limit": 1, "export_limit": 1, "lower": 2, "raise": 2}


def round_up_s(time_s: int, step_s: int) -> int:
    """The first multiple of ``step_s`` at or after a time."""
    return time_s + -time_s % step_s


class EventTerms(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What an event asks: to move the load of part of the fleet by ``kw``, or to hold it within ``kw``."""

    kind: Kind
    kw: Annotated[float, msgspec.Meta(ge=0, le=1e7)]
    start_s: UnixSeconds
    end_s: UnixSeconds
    #: The event covers every group, or every feeder, if this is not set.
    group: Name | None = None
    feeder: Name | None = None
    #: Of two overlapping events of one kind, the one with the higher priority is served first.
    priority: Annotated[int, msgspec.Meta(ge=-1000, le=1000)] = 0
    #: Dollars paid to the sites for each kWh delivered.
    price_per_kwh: Annotated[float, msgspec.Meta(ge=0, le=1000)] = 0.0
    baseline: Literal["weather", "10-of-10"] = "weather"

    @property
    def lowers(self) -> bool:
        """Whether the event reduces import."""
        return self.kind in ("lower", "import_limit")

    @property
    def sign(self) -> int:
        """The sign of the change in import."""
        return -1 if self.lowers else 1

    @property
    def is_limit(self) -> bool:
        return self.kind in ("import_limit", "export_limit")

    def covers(self, group: str, feeder: str) -> bool:
        return self.group in (None, group) and self.feeder in (None, feeder)

    def check(self, now_s: int) -> None:
        """Raise ``InputError`` for terms that cannot be dispatched."""
        if self.kind == "release":
            raise InputError("kind: a release is not an event to ask for; use the release action")
        if not self.is_limit and self.kw <= 0:
            raise InputError("kw: must be above zero")
        if self.end_s <= self.start_s:
            raise InputError("end: must be after start")
        if self.start_s % STEP_S or self.end_s % STEP_S:
            raise InputError("start and end: must be on whole five minutes")
        if self.end_s - self.start_s > _MAX_DURATION_S:
            raise InputError("end: an event lasts at most 12 hours")
        if self.end_s <= now_s:
            raise InputError("end: is in the past")
        if self.start_s > now_s + _MAX_NOTICE_S:
            raise InputError("start: is more than 31 days ahead")


class Event(msgspec.Struct, frozen=True):
    """An event as it is stored: its present terms, and what has happened to it."""

    id: str
    terms: EventTerms
    created_s: int
    created_by: str
    #: A hash of the terms that it was created with, by which a repeat of that request is recognised.
    first_terms: str = ""
    #: When the first order was sent.
    notified_s: int | None = None
    #: Pairs of a time and the change in kW wanted from then on. An entry is added when ``kw`` is
    #: edited, and whenever the change needed to keep a limit moves.
    targets: tuple[tuple[int, float], ...] = ()
    cancelled_s: int | None = None
    settled_s: int | None = None

    @property
    def start_s(self) -> int:
        """An event created after its stated start begins at the next five-minute step."""
        if self.terms.kind == "release":
            return self.terms.start_s
        return max(self.terms.start_s, round_up_s(self.created_s, STEP_S))

    @property
    def end_s(self) -> int:
        """A cancelled event ends with the five-minute step in which it was cancelled."""
        if self.cancelled_s is None:
            return self.terms.end_s
        return min(self.terms.end_s, round_up_s(self.cancelled_s, STEP_S))

    @property
    def has_run(self) -> bool:
        """Whether it has a period to pay for. A release, or an event cancelled before it began, has none."""
        return self.terms.kind != "release" and self.end_s > self.start_s

    @property
    def rank(self) -> tuple[int, int, int, str]:
        """The sort key for serving events: a release, then limits, then higher priority, then older."""
        return _RANK_OF_KIND[self.terms.kind], -self.terms.priority, self.created_s, self.id

    def target_kw_at(self, time_s: int) -> float:
        """The change in kW that was wanted at a time."""
        for from_s, kw in reversed(self.targets):
            if from_s <= time_s:
                return kw
        return 0.0 if self.terms.is_limit else self.terms.kw

    def retargeted(self, kw: float, from_s: int, now_s: int) -> "Event":
        """The event with a new target from ``from_s``. Targets from before ``now_s`` stay on record."""
        past = [(time_s, target_kw) for time_s, target_kw in self.targets if time_s < now_s]
        if not past and self.start_s < now_s:
            past = [(self.start_s, self.target_kw_at(self.start_s))]
        nothing_until_then = [(now_s, 0.0)] if past and now_s < from_s else []
        return msgspec.structs.replace(self, targets=(*past, *nothing_until_then, (from_s, kw)))

    def is_live(self, now_s: int) -> bool:
        """Whether it is scheduled or running."""
        return self.cancelled_s is None and now_s < self.terms.end_s

    def phase(self, now_s: int) -> Phase:
        if self.is_live(now_s):
            return "scheduled" if now_s < self.start_s else "running"
        if self.cancelled_s is not None:
            return "cancelled"
        return "ended" if self.settled_s is None else "settled"


def ordered_kw(order: SiteOrder) -> float:
    """The size of an order's change. It is zero for one that is cancelled or only holds the baseline."""
    size_kw = abs(order.change_kw or 0.0)
    return 0.0 if order.cancelled or size_kw <= HOLD_KW else size_kw


class OrderedSpan(NamedTuple):
    """A period in which a site was asked for one constant change."""

    start_s: int
    end_s: int
    kw: float


class SiteShare(msgspec.Struct, frozen=True):
    """A site's part in an event: its latest order, and the history of what it was asked."""

    order: SiteOrder
    issued_s: int
    #: Pairs of a time and the kW asked from then on, positive in the event's direction.
    asked: tuple[tuple[int, float], ...] = ()
    #: The power that the site was seen to deliver when it fell short of its order. Later orders ask for no
    #: more than this. It is ``None`` if the site has not fallen short.
    proven_kw: float | None = None

    @property
    def kw(self) -> float:
        """The size of its present order."""
        return ordered_kw(self.order)

    @property
    def spans(self) -> list[OrderedSpan]:
        """The periods in which it was asked for more than zero."""
        ends_s = [*(from_s for from_s, _ in self.asked[1:]), self.order.end_s]
        return [
            OrderedSpan(from_s, end_s, kw)
            for (from_s, kw), end_s in zip(self.asked, ends_s, strict=False)
            if kw and end_s > from_s
        ]

    @property
    def ordered_since_s(self) -> int:
        """The start of its last unbroken run of orders."""
        since_s = None
        for span in reversed(self.spans):
            if since_s is not None and span.end_s < since_s:
                break
            since_s = span.start_s
        return since_s or self.order.start_s

    @property
    def called_hours(self) -> float:
        """For how long it has been asked to serve."""
        return sum(span.end_s - span.start_s for span in self.spans) / HOUR_S

    def asked_kwh(self, start_s: int, end_s: int) -> float:
        """The energy that it was asked to deliver between two times."""
        kw_seconds = 0.0
        for span in self.spans:
            overlap_s = max(min(span.end_s, end_s) - max(span.start_s, start_s), 0)
            kw_seconds += span.kw * overlap_s
        return kw_seconds / HOUR_S
