"""Demand response at one site: the flexibility that it offers and the orders that it is given."""

import msgspec

from wattshed_common.messages.base import Message, Name, SiteResult, UnixSeconds

#: No real order is this large, so a larger power is a mistake.
_MAX_PLAUSIBLE_KW = 1e9


class Delivery(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """One interval's metered net import, with its baseline, which is the net import without an order."""

    start_s: int
    duration_s: int
    baseline_kwh: float
    metered_kwh: float


class Flexibility(SiteResult, frozen=True, tag="flexibility"):
    """How far an enrolled site could lower or raise its import, with one value for each step.

    ``lower_kw`` and ``raise_kw`` are the largest changes possible in that step alone. ``lower_kwh`` and
    ``raise_kwh`` are the total energy available to an event that begins at that step. Together they give
    how long a power can be held. All four are magnitudes, measured from ``baseline_kw``, so they include
    the effect of any current order. The costs are in dollars for each kWh moved.

    The energy assumes that devices charge and heat before the event. It excludes what the site's own plan
    needs during a two-hour event and the hour after it.
    """

    site: str
    issued_s: int
    start_s: int
    step_s: int
    #: Expected grid power with no dispatch order, positive on import.
    baseline_kw: tuple[float, ...]
    lower_kw: tuple[float, ...]
    lower_kwh: tuple[float, ...]
    lower_cost_per_kwh: tuple[float, ...]
    raise_kw: tuple[float, ...]
    raise_kwh: tuple[float, ...]
    raise_cost_per_kwh: tuple[float, ...]
    group: str = ""
    feeder: str = ""
    #: Expected grid power with the current orders. It is empty if there are none.
    planned_kw: tuple[float, ...] = ()
    #: The intervals metered since the previous message, while the site has an order.
    deliveries: tuple[Delivery, ...] = ()


class SiteOrder(Message, frozen=True, tag="site_order"):
    """One site's share of a dispatch event. The highest revision for an event replaces the others."""

    site: Name
    event: Name
    revision: int
    start_s: UnixSeconds
    end_s: UnixSeconds
    #: The change in import from the site's plan with no order. A negative change sheds load.
    change_kw: float | None = None
    #: Limits on grid power during the event, both as positive numbers.
    import_limit_kw: float | None = None
    export_limit_kw: float | None = None
    #: From ``end_s`` until this time the site imports no more than its baseline. Sites are given different
    #: times, to spread the rebound, which is the extra load as devices catch up after an event.
    recover_after_s: UnixSeconds = 0
    cancelled: bool = False
    #: Before and after the event, the site imports at most this much above its baseline (or below it, for an
    #: order to raise import). This keeps a feeder within its limit during pre-charging and rebound.
    extra_limit_kw: float | None = None
    #: From ``start_s`` to ``end_s`` every device is left to its own behaviour, whatever else is ordered.
    release: bool = False

    def __post_init__(self) -> None:
        if self.end_s < self.start_s:
            raise ValueError("the order ends before it starts")
        powers_kw = (self.change_kw, self.import_limit_kw, self.export_limit_kw)
        # Written with "not all", so that NaN is rejected too.
        if not all(abs(power_kw or 0.0) <= _MAX_PLAUSIBLE_KW for power_kw in powers_kw):
            raise ValueError("the order's power is not a plausible number")
