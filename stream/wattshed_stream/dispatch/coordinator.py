"""Keep the sites' orders consistent with the events in the store.

Each step reads the store, stores the orders that change, and then sends every stored order that is unsent.
The coordinator keeps no state, so it can stop at any point, and several may run at once. The store accepts
only one of two concurrent changes to an event, and a site ignores a repeated order.

A site's share is its part in an event: its current order, and what it has been asked for so far. A limit
event keeps total grid power within a limit, and a release event returns every device to its own behaviour.
Events are served in order of rank: a release, then limits, then the higher priority, then the older.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import msgspec

from wattshed_common.messages.dispatch import Delivery, SiteOrder
from wattshed_common.messages.wire import Input
from wattshed_models.core.local_time import DAY_S
from wattshed_models.dispatch.availability import RankedEvent
from wattshed_models.dispatch.events import Event, SiteShare
from wattshed_models.dispatch.offers import FleetOffers
from wattshed_models.dispatch.orders import revise_orders, revised, withdrawn
from wattshed_models.dispatch.preview import Preview, preview
from wattshed_models.dispatch.targets import required_change
from wattshed_models.dispatch.tracking import Tracker
from wattshed_stream.dispatch.event_store import EventLogEntry, EventStore, StoredEvent
from wattshed_stream.dispatch.fleet_view import FleetView
from wattshed_stream.store import Store

Submit = Callable[[Sequence[Input]], None]

#: The name under which the coordinator's own actions are logged.
ACTOR = "(coordinator)"
#: A limit event's target is updated only when the change that it needs moves by more than this share.
_TARGET_DEADBAND_FRACTION = 0.02
#: Sites get their first orders for an event this long before it starts.
_ORDER_AHEAD_S = DAY_S
_ORDERS_PER_BATCH = 2000


class Coordinator:
    """The coordinator, which divides each event among the sites in order of rank and sends their orders."""

    def __init__(self, store: Store, submit: Submit) -> None:
        self.store = store
        self._submit = submit
        self.records = EventStore(store.database)
        self.view = FleetView(store)

    def step(self, now_s: int) -> None:
        """Update, store and send the orders of every outstanding event."""
        higher_ranked: list[RankedEvent] = []
        fleet: FleetOffers | None = None
        outstanding = self.records.outstanding(now_s)
        is_released = any(_is_release(stored.event, now_s) for stored in outstanding)
        for stored in outstanding:
            event = stored.event
            shares = self.records.shares(stored.event.id)
            changed = {}
            detail = ""
            if not event.is_live(now_s):
                changed = _withdraw_all(shares, now_s)
            elif _is_release(event, now_s):
                changed = self._release_shares(event, shares, now_s)
            elif (event.start_s < now_s + _ORDER_AHEAD_S or shares) and not is_released:
                fleet = fleet or self.view.fleet(now_s)
                tracker = self.tracker(event, now_s, shares)
                changed = revise_orders(tracker, fleet, higher_ranked)
                detail = _describe(tracker, changed)
                event = _with_updated_target(tracker, fleet)
            has_changes = bool(changed) or event != stored.event
            if has_changes and not self._store_changes(
                stored=stored, event=event, changed=changed, detail=detail, now_s=now_s
            ):
                # Another process changed this event first, and lower-ranked events depend on it.
                break
            if event.is_live(now_s):
                higher_ranked.append(RankedEvent(event, shares | changed))
        self.send()

    def send(self) -> None:
        """Write every stored order that is unsent to the input log."""
        orders = self.records.unsent_orders()
        for first in range(0, len(orders), _ORDERS_PER_BATCH):
            batch = orders[first : first + _ORDERS_PER_BATCH]
            self._submit(batch)
            self.records.mark_sent(batch)

    def preview(self, event: Event, now_s: int, ignoring: Collection[str] = ()) -> Preview:
        """Estimate what the event would deliver alongside the stored events, other than ``ignoring``.

        The event may itself be a stored one with new terms.
        """
        others = (stored.event for stored in self.records.overlapping(max(now_s, event.start_s), event.end_s))
        live = [other for other in others if other.is_live(now_s) and other.id not in (event.id, *ignoring)]
        higher_ranked = [
            RankedEvent(other, self.records.shares(other.id)) for other in live if other.rank < event.rank
        ]
        fleet = self.view.fleet(now_s, needs_load=event.terms.is_limit)
        result = preview(event, fleet, higher_ranked, self.tracker(event, now_s))
        outranked = [other.id for other in live if other.rank > event.rank]
        if outranked:
            result.warnings.append(f"It ranks above, and may take sites from: {', '.join(outranked)}.")
        return result

    def tracker(self, event: Event, now_s: int, shares: Mapping[str, SiteShare] | None = None) -> Tracker:
        """Return a tracker of the event's delivery so far, from the stored shares unless others are given."""
        shares = self.records.shares(event.id) if shares is None else shares
        deliveries = self.records.deliveries(event) if shares and now_s > event.start_s else {}
        if deliveries:
            for site, spans in self._spans_in_other_events(event).items():
                if site in deliveries:
                    deliveries[site] = [
                        _excluding_other_events(delivery, spans) for delivery in deliveries[site]
                    ]
        return Tracker(event, shares, deliveries, self.records.last_readings_s(event.id), now_s)

    def _spans_in_other_events(self, event: Event) -> dict[str, list[tuple[int, int]]]:
        """Return, for each site, the times at which it served other events that overlap this one."""
        spans: dict[str, list[tuple[int, int]]] = {}
        for other, _ in self.records.overlapping(event.start_s, event.end_s):
            if other.id != event.id:
                for site, share in self.records.shares(other.id).items():
                    spans.setdefault(site, []).extend((from_s, until_s) for from_s, until_s, _ in share.spans)
        return spans

    def _release_shares(
        self, event: Event, shares: Mapping[str, SiteShare], now_s: int
    ) -> dict[str, SiteShare]:
        """Return a release order for each controlled site that does not yet have one."""
        new_shares = {}
        for site in self.view.controlled_sites():
            if site not in shares:
                order = SiteOrder(
                    site=site,
                    event=event.id,
                    revision=0,
                    start_s=event.start_s,
                    end_s=event.end_s,
                    release=True,
                )
                new_shares[site] = revised(None, order, now_s)
        return new_shares

    def _store_changes(
        self, stored: StoredEvent, event: Event, changed: Mapping[str, SiteShare], detail: str, now_s: int
    ) -> bool:
        """Store the event and its changed shares. Returns false if another process changed it first."""
        if not changed:
            return self.records.change(stored, event, entry=None)
        if event.notified_s is None:
            event = msgspec.structs.replace(event, notified_s=now_s)
        entry = EventLogEntry(
            at_s=now_s,
            actor=ACTOR,
            action="order",
            detail=detail or f"sent to {_count_of_sites(len(changed))}",
        )
        return self.records.change(stored, event, entry, changed)


