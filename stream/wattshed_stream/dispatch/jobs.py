"""Background jobs that run the coordinator and settle finished events."""

import time
from collections.abc import Callable

from prometheus_client import CollectorRegistry

from wattshed_common.runtime.thread_group import ThreadGroup
from wattshed_models.core.local_time import DAY_S
from wattshed_models.dispatch.history import REBOUND_S
from wattshed_stream.dispatch.coordinator import ACTOR, Coordinator, Submit
from wattshed_stream.dispatch.event_service import EventService
from wattshed_stream.dispatch.metrics import DispatchCollector
from wattshed_stream.store import Store

_POLL_EVERY_S = 0.25
#: Work that fails is tried again this many times in each period.
_RETRIES_PER_PERIOD = 6
_STEP_EVERY_S = 60
#: Jobs run half a minute into their period, so that readings for the interval just ended have arrived.
_STEP_OFFSET_S = 30
_SETTLE_EVERY_S = 300
#: An event is settled after its rebound period, in which devices make up the energy that they deferred, and
#: another half hour for late readings.
_SETTLE_AFTER_S = REBOUND_S + 1800
#: An event that is still unsettled after this long is left for an operator to settle.
_SETTLE_WITHIN_S = 31 * DAY_S


def start_dispatch(
    threads: ThreadGroup,
    store: Store,
    submit: Submit,
    now_s: Callable[[], float],
    registry: CollectorRegistry,
) -> None:
    """Start the coordinator and settlement jobs, and register the dispatch metrics."""
    coordinator = Coordinator(store, submit)
    registry.register(DispatchCollector(coordinator, now_s))
    threads.repeat("dispatch", _POLL_EVERY_S, _once_per_period(_STEP_EVERY_S, now_s, coordinator.step))
    settle = _once_per_period(_SETTLE_EVERY_S, now_s, lambda at_s: settle_finished(coordinator, at_s))
    threads.repeat("settlement", _POLL_EVERY_S, settle)


def settle_finished(coordinator: Coordinator, now_s: int) -> None:
    """Settle each event that ended at least ``_SETTLE_AFTER_S`` ago.

    An event that was settled before that wait was over is settled once more.
    """
    for event, _ in coordinator.records.overlapping(now_s - _SETTLE_WITHIN_S, now_s):
        due_s = event.end_s + _SETTLE_AFTER_S
        if event.has_run and (event.settled_s or 0) < due_s <= now_s:
            EventService(coordinator).settle(event.id, ACTOR, now_s)


def _once_per_period(
    period_s: int, now_s: Callable[[], float], work: Callable[[int], None]
) -> Callable[[], None]:
    """Return a function to poll, which runs ``work`` once in each period of the service's clock.

    Work that fails is tried again within the period, and until then each poll raises its error.
    """
    last_period = None
    failure: Exception | None = None
    failed_s = 0.0

    def when_due() -> None:
        nonlocal last_period, failure, failed_s
        if failure and time.monotonic() - failed_s < period_s / _RETRIES_PER_PERIOD:
            raise failure.with_traceback(None)
        at_s = int(now_s())
        period = (at_s - _STEP_OFFSET_S) // period_s
        if period != last_period:
            try:
                work(at_s)
            except Exception as error:
                failure, failed_s = error, time.monotonic()
                raise
            last_period, failure = period, None

    return when_due
