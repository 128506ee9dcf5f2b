"""What the sites in a dispatch event have delivered so far, according to their meters.

A site's order is its share of the change in power that the event asks of the fleet.

A site's delivery is the difference between its metered energy and what it would have drawn, with the
same household load, under its plan with no order. It is positive in the event's direction. Time that
a site has not reported counts as no delivery.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from wattshed_common.messages.dispatch import Delivery
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.events import STEP_S, Event, SiteShare, round_up_s

DeliveryState = Literal["waiting", "delivering", "short", "silent", "stood_down"]

# These thresholds are our choices.
#: A site is silent when its reading is this late and most other sites have sent theirs.
_GRACE_S = 140
#: A site whose reading is this late is silent whatever the other sites have sent.
_MAX_GRACE_S = 900
#: A site is short if its mean delivery over the last ``_RECENT_S`` is more than ``_NOISE_KW`` below
#: ``_MIN_DELIVERED_SHARE`` of its order.
_RECENT_S = 900
_MIN_DELIVERED_SHARE = 0.6
_NOISE_KW = 0.15
#: It takes two readings to show that a site is short.
_MIN_OBSERVED_S = 2 * STEP_S


class SiteProgress(msgspec.Struct, frozen=True):
    """One site's part in a running or finished event."""

    site: str
    state: DeliveryState
    asked_kw: float
    #: Its mean delivery over the last 15 minutes that it reported. ``None`` until it has reported.
    delivered_kw: float | None
    delivered_kwh: float


class RecentDelivery(NamedTuple):
    """Mean powers over a site's latest readings."""

    asked_kw: float
    delivered_kw: float
    #: The time that those readings cover. It is 0 if there are none.
    covered_s: int


