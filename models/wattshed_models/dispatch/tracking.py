"""What an event's sites have delivered so far, by their meters.

A site's delivery is its metered energy against what the same household load would have drawn under
its plan with no order. Time that a site has not reported counts as no delivery.
"""

from collections.abc import Mapping, Sequence
from typing import Literal

import msgspec
import numpy as np

from wattshed_common.messages.dispatch import Delivery
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.events import STEP_S, Event, SiteShare

SiteState = Literal["waiting", "delivering", "short", "silent", "stood_down"]

#: How late a reading may be before its site is silent: once most sites have sent theirs, and anyway.
GRACE_S, _LONGEST_GRACE_S = 140, 900
#: A site is short if, over this long, it gave less than this share of what was asked.
_JUDGED_S, _ENOUGH_SHARE, _NOISE_KW = 900, 0.6, 0.15


class SiteProgress(msgspec.Struct, frozen=True):
    site: str
    state: SiteState
    asked_kw: float
    #: Over its last quarter of an hour. ``None`` until it has reported.
    delivered_kw: float | None
    delivered_kwh: float


class Tracker:
    def __init__(
        self,
        event: Event,
        shares: Mapping[str, SiteShare],
        deliveries: Mapping[str, Sequence[Delivery]],
        heard_until_s: Mapping[str, int],
        now_s: int,
    ) -> None:
        """``deliveries`` are each site's in time order. They may trail its readings."""
        self.event, self.shares, self.now_s = event, shares, now_s
        self._deliveries = {site: deliveries.get(site, ()) for site in shares}
        self._heard_s = {
            site: max(heard_until_s.get(site, 0), self.reported_until_s(site)) for site in shares
        }
        reported_s = sorted(self._heard_s[site] for site, share in shares.items() if share.kw)
        self._mostly_reported_s = reported_s[len(reported_s) // 2] if reported_s else now_s

    def reported_until_s(self, site: str) -> int:
        own = self._deliveries[site]
        return own[-1].start_s + own[-1].duration_s if own else 0

    def is_silent(self, site: str) -> bool:
        """Whether a reading that its order calls for is overdue."""
        share, own = self.shares[site], self._deliveries[site]
        if not share.spans:
            return False
        first_s, last_s = max(self.event.start_s, share.ordered_since_s), share.spans[-1][1]
        step_s = max(own[-1].duration_s, STEP_S) if own else STEP_S
        due_s = max(self._heard_s[site], first_s + -first_s % step_s) + step_s
        grace_s = GRACE_S if self._mostly_reported_s >= due_s else _LONGEST_GRACE_S
        return due_s <= min(last_s, self.event.end_s) and self.now_s > due_s + grace_s

    def delivered_kwh(self, site: str, start_s: int, end_s: int) -> float:
        """In the event's direction. A reading that straddles an end counts pro rata."""
        start_s, end_s = max(start_s, self.event.start_s), min(end_s, self.event.end_s)
        return self.event.terms.sign * sum(
            (one.metered_kwh - one.baseline_kwh) * inside_s / one.duration_s
            for one in self._deliveries[site]
            if (inside_s := min(one.start_s + one.duration_s, end_s) - max(one.start_s, start_s)) > 0
        )

    def lately_kw(self, site: str, span_s: int = _JUDGED_S) -> tuple[float, float, int]:
        """Mean power asked and delivered over the site's last readings, and the seconds they cover."""
        end_s = min(self.reported_until_s(site), self.event.end_s)
        share = self.shares[site]
        first_s = share.asked[0][0] if share.asked else 0
        start_s = max(end_s - span_s, self.event.start_s, first_s - first_s % STEP_S)
        if end_s <= start_s:
            return 0.0, 0.0, 0
        hours = (end_s - start_s) / HOUR_S
        asked_kwh, delivered_kwh = share.asked_kwh(start_s, end_s), self.delivered_kwh(site, start_s, end_s)
        return asked_kwh / hours, delivered_kwh / hours, end_s - start_s

    def is_short(self, site: str) -> bool:
        asked_kw, delivered_kw, covered_s = self.lately_kw(site)
        _, latest_kw, _ = self.lately_kw(site, STEP_S)
        enough_kw = _ENOUGH_SHARE * asked_kw - _NOISE_KW
        return covered_s >= 2 * STEP_S and enough_kw > 0 and max(delivered_kw, latest_kw) < enough_kw

    def site_progress(self, site: str) -> SiteProgress:
        share = self.shares[site]
        _, delivered_kw, covered_s = self.lately_kw(site)
        state: SiteState = "delivering" if covered_s else "waiting"
        if self.is_silent(site):
            state = "silent"
        elif share.proven_kw is not None or self.is_short(site):
            state = "short"
        elif not share.kw or (not covered_s and self.now_s >= self.event.end_s):
            state = "stood_down"
        whole_kwh = self.delivered_kwh(site, self.event.start_s, self.event.end_s)
        return SiteProgress(site, state, share.kw, delivered_kw if covered_s else None, whole_kwh)

    @property
    def complete_until_s(self) -> int:
        """The end of the last five minutes that every ordered site, unless silent, has reported."""
        heard_s = [
            until_s
            for site, share in self.shares.items()
            if share.kw
            and (until_s := self.reported_until_s(site)) > self.event.start_s
            and not self.is_silent(site)
        ]
        until_s = min(min(heard_s, default=self.now_s - _LONGEST_GRACE_S), self.event.end_s)
        return until_s - until_s % STEP_S

    def power_kw(self) -> tuple[list[int], list[float]]:
        """The start of each five minutes that is complete, and the power delivered in it."""
        edges_s = np.arange(self.event.start_s, self.complete_until_s + 1, STEP_S)
        rows = [msgspec.structs.astuple(one) for own in self._deliveries.values() for one in own]
        starts_s, durations_s, baseline_kwh, metered_kwh = np.array(rows, float).reshape(-1, 4).T
        moved_kwh = self.event.terms.sign * (metered_kwh - baseline_kwh)
        so_far_kwh = [moved_kwh @ ((edge_s - starts_s) / durations_s).clip(0, 1) for edge_s in edges_s]
        return edges_s[:-1].tolist(), (np.diff(so_far_kwh) * HOUR_S / STEP_S).tolist()
