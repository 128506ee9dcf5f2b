"""Schedule each site's timer checks, so that a tick costs time only for the sites that may have changed.

The schedule is not saved. It is rebuilt after a restore and then checks every site, which is safe
because a check that was not needed changes nothing.

A tick is the periodic message that gives the engine the time.
"""

from collections.abc import Callable, Collection, Iterable

import numpy as np

from wattshed_common.messages.wire import Output
from wattshed_stream.engine.group_status import GroupStatusTable
from wattshed_stream.engine.pipeline import SitePipeline
from wattshed_stream.engine.site_state import EngineSite

#: Takes the ids of the sites that a tick is due for, and yields those that are to have it, one at a time.
SiteFilter = Callable[[Iterable[str]], Iterable[str]]


class TickScheduler:
    """The time at which each site next needs a check.

    It must be rebuilt when a site is added, erased or given new settings, or when the time goes back.
    """

    def __init__(self, sites: Iterable[EngineSite], pipeline: SitePipeline) -> None:
        self.groups = GroupStatusTable(sites)
        self._pipeline = pipeline
        self._row_by_site = {site.id: row for row, site in enumerate(self.groups.sites)}
        #: When each site next needs a check, in the order of the table's rows.
        self._due_s = np.zeros(len(self.groups.sites), np.int64)

    def tick_due_sites(
        self, now_s: int, active_sites: Collection[str], out: list[Output], only: SiteFilter | None = None
    ) -> None:
        """Check the sites whose timers have expired, and those that had a message since the last tick."""
        active_rows = [self._row_by_site[site] for site in active_sites if site in self._row_by_site]
        self._due_s[active_rows] = 0
        due_rows = np.flatnonzero(self._due_s <= now_s).tolist()
        if not due_rows:
            return
        sites = self.groups.sites
        rows = (
            (self._row_by_site[site] for site in only(sites[row].id for row in due_rows))
            if only
            else due_rows
        )
        for row in rows:
            self._due_s[row] = self._pipeline.on_tick(sites[row], now_s, out)
        self.groups.refresh(due_rows, now_s)
