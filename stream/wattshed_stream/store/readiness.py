"""The checks of ``/readyz`` that are made on the store."""

from collections import Counter
from collections.abc import Callable

from wattshed_common.runtime.clock import Clock
from wattshed_common.runtime.readiness import Problems, TimedCheck
from wattshed_stream.store import Store, StoreUnavailable

#: Results are late once a partition's newest is this old, in real seconds. Ticks give one every 10 to 40 s.
RESULTS_LATE_S = 90.0


def store_check(store: Store) -> Problems:
    return TimedCheck(lambda: [] if store.is_reachable() else ["the store is unavailable"])


def results_check(
    store: Store, now_s: Callable[[], float], tick_s: float, partitions: Callable[[], int]
) -> Problems:
    """Return a check that every partition's results are reaching the store.

    A partition that has sites reports their status at each tick, the message that gives the engine the time.
    A recent status therefore shows that the log, its worker and the writer all work. A restored store
    may also have old statuses from more ``partitions`` than there now are.
    """
    speed = now_s.speed if isinstance(now_s, Clock) else 1.0
    late_s = max(RESULTS_LATE_S * speed, 3 * tick_s)

    def check() -> list[str]:
        try:
            statuses = store.fleet.statuses()
        except StoreUnavailable:
            return []  # The store's own check reports this.
        sites: Counter[int] = Counter()
        ages_s = {}
        for status in (each for each in statuses if each.partition < partitions()):
            sites[status.partition] += status.sites
            ages_s[status.partition] = now_s() - status.at_s
        late = sorted(index for index, age_s in ages_s.items() if sites[index] and age_s > late_s)
        if not late:
            return []
        oldest_s = max(ages_s[index] for index in late)
        return [f"the newest results of partitions {late} are up to {oldest_s:.0f} s old"]

    return TimedCheck(check)
