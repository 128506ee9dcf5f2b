"""Rebuild each site whose past has changed, one at a time.

A step is sent only when the engine has answered the last. The engine's stored answer says what comes next, so
a rebuild carries on after a restart, and two API processes that both send a step do no harm.
"""

import time
from typing import Any, NamedTuple

from wattshed_common.messages.history import RebuildStatus, RebuildStep, StartRebuild
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.history.link import EngineLink
from wattshed_stream.history.rebuild_failures import RebuildFailures
from wattshed_stream.history.rebuild_steps import next_step
from wattshed_stream.store.history_tasks import REBUILD_TASKS, QueuedTask, task_row

#: A rebuild begins once the site's past has stopped changing for this long, or after the longer wait.
QUIET_S = 2.0
_MAX_WAIT_S = 600.0
_ANSWER_TIMEOUT_S = 60.0
#: On Kafka, the engine's answer can reach the store before the values that it published earlier.
_CATCH_UP_TIMEOUT_S = 120.0
_SITES_CONSIDERED = 100
#: A change can alter the charging sessions around it, and so the sums of EV charging.
_RECOUNT_MARGIN_S = DAY_S // 2


class _Waiting(NamedTuple):
    """A site in the queue. Times are on the monotonic clock."""

    newest_version: int
    since_s: float
    due_s: float


class Rebuilder:
    """Works through the store's queue of sites to rebuild."""

    def __init__(self, link: EngineLink, quiet_s: float = QUIET_S) -> None:
        self._link = link
        self._store = link.store
        self._quiet_s = quiet_s
        self._waiting: dict[str, _Waiting] = {}
        self._failures = RebuildFailures(link)

    def poll(self) -> None:
        """Rebuild the sites that are due. Call this periodically."""
        for site in self._due_sites():
            if self._link.stop.is_set():
                return
            del self._waiting[site]
            self._rebuild(site)

    def _due_sites(self) -> list[str]:
        now_s = time.monotonic()
        waiting = {}
        failing = self._failures.sites_to_leave()
        queued = self._store.history_tasks.sites_to_rebuild(_SITES_CONSIDERED + len(failing))
        for site, version in queued.items():
            if site in failing:
                continue
            seen = self._waiting.get(site)
            if seen is None or seen.newest_version != version:
                since_s = now_s if seen is None else seen.since_s
                seen = _Waiting(version, since_s, due_s=min(now_s + self._quiet_s, since_s + _MAX_WAIT_S))
            waiting[site] = seen
        self._waiting = waiting
        return [site for site, seen in waiting.items() if seen.due_s <= now_s]

    def _rebuild(self, site: str) -> None:
        """Run or resume one rebuild until it ends or the engine stops answering."""
        status = self._status(site)
        tasks = self._store.history_tasks.waiting(REBUILD_TASKS, site)
        number = status.number if status else 0
        tasks = [task for task in tasks if task.rebuild_number == number]
        if not tasks or status is None or status.state in ("abandoned", "failed"):
            number += 1
            tasks = self._store.history_tasks.claim(site, number)
            if not tasks:
                return
            status = self._send(self._start(site, number, tasks), status)
        if status and status.state == "running":
            self._wait_for_values(status)
        settings = self._store.sites.settings_history(site)
        while status and status.number == number and status.state == "running":
            status = self._send(next_step(self._store, status, settings), status)
        if status is None:
            if not self._link.stop.is_set():
                self._failures.note_failure(site, "the engine did not answer")
        elif status.state == "failed":
            self._failures.note_failure(site, "the engine could not process a step")
        elif status.number == number and status.state == "done":
            self._failures.note_success(site)
            self._store.history_tasks.finish(tasks, following=[self._recount(site, tasks)])

    def _start(self, site: str, number: int, tasks: list[QueuedTask]) -> StartRebuild:
        channel_changes_s = [task.start_s for task in tasks if task.task == "rebuild_channels"]
        return StartRebuild(
            site=site,
            number=number,
            first_s=self._store.intervals.next_start_s(site, from_s=0) or 0,
            changed_start_s=max(min(task.start_s for task in tasks), 0),
            changed_end_s=max(task.end_s for task in tasks),
            channels_from_s=min(channel_changes_s, default=None),
        )

    def _recount(self, site: str, tasks: list[QueuedTask]) -> dict[str, Any]:
        start_s = min(task.start_s for task in tasks)
        end_s = max(task.end_s for task in tasks)
        return task_row(
            task="recount",
            site=site,
            start_s=start_s - _RECOUNT_MARGIN_S,
            end_s=min(end_s + _RECOUNT_MARGIN_S, max(end_s, self._link.now_s())),
            version=max(task.version for task in tasks),
        )

    def _wait_for_values(self, status: RebuildStatus) -> None:
        """Wait until the store has the values that the live site had when the rebuild began."""
        intervals = self._store.intervals
        self._link.wait_until(
            lambda: intervals.written_until_s(status.site) >= status.last_s, _CATCH_UP_TIMEOUT_S
        )

    def _send(
        self, message: StartRebuild | RebuildStep, before: RebuildStatus | None
    ) -> RebuildStatus | None:
        """Return the engine's answer, or ``None`` if there is none or the site has been erased."""
        if self._link.stop.is_set():
            return None
        self._link.submit([message])
        is_answered = self._link.wait_until(lambda: self._status(message.site) != before, _ANSWER_TIMEOUT_S)
        return self._status(message.site) if is_answered else None

    def _status(self, site: str) -> RebuildStatus | None:
        return self._store.messages.latest(RebuildStatus, site)