def _is_release(event: Event, now_s: int) -> bool:
    return event.terms.kind == "release" and event.is_live(now_s)


def _with_updated_target(tracker: Tracker, fleet: FleetOffers) -> Event:
    """Return the event, with a limit event's target set to the change that is now needed to keep the limit.

    That change varies with the load, and delivery is reported against it.
    """
    event = tracker.event
    if not event.terms.is_limit:
        return event
    required = required_change(tracker, fleet)
    target_kw = event.target_kw_at(required.start_s)
    is_same = abs(required.kw - target_kw) <= _TARGET_DEADBAND_FRACTION * target_kw
    # If no change is needed until later, any target that is set for before then is out of date.
    begins_too_early = required.start_s > fleet.now_s and event.target_kw_at(required.start_s - 1)
    if is_same and not begins_too_early:
        return event
    return event.retargeted(required.kw, required.start_s, fleet.now_s)


def _withdraw_all(shares: Mapping[str, SiteShare], now_s: int) -> dict[str, SiteShare]:
    return {site: withdrawn(share, now_s) for site, share in shares.items() if not share.order.cancelled}


def _excluding_other_events(delivery: Delivery, spans: Iterable[tuple[int, int]]) -> Delivery:
    """Set the delivered energy to zero if the site was serving another event in this interval.

    The interval is kept, because it still shows that the site is reporting.
    """
    middle_s = delivery.start_s + delivery.duration_s // 2
    if any(from_s <= middle_s < until_s for from_s, until_s in spans):
        return msgspec.structs.replace(delivery, metered_kwh=delivery.baseline_kwh)
    return delivery


def _count_of_sites(count: int) -> str:
    return f"{count:,} site{'' if count == 1 else 's'}"


def _describe(tracker: Tracker, changed: Mapping[str, SiteShare]) -> str:
    """Summarise the event's orders for its log."""
    shares = {**tracker.shares, **changed}
    asked_kw = [share.kw for share in shares.values() if share.kw]
    counts = {
        "changed": len(changed),
        "silent": sum(map(tracker.is_silent, tracker.shares)),
        "falling short": sum(share.proven_kw is not None for share in shares.values()),
    }
    notes = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return f"{sum(asked_kw):,.1f} kW from {_count_of_sites(len(asked_kw))}; {notes}"
