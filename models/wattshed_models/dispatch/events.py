"""What an event asks for, how it ranks against others, and one site's share of it."""

from typing import Annotated, Literal

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.base import Name, UnixSeconds
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_models.core.local_time import DAY_S, HOUR_S

Kind = Literal["lower", "raise", "import_limit", "export_limit", "release"]
Phase = Literal["scheduled", "running", "ended", "cancelled", "settled"]

#: Sites plan and report this often in an event.
STEP_S = 300
SLOT_S = 1800
#: An order this small keeps a site that is not needed to its usual load, and reporting.
HOLD_KW = 0.001
_LONGEST_S, _FURTHEST_S = 12 * HOUR_S, 31 * DAY_S
_RANK_OF_KIND = {"release": 0, "import_limit": 1, "export_limit": 1, "lower": 2, "raise": 2}


class EventTerms(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Move the load of a part of the fleet by ``kw``, or hold it within ``kw``."""

    kind: Kind
    kw: Annotated[float, msgspec.Meta(ge=0, le=1e7)]
    start_s: UnixSeconds
    end_s: UnixSeconds
    #: Unset: any.
    group: Name | None = None
    feeder: Name | None = None
    #: Of two overlapping events of a kind, the higher is served first.
    priority: Annotated[int, msgspec.Meta(ge=-1000, le=1000)] = 0
    #: Dollars to the sites for each kWh delivered.
    price_per_kwh: Annotated[float, msgspec.Meta(ge=0, le=1000)] = 0.0
    baseline: Literal["weather", "10-of-10"] = "weather"

    @property
    def lowers(self) -> bool:
        return self.kind in ("lower", "import_limit")

    @property
    def sign(self) -> int:
        """Of the change in import."""
        return -1 if self.lowers else 1

    @property
    def is_limit(self) -> bool:
        return self.kind in ("import_limit", "export_limit")

    def covers(self, group: str, feeder: str) -> bool:
        return self.group in (None, group) and self.feeder in (None, feeder)

    def check(self, now_s: int) -> None:
        """Refuse what cannot be dispatched."""
        faults = (
            (self.kind == "release", "kind: a release is not an event to ask for; use the release action"),
            (not self.is_limit and self.kw <= 0, "kw: must be above zero"),
            (self.end_s <= self.start_s, "end: must be after start"),
            (self.start_s % STEP_S or self.end_s % STEP_S, "start and end: must be on whole five minutes"),
            (self.end_s - self.start_s > _LONGEST_S, "end: an event lasts at most 12 hours"),
            (self.end_s <= now_s, "end: is in the past"),
            (self.start_s > now_s + _FURTHEST_S, "start: is more than 31 days ahead"),
        )
        for is_faulty, cause in faults:
            if is_faulty:
                raise InputError(cause)


class Event(msgspec.Struct, frozen=True):
    id: str
    terms: EventTerms
    created_s: int
    created_by: str
    #: A digest of the terms it was made with, by which a repeat of that request is known.
    first_terms: str = ""
    #: When the first order went out.
    notified_s: int | None = None
    #: The change in kW that was wanted from each time on: after ``kw`` is changed, or to keep a limit.
    targets: tuple[tuple[int, float], ...] = ()
    cancelled_s: int | None = None
    settled_s: int | None = None

    @property
    def start_s(self) -> int:
        """An event made after its start counts from the next five minutes."""
        if self.terms.kind == "release":
            return self.terms.start_s
        return max(self.terms.start_s, self.created_s + -self.created_s % STEP_S)

    @property
    def end_s(self) -> int:
        """A cancelled event ends with the five minutes then running."""
        if self.cancelled_s is None:
            return self.terms.end_s
        return min(self.terms.end_s, self.cancelled_s + -self.cancelled_s % STEP_S)

    @property
    def has_run(self) -> bool:
        """Whether any of it is left to settle once it is over."""
        return self.terms.kind != "release" and self.end_s > self.start_s

    @property
    def rank(self) -> tuple[int, int, int, str]:
        """The lowest is served first: a release, then limits, then by priority, then the older."""
        return _RANK_OF_KIND[self.terms.kind], -self.terms.priority, self.created_s, self.id

    def target_kw_at(self, time_s: int) -> float:
        first_kw = 0.0 if self.terms.is_limit else self.terms.kw
        return next((kw for from_s, kw in reversed(self.targets) if from_s <= time_s), first_kw)

    def retargeted(self, kw: float, from_s: int, now_s: int) -> "Event":
        """What was wanted before now stays on record."""
        past = [entry for entry in self.targets if entry[0] < now_s]
        if not past and self.start_s < now_s:
            past = [(self.start_s, self.target_kw_at(self.start_s))]
        pause = [(now_s, 0.0)] if past and now_s < from_s else []
        return msgspec.structs.replace(self, targets=(*past, *pause, (from_s, kw)))

    def is_live(self, now_s: int) -> bool:
        return self.cancelled_s is None and now_s < self.terms.end_s

    def phase(self, now_s: int) -> Phase:
        if self.is_live(now_s):
            return "scheduled" if now_s < self.start_s else "running"
        if self.cancelled_s is not None:
            return "cancelled"
        return "ended" if self.settled_s is None else "settled"


def asked_by(order: SiteOrder) -> float:
    size_kw = abs(order.change_kw or 0.0)
    return 0.0 if order.cancelled or size_kw <= HOLD_KW else size_kw


class SiteShare(msgspec.Struct, frozen=True):
    """A site's part in an event."""

    order: SiteOrder
    issued_s: int
    #: What was asked of it from each time on, in the event's direction.
    asked: tuple[tuple[int, float], ...] = ()
    #: The most it will be asked, since it was seen to fall short.
    proven_kw: float | None = None

    @property
    def kw(self) -> float:
        return asked_by(self.order)

    @property
    def spans(self) -> list[tuple[int, int, float]]:
        """The start, end and kW of each time that something was asked."""
        ends_s = [*(from_s for from_s, _ in self.asked[1:]), self.order.end_s]
        return [
            (from_s, until_s, kw)
            for (from_s, kw), until_s in zip(self.asked, ends_s, strict=False)
            if kw and until_s > from_s
        ]

    @property
    def ordered_since_s(self) -> int:
        """The start of its last unbroken run of orders."""
        since_s = None
        for from_s, until_s, _ in reversed(self.spans):
            if since_s is not None and until_s < since_s:
                break
            since_s = from_s
        return since_s or self.order.start_s

    @property
    def called_hours(self) -> float:
        return sum(until_s - from_s for from_s, until_s, _ in self.spans) / HOUR_S

    def asked_kwh(self, start_s: int, end_s: int) -> float:
        inside = (
            kw * max(min(until_s, end_s) - max(from_s, start_s), 0) for from_s, until_s, kw in self.spans
        )
        return sum(inside) / HOUR_S
