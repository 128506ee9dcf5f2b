"""Bring the sites' orders into line with the events in the store.

A step reads the store, stores the orders that change, and then sends what is stored and unsent. It
remembers nothing, so it can stop anywhere, and several may run at once: only one change to an event
is taken for each turn, and a site ignores an order that it has had.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import msgspec

from wattshed_common.messages.dispatch import Delivery, SiteOrder
from wattshed_common.messages.wire import Input
from wattshed_models.core.local_time import DAY_S
from wattshed_models.dispatch.event_control import Preview, Rival, preview, revised, steer, withdrawn
from wattshed_models.dispatch.events import Event, SiteShare
from wattshed_models.dispatch.offers import FleetOffers
from wattshed_models.dispatch.targets import need_of
from wattshed_models.dispatch.tracking import Tracker
from wattshed_stream.dispatch.fleet_view import FleetView
from wattshed_stream.dispatch.records import EventLogEntry, Held, Records
from wattshed_stream.store import Store

Submit = Callable[[Sequence[Input]], None]

ACTOR = "(coordinator)"
_SEND_AT_ONCE = 2000


class Coordinator:
    def __init__(self, store: Store, submit: Submit) -> None:
        self.store, self._submit = store, submit
        self.records, self.view = Records(store.database), FleetView(store)

    def step(self, now_s: int) -> None:
        rivals: list[Rival] = []
        fleet: FleetOffers | None = None
        coming = self.records.outstanding(now_s)
        is_released = any(_is_release(held.event, now_s) for held in coming)
        for held in coming:
            event, shares = held.event, self.records.shares(held.event.id)
            changed, detail = {}, ""
            if not event.is_live(now_s):
                changed = _withdraw_all(shares, now_s)
            elif _is_release(event, now_s):
                changed = self._release(event, shares, now_s)
            elif (event.start_s < now_s + DAY_S or shares) and not is_released:
                fleet = fleet or self.view.fleet(now_s)
                tracker = self.tracker(event, now_s, shares)
                changed = steer(tracker, fleet, rivals)
                detail, event = _describe(tracker, changed), _with_need_noted(tracker, fleet)
            if (changed or event != held.event) and not self._store(held, event, changed, detail, now_s):
                break  # Someone else has moved this event on, and the ones below it depend on it.
            if event.is_live(now_s):
                rivals.append((event, shares | changed))
        self.send()

    def send(self) -> None:
        orders = self.records.unsent_orders()
        for first in range(0, len(orders), _SEND_AT_ONCE):
            self._submit(orders[first : first + _SEND_AT_ONCE])
            self.records.mark_sent(orders[first : first + _SEND_AT_ONCE])

    def preview(self, event: Event, now_s: int, ignoring: Collection[str] = ()) -> Preview:
        """What the event would get, beside those that are stored. It may be one of them, with new terms."""
        others = (held.event for held in self.records.overlapping(max(now_s, event.start_s), event.end_s))
        live = [other for other in others if other.is_live(now_s) and other.id not in (event.id, *ignoring)]
        rivals = [(other, self.records.shares(other.id)) for other in live if other.rank < event.rank]
        fleet = self.view.fleet(now_s, needs_load=event.terms.is_limit)
        answer = preview(event, fleet, rivals, self.tracker(event, now_s))
        if outranked := [other.id for other in live if other.rank > event.rank]:
            answer.warnings.append(f"It ranks above, and may take sites from: {', '.join(outranked)}.")
        return answer

    def tracker(self, event: Event, now_s: int, shares: Mapping[str, SiteShare] | None = None) -> Tracker:
        shares = self.records.shares(event.id) if shares is None else shares
        deliveries = self.records.deliveries(event) if shares and now_s > event.start_s else {}
        if deliveries:
            for site, spans in self._spans_elsewhere(event).items():
                if site in deliveries:
                    deliveries[site] = [_unless_lent(one, spans) for one in deliveries[site]]
        return Tracker(event, shares, deliveries, self.records.heard_until_s(event.id), now_s)

    def _spans_elsewhere(self, event: Event) -> dict[str, list[tuple[int, int]]]:
        """By site: when it was serving another event during this one."""
        spans: dict[str, list[tuple[int, int]]] = {}
        for other, _ in self.records.overlapping(event.start_s, event.end_s):
            if other.id != event.id:
                for site, share in self.records.shares(other.id).items():
                    spans.setdefault(site, []).extend((from_s, until_s) for from_s, until_s, _ in share.spans)
        return spans

    def _release(self, event: Event, shares: Mapping[str, SiteShare], now_s: int) -> dict[str, SiteShare]:
        return {
            site: revised(None, SiteOrder(site, event.id, 0, event.start_s, event.end_s, release=True), now_s)
            for site in self.view.controlled_sites()
            if site not in shares
        }

    def _store(
        self, held: Held, event: Event, changed: Mapping[str, SiteShare], detail: str, now_s: int
    ) -> bool:
        if not changed:
            return self.records.change(held, event, None)
        if event.notified_s is None:
            event = msgspec.structs.replace(event, notified_s=now_s)
        entry = EventLogEntry(now_s, ACTOR, "order", detail or f"sent to {_sites(len(changed))}")
        return self.records.change(held, event, entry, changed)


def _is_release(event: Event, now_s: int) -> bool:
    return event.terms.kind == "release" and event.is_live(now_s)


def _with_need_noted(tracker: Tracker, fleet: FleetOffers) -> Event:
    """A limit's need moves with the load, and is what its delivery is shown against."""
    event = tracker.event
    if not event.terms.is_limit:
        return event
    need = need_of(tracker, fleet)
    noted_kw = event.target_kw_at(need.start_s)
    is_same = abs(need.kw - noted_kw) <= 0.02 * noted_kw
    if is_same and (need.start_s <= fleet.now_s or not event.target_kw_at(need.start_s - 1)):
        return event
    return event.retargeted(need.kw, need.start_s, fleet.now_s)


def _withdraw_all(shares: Mapping[str, SiteShare], now_s: int) -> dict[str, SiteShare]:
    return {site: withdrawn(share, now_s) for site, share in shares.items() if not share.order.cancelled}


def _unless_lent(delivery: Delivery, spans: Iterable[tuple[int, int]]) -> Delivery:
    """It still shows that the site is heard from, but what it moved is another event's."""
    middle_s = delivery.start_s + delivery.duration_s // 2
    if any(from_s <= middle_s < until_s for from_s, until_s in spans):
        return msgspec.structs.replace(delivery, metered_kwh=delivery.baseline_kwh)
    return delivery


def _sites(count: int) -> str:
    return f"{count:,} site{'' if count == 1 else 's'}"


def _describe(tracker: Tracker, changed: Mapping[str, SiteShare]) -> str:
    shares = {**tracker.shares, **changed}
    asked_kw = [share.kw for share in shares.values() if share.kw]
    counts = {
        "changed": len(changed),
        "silent": sum(map(tracker.is_silent, tracker.shares)),
        "falling short": sum(share.proven_kw is not None for share in shares.values()),
    }
    notes = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return f"{sum(asked_kw):,.1f} kW from {_sites(len(asked_kw))}; {notes}"
