"""An event against its target, as the API and the metrics show it."""

import msgspec
import numpy as np

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.events import SLOT_S, STEP_S, Event
from wattshed_stream.dispatch.coordinator import Coordinator

_LATELY_STEPS = 3


class EventProgress(msgspec.Struct, frozen=True):
    """Power is in the event's direction, against the sites' own plans with no order."""

    #: What is ordered now, and from how many sites.
    ordered_kw: float
    sites: int
    silent_sites: int
    short_sites: int
    #: Means of the last quarter of an hour that has been reported; ``None`` before there is one.
    target_kw: float | None
    delivered_kw: float | None
    shortfall_kw: float | None
    delivered_kwh: float
    #: For each five minutes of the event. A limit's target is the change that was needed to keep it.
    starts_s: list[int]
    targets_kw: list[float]
    deliveries_kw: list[float | None]
    #: For a limit: the net import of its sites in each half hour so far.
    load_starts_s: list[int] = []
    loads_kw: list[float] = []


def progress_of(coordinator: Coordinator, event: Event, now_s: int) -> EventProgress:
    tracker = coordinator.tracker(event, now_s)
    starts_s = list(range(event.start_s, event.end_s, STEP_S)) if event.has_run else []
    targets_kw = [event.target_kw_at(start_s + STEP_S // 2) for start_s in starts_s]
    delivered_kw = tracker.power_kw()[1] if event.has_run else []
    target_kw = lately_kw = shortfall_kw = None
    if delivered_kw:
        lately = slice(max(len(delivered_kw) - _LATELY_STEPS, 0), len(delivered_kw))
        target_kw, lately_kw = float(np.mean(targets_kw[lately])), float(np.mean(delivered_kw[lately]))
        shortfall_kw = max(target_kw - lately_kw, 0.0)
    loads, terms = [], event.terms
    if terms.is_limit:
        first_s = event.start_s - event.start_s % SLOT_S
        loads = coordinator.store.fleet.loads(
            first_s, min(event.end_s, now_s - SLOT_S), terms.group, terms.feeder
        )
    shares = tracker.shares.values()
    return EventProgress(
        sum((share.kw for share in shares), 0.0),
        sum(share.kw > 0 for share in shares),
        sum(map(tracker.is_silent, tracker.shares)) if event.has_run else 0,
        sum(share.proven_kw is not None for share in shares),
        target_kw,
        lately_kw,
        shortfall_kw,
        sum(delivered_kw) * STEP_S / HOUR_S,
        starts_s,
        targets_kw,
        [*delivered_kw, *[None] * (len(starts_s) - len(delivered_kw))],
        [row.start_s for row in loads],
        [row.grid_kwh * HOUR_S / row.duration_s for row in loads],
    )
