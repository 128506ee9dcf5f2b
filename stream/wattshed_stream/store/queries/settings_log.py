"""Read the record of each edit to the settings of sites and feeders."""

from sqlalchemy import func, select

from wattshed_common.messages.settings.edits import SettingsLogEntry
from wattshed_stream.store.database import Database
from wattshed_stream.store.keys import kind_of
from wattshed_stream.store.queries.messages import MessageQueries, decode_bodies
from wattshed_stream.store.queries.paging import Page, page_of
from wattshed_stream.store.schema import site_messages


class SettingsLog:
    """The edits, which are never pruned. A site's are erased with the site."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def last_edit_times_s(self) -> dict[str, int]:
        """Return when each site's settings were last edited."""
        column = site_messages.c
        query = select(column.site, func.max(column.at_s)).where(column.kind == kind_of(SettingsLogEntry))
        with self._database.reading() as connection:
            return {row[0]: row[1] for row in connection.execute(query.group_by(column.site))}

    def search(
        self, site: str | None, feeder: str | None, span_s: tuple[int, int], limit: int, offset: int = 0
    ) -> Page[SettingsLogEntry]:
        """Return a page of the edits made within the span, newest first.

        With neither ``site`` nor ``feeder``, those of every site and feeder are listed.
        """
        start_s, end_s = span_s
        is_unfiltered = site is None and feeder is None
        entries = []
        if is_unfiltered or feeder is not None:
            entries = [
                entry
                for entry in MessageQueries(self._database).shared(SettingsLogEntry)
                if start_s <= entry.at_s < end_s and feeder in (None, entry.feeder)
            ]
        total = len(entries)
        if is_unfiltered or site is not None:
            column = site_messages.c
            query = select(column.body).where(
                column.kind == kind_of(SettingsLogEntry), column.at_s >= start_s, column.at_s < end_s
            )
            query = query if site is None else query.where(column.site == site)
            with self._database.reading() as connection:
                newest = query.order_by(column.item.desc(), column.site)
                page = page_of(connection, newest, limit=offset + limit, offset=0)
            entries += decode_bodies(SettingsLogEntry, (row.body for row in page.items))
            total += page.total
        entries.sort(key=lambda entry: (-entry.at_s, -entry.revision))
        return Page(entries[offset : offset + limit], total)
