"""Raise an alert for a day when an upload replaces many of a site's measured values.

An upload is not held, because its sender meant it. It may still be the wrong file.
"""

from collections import defaultdict

from wattshed_models.core.alerts import AlertKind
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.history.link import EngineLink
from wattshed_stream.store.history_tasks import QueuedTask

PAST_OVERWRITTEN = AlertKind(
    "past_overwritten",
    severity="info",
    advice="Past bills have changed. If that was not meant, see the site's replaced values for the old ones.",
)
#: Our choice: three hours of half-hourly values.
MIN_REPLACED_VALUES = 6


class OverwriteAlerter:
    """Watches each site that has a ``report`` task, until the task is a day old."""

    def __init__(self, link: EngineLink) -> None:
        self._link = link
        #: The tasks of each site when its alert was last considered.
        self._reported: dict[str, list[QueuedTask]] = {}

    def poll(self) -> None:
        store, now_s = self._link.store, self._link.now_s()
        tasks_by_site = defaultdict(list)
        for task in store.history_tasks.waiting(["report"]):
            tasks_by_site[task.site].append(task)
        for site, tasks in tasks_by_site.items():
            expired = [task for task in tasks if task.at_s < now_s - DAY_S]
            if len(expired) == len(tasks):
                self._link.submit([PAST_OVERWRITTEN.report(site, now_s, cause=None)])
            elif tasks != self._reported.get(site) and (cause := self._cause(site, now_s)):
                self._link.submit([PAST_OVERWRITTEN.report(site, now_s, cause)])
            if expired:
                store.history_tasks.finish(expired)
        self._reported = tasks_by_site

    def _cause(self, site: str, now_s: int) -> str | None:
        counts = self._link.store.replaced_values.count_by_uploader(site, since_s=now_s - DAY_S)
        if sum(counts.values()) < MIN_REPLACED_VALUES:
            return None
        return (
            f"{sum(counts.values()):,} measured values were replaced in a day, by {', '.join(sorted(counts))}"
        )
