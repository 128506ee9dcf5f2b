"""Run the coordinator, and settle what is over, beside the API."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry

from wattshed_common.runtime.thread_group import ThreadGroup
from wattshed_models.core.local_time import DAY_S
from wattshed_models.dispatch.history import REBOUND_S
from wattshed_stream.dispatch.coordinator import ACTOR, Coordinator, Submit
from wattshed_stream.dispatch.event_service import EventService
from wattshed_stream.dispatch.metrics import DispatchCollector
from wattshed_stream.store import Store

_LOOK_EVERY_S = 0.25
#: Half a minute past, so that the readings of the five minutes just ended are in.
_STEP_EVERY_S, _STEP_AT_S = 60, 30
_SETTLE_EVERY_S = 300
#: After the rebound, for late readings. What has gone unsettled for a month is left to an operator.
_SETTLE_AFTER_S, _SETTLE_WITHIN_S = REBOUND_S + 1800, 31 * DAY_S


def start_dispatch(
    crew: ThreadGroup, store: Store, submit: Submit, now_s: Callable[[], float], registry: CollectorRegistry
) -> None:
    coordinator = Coordinator(store, submit)
    registry.register(DispatchCollector(coordinator, now_s))
    crew.repeat("dispatch", _LOOK_EVERY_S, _once_each(_STEP_EVERY_S, now_s, coordinator.step))
    settle = _once_each(_SETTLE_EVERY_S, now_s, lambda at_s: settle_finished(coordinator, at_s))
    crew.repeat("settlement", _LOOK_EVERY_S, settle)


def settle_finished(coordinator: Coordinator, now_s: int) -> None:
    """Each event once its rebound has been metered, unless someone has settled it since then."""
    for event, _ in coordinator.records.overlapping(now_s - _SETTLE_WITHIN_S, now_s):
        due_s = event.end_s + _SETTLE_AFTER_S
        if event.has_run and (event.settled_s or 0) < due_s <= now_s:
            EventService(coordinator).settle(event.id, ACTOR, now_s)


def _once_each(period_s: int, now_s: Callable[[], float], work: Callable[[int], None]) -> Callable[[], None]:
    """By the service's clock, which may run fast."""
    last = None

    def when_due() -> None:
        nonlocal last
        at_s = int(now_s())
        if (period := (at_s - _STEP_AT_S) // period_s) != last:
            last = period
            work(at_s)

    return when_due