class Tracker:
    """One event's orders and its sites' deliveries, as they stand at ``now_s``."""

    def __init__(
        self,
        event: Event,
        shares: Mapping[str, SiteShare],
        deliveries: Mapping[str, Sequence[Delivery]],
        readings_until_s: Mapping[str, int],
        now_s: int,
    ) -> None:
        """Each site's ``deliveries`` are in time order.

        ``readings_until_s`` is the end of each site's latest meter reading. Its deliveries are reported
        separately, and may end earlier.
        """
        self.event = event
        self.shares = shares
        self.now_s = now_s
        self._deliveries = {site: deliveries.get(site, ()) for site in shares}
        self._readings_until_s = {
            site: max(readings_until_s.get(site, 0), self.reported_until_s(site)) for site in shares
        }
        ends_s = sorted(self._readings_until_s[site] for site, share in shares.items() if share.kw)
        self._median_reading_end_s = ends_s[len(ends_s) // 2] if ends_s else now_s

    def reported_until_s(self, site: str) -> int:
        """The end of the site's latest delivery report, or 0 if it has sent none."""
        deliveries = self._deliveries[site]
        return deliveries[-1].start_s + deliveries[-1].duration_s if deliveries else 0

    def is_silent(self, site: str) -> bool:
        """Whether a reading is overdue for a time in which the site held an order."""
        share, deliveries = self.shares[site], self._deliveries[site]
        if not share.spans:
            return False
        ordered_from_s = max(self.event.start_s, share.ordered_since_s)
        ordered_until_s = min(share.spans[-1].end_s, self.event.end_s)
        step_s = max(deliveries[-1].duration_s, STEP_S) if deliveries else STEP_S
        due_s = max(self._readings_until_s[site], round_up_s(ordered_from_s, step_s)) + step_s
        grace_s = _GRACE_S if self._median_reading_end_s >= due_s else _MAX_GRACE_S
        return due_s <= ordered_until_s and self.now_s > due_s + grace_s

    def delivered_kwh(self, site: str, start_s: int, end_s: int) -> float:
        """The site's delivery between two times. A reading that straddles either counts pro rata."""
        start_s = max(start_s, self.event.start_s)
        end_s = min(end_s, self.event.end_s)
        changes_kwh = []
        for delivery in self._deliveries[site]:
            overlap_s = min(delivery.start_s + delivery.duration_s, end_s) - max(delivery.start_s, start_s)
            if overlap_s > 0:
                change_kwh = delivery.metered_kwh - delivery.baseline_kwh
                changes_kwh.append(change_kwh * overlap_s / delivery.duration_s)
        return self.event.terms.sign * sum(changes_kwh)

    def recent_delivery(self, site: str, span_s: int = _RECENT_S) -> RecentDelivery:
        """What the site was asked and what it delivered, over the last ``span_s`` that it has reported."""
        share = self.shares[site]
        end_s = min(self.reported_until_s(site), self.event.end_s)
        first_order_s = share.asked[0][0] if share.asked else 0
        start_s = max(end_s - span_s, self.event.start_s, first_order_s - first_order_s % STEP_S)
        if end_s <= start_s:
            return RecentDelivery(asked_kw=0.0, delivered_kw=0.0, covered_s=0)
        hours = (end_s - start_s) / HOUR_S
        return RecentDelivery(
            asked_kw=share.asked_kwh(start_s, end_s) / hours,
            delivered_kw=self.delivered_kwh(site, start_s, end_s) / hours,
            covered_s=end_s - start_s,
        )

    def is_short(self, site: str) -> bool:
        """Whether the site is well under its order, both on average and in its latest reading."""
        recent = self.recent_delivery(site)
        latest = self.recent_delivery(site, STEP_S)
        required_kw = _MIN_DELIVERED_SHARE * recent.asked_kw - _NOISE_KW
        if recent.covered_s < _MIN_OBSERVED_S or required_kw <= 0:
            return False
        return max(recent.delivered_kw, latest.delivered_kw) < required_kw

    def site_progress(self, site: str) -> SiteProgress:
        share = self.shares[site]
        recent = self.recent_delivery(site)
        has_reported = recent.covered_s > 0
        state: DeliveryState
        if self.is_silent(site):
            state = "silent"
        elif share.proven_kw is not None or self.is_short(site):
            state = "short"
        elif not share.kw or (not has_reported and self.now_s >= self.event.end_s):
            state = "stood_down"
        else:
            state = "delivering" if has_reported else "waiting"
        return SiteProgress(
            site=site,
            state=state,
            asked_kw=share.kw,
            delivered_kw=recent.delivered_kw if has_reported else None,
            delivered_kwh=self.delivered_kwh(site, self.event.start_s, self.event.end_s),
        )

    @property
    def complete_until_s(self) -> int:
        """The end of the last five minutes that every ordered site, unless it is silent, has reported."""
        reporting = [site for site, share in self.shares.items() if share.kw and not self.is_silent(site)]
        ends_s = [end_s for end_s in map(self.reported_until_s, reporting) if end_s > self.event.start_s]
        until_s = min(min(ends_s, default=self.now_s - _MAX_GRACE_S), self.event.end_s)
        return until_s - until_s % STEP_S

    def power_kw(self) -> tuple[list[int], list[float]]:
        """The start of each five minutes that is complete, and the power that the sites delivered in it."""
        edges_s = np.arange(self.event.start_s, self.complete_until_s + 1, STEP_S)
        deliveries = [delivery for of_site in self._deliveries.values() for delivery in of_site]
        starts_s = np.array([delivery.start_s for delivery in deliveries], float)
        durations_s = np.array([delivery.duration_s for delivery in deliveries], float)
        changes_kwh = np.array(
            [delivery.metered_kwh - delivery.baseline_kwh for delivery in deliveries], float
        )
        delivered_kwh = self.event.terms.sign * changes_kwh
        running_total_kwh = []
        for edge_s in edges_s:
            share_before_edge = ((edge_s - starts_s) / durations_s).clip(0, 1)
            running_total_kwh.append(delivered_kwh @ share_before_edge)
        return edges_s[:-1].tolist(), (np.diff(running_total_kwh) * HOUR_S / STEP_S).tolist()
