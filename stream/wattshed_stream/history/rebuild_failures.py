"""Try a rebuild that keeps failing ever less often, and raise an alert until it succeeds."""

import logging
import time
from typing import NamedTuple

from wattshed_models.core.alerts import AlertKind
from wattshed_models.core.local_time import HOUR_S
from wattshed_stream.history.link import EngineLink
from wattshed_stream.store import Store
from wattshed_stream.store.history_tasks import REBUILD_TASKS
from wattshed_stream.store.queries.alerts import AlertSearch

log = logging.getLogger(__name__)

REBUILD_FAILED = AlertKind(
    "rebuild_failed",
    severity="warning",
    advice="Its models, its group's sums and any sign or role that was dated in the past are out of date. "
    "Please report this, with the site's dead letters.",
)
_FAILURES_BEFORE_ALERT = 3
#: The wait doubles with each failure in a row.
_FIRST_WAIT_S = 60.0
_LONGEST_WAIT_S = 6.0 * HOUR_S


class _Failures(NamedTuple):
    in_a_row: int
    wait_s: float
    #: On the monotonic clock.
    retry_s: float


def has_failure_alert(store: Store, site: str) -> bool:
    return bool(store.alerts.search(AlertSearch(site=site, kind=REBUILD_FAILED.name), limit=1).items)


class RebuildFailures:
    """The sites whose last rebuild in this process failed."""

    def __init__(self, link: EngineLink) -> None:
        self._link = link
        self._by_site: dict[str, _Failures] = {}

    def sites_to_leave(self) -> set[str]:
        """Return the sites that are not to be tried again yet."""
        now_s = time.monotonic()
        return {site for site, failures in self._by_site.items() if now_s < failures.retry_s}

    def note_failure(self, site: str, reason: str) -> None:
        last = self._by_site.pop(site, None)
        if not self._link.store.history_tasks.waiting(REBUILD_TASKS, site):
            return  # The site has been erased, and an alert would create it again.
        in_a_row = last.in_a_row + 1 if last else 1
        wait_s = min(2 * last.wait_s, _LONGEST_WAIT_S) if last else _FIRST_WAIT_S
        self._by_site[site] = _Failures(in_a_row, wait_s, retry_s=time.monotonic() + wait_s)
        log.warning("a rebuild failed because %s; it will be tried again in %.0f s", reason, wait_s)
        if in_a_row >= _FAILURES_BEFORE_ALERT:
            cause = f"the site's past has not been learned in {in_a_row} tries, because {reason}"
            self._link.submit([REBUILD_FAILED.report(site, self._link.now_s(), cause)])

    def note_success(self, site: str) -> None:
        self._by_site.pop(site, None)
        if has_failure_alert(self._link.store, site):
            self._link.submit([REBUILD_FAILED.report(site, self._link.now_s(), cause=None)])
