"""How far a site's models have got with learning the changes to its past."""

from typing import Literal

import msgspec

from wattshed_common.messages.history import RebuildStatus
from wattshed_stream.history.rebuild_failures import has_failure_alert
from wattshed_stream.store import Store
from wattshed_stream.store.history_tasks import REBUILD_TASKS


class RebuildProgress(msgspec.Struct):
    """Whether a site's models have learned every change to its past."""

    state: Literal["up_to_date", "waiting", "running", "failed"]
    #: While it runs, the time in the site's history that the rebuild has reached, and its share of the whole.
    reached_s: int | None = None
    fraction: float | None = None


def rebuild_progress(store: Store, site: str) -> RebuildProgress:
    tasks = store.history_tasks.waiting(REBUILD_TASKS, site)
    if not tasks:
        return RebuildProgress("up_to_date")
    if has_failure_alert(store, site):
        return RebuildProgress("failed")
    status = store.messages.latest(RebuildStatus, site)
    if (
        status is None
        or status.state != "running"
        or all(task.rebuild_number != status.number for task in tasks)
    ):
        return RebuildProgress("waiting")
    fraction = (status.reached_s - status.first_s) / max(status.last_s - status.first_s, 1)
    return RebuildProgress("running", status.reached_s, fraction=min(max(fraction, 0.0), 1.0))
