"""An event's delivery compared with its target, as the API and the metrics report it."""

import msgspec
import numpy as np

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.events import SLOT_S, STEP_S, Event
from wattshed_stream.dispatch.coordinator import Coordinator

#: The number of five-minute steps over which the latest delivery is averaged.
_RECENT_STEPS = 3


class EventProgress(msgspec.Struct, frozen=True):
    """An event's progress.

    An order is one site's share of the event, and a site's baseline is what it planned to draw without an
    order. Power is the change from the baselines, and is positive in the direction that the event asks for.
    """

    #: The total power now ordered, and the number of sites that it is ordered from.
    ordered_kw: float
    sites: int
    #: The numbers of sites that have stopped reporting, and that are delivering less than ordered.
    silent_sites: int
    short_sites: int
    #: Means over the latest quarter of an hour with readings. They are null until there are readings.
    target_kw: float | None
    delivered_kw: float | None
    shortfall_kw: float | None
    delivered_kwh: float
    #: Series with five-minute steps. For an import or export limit, the target is the change needed.
    starts_s: list[int]
    targets_kw: list[float]
    deliveries_kw: list[float | None]
    #: For a limit event, the net import of its sites in each half hour so far.
    load_starts_s: list[int] = []
    loads_kw: list[float] = []


def progress_of(coordinator: Coordinator, event: Event, now_s: int) -> EventProgress:
    """Work out an event's progress from the deliveries in the store."""
    tracker = coordinator.tracker(event, now_s)
    starts_s = list(range(event.start_s, event.end_s, STEP_S)) if event.has_run else []
    targets_kw = [event.target_kw_at(start_s + STEP_S // 2) for start_s in starts_s]
    delivered_kw = tracker.power_kw()[1] if event.has_run else []
    target_kw = recent_kw = shortfall_kw = None
    if delivered_kw:
        recent = slice(max(len(delivered_kw) - _RECENT_STEPS, 0), len(delivered_kw))
        target_kw = float(np.mean(targets_kw[recent]))
        recent_kw = float(np.mean(delivered_kw[recent]))
        shortfall_kw = max(target_kw - recent_kw, 0.0)
    loads = []
    terms = event.terms
    if terms.is_limit:
        # Fleet load is stored by half hour (SLOT_S). Take the half hours that have finished, starting with
        # the one in which the event began.
        first_s = event.start_s - event.start_s % SLOT_S
        loads = coordinator.store.fleet.loads(
            first_s, min(event.end_s, now_s - SLOT_S), terms.group, terms.feeder
        )
    not_yet_reported = [None] * (len(starts_s) - len(delivered_kw))
    shares = tracker.shares.values()
    return EventProgress(
        ordered_kw=sum((share.kw for share in shares), 0.0),
        sites=sum(share.kw > 0 for share in shares),
        silent_sites=sum(map(tracker.is_silent, tracker.shares)) if event.has_run else 0,
        short_sites=sum(share.proven_kw is not None for share in shares),
        target_kw=target_kw,
        delivered_kw=recent_kw,
        shortfall_kw=shortfall_kw,
        delivered_kwh=sum(delivered_kw) * STEP_S / HOUR_S,
        starts_s=starts_s,
        targets_kw=targets_kw,
        deliveries_kw=[*delivered_kw, *not_yet_reported],
        load_starts_s=[row.start_s for row in loads],
        loads_kw=[row.grid_kwh * HOUR_S / row.duration_s for row in loads],
    )
