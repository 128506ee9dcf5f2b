"""Demand response at one site: what it can offer, and what it is asked to do."""

import msgspec

from wattshed_common.messages.base import Message, Name, SiteResult, UnixSeconds


class Delivery(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """A metered interval, beside what the same load would have drawn had there been no order."""

    start_s: int
    duration_s: int
    baseline_kwh: float
    metered_kwh: float


class Flexibility(SiteResult, frozen=True, tag="flexibility"):
    """How far an enrolled site could move its import from its own plan, a value per step.

    ``*_kw`` is the most in that step alone; ``*_kwh`` is the most in all, over an event that
    begins at that step. Together they say how long a given power can be held. The energy counts on
    charging and heating beforehand, and leaves out what the site's own plan needs over a two-hour
    event and the hour after it. Both are from ``baseline_kw``, so they include any order now held.
    """

    site: str
    issued_s: int
    start_s: int
    step_s: int
    #: Expected grid power with no dispatch order.
    baseline_kw: tuple[float, ...]
    lower_kw: tuple[float, ...]
    lower_kwh: tuple[float, ...]
    lower_cost_per_kwh: tuple[float, ...]
    raise_kw: tuple[float, ...]
    raise_kwh: tuple[float, ...]
    raise_cost_per_kwh: tuple[float, ...]
    group: str = ""
    feeder: str = ""
    #: Expected grid power with the orders now held. Empty: there are none.
    planned_kw: tuple[float, ...] = ()
    #: While an order is held: each interval metered since the last of these messages.
    deliveries: tuple[Delivery, ...] = ()


class SiteOrder(Message, frozen=True, tag="site_order"):
    """One site's share of an event. The highest revision of an event's order stands."""

    site: Name
    event: Name
    revision: int
    start_s: UnixSeconds
    end_s: UnixSeconds
    #: Change in import against the site's plan with no order; negative sheds load.
    change_kw: float | None = None
    import_limit_kw: float | None = None
    export_limit_kw: float | None = None
    #: After ``end_s`` the site draws no more than it would have until this time, to stagger the return.
    recover_after_s: UnixSeconds = 0
    cancelled: bool = False
    #: Before and after the event, the site draws at most this much more than it would have (less, for
    #: an order to raise). It keeps a feeder inside its limit through pre-charging and the return.
    extra_limit_kw: float | None = None
    #: From ``start_s`` to ``end_s`` every device is left to its own behaviour, whatever else is ordered.
    release: bool = False

    def __post_init__(self) -> None:
        if self.end_s < self.start_s:
            raise ValueError("the order ends before it starts")
        if not all(
            abs(kw or 0.0) <= 1e9 for kw in (self.change_kw, self.import_limit_kw, self.export_limit_kw)
        ):
            raise ValueError("the order's power is not a plausible number")
