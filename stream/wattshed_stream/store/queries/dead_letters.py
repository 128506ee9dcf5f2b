"""Find dead letters, which are rejected messages, and record that they have been replayed."""

from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
from sqlalchemy import select, update

from wattshed_common.messages.readings import DeadLetter
from wattshed_stream.store.database import SITES_PER_QUERY, Database
from wattshed_stream.store.queries.paging import Page, page_of
from wattshed_stream.store.schema import dead_letters


class DeadLetterRow(DeadLetter, frozen=True, tag="dead_letter"):
    """A rejected message, with its id and whether an operator has sent it again."""

    id: str = ""
    replayed_s: int | None = None
    replayed_by: str | None = None


@dataclass(frozen=True)
class DeadLetterSearch:
    """Filters for a list of dead letters. ``None`` matches any value."""

    site: str | None = None
    cause: str | None = None
    ids: Sequence[str] | None = None
    is_replayed: bool | None = None


class DeadLetterQueries:
    """Searches and marks dead letters."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def search(
        self, search: DeadLetterSearch, limit: int | None = None, offset: int = 0
    ) -> Page[DeadLetterRow]:
        """Return a page of dead letters, newest first."""
        column = dead_letters.c
        query = select(dead_letters).order_by(column.at_s.desc(), column.id)
        if search.site is not None:
            query = query.where(column.site == search.site)
        if search.cause is not None:
            # Quotes within a JSON string are escaped, so nothing in a payload can match this.
            field = f'"cause":{msgspec.json.encode(search.cause).decode()}'
            query = query.where(column.body.contains(field, autoescape=True))
        if search.ids is not None:
            query = query.where(column.id.in_(search.ids))
        if search.is_replayed is not None:
            query = query.where(column.replayed_s.is_not(None) == search.is_replayed)
        with self._database.reading() as connection:
            page = page_of(connection, query, limit, offset)
        letters = [
            msgspec.structs.replace(
                msgspec.json.decode(row.body, type=DeadLetterRow),
                id=row.id,
                replayed_s=row.replayed_s,
                replayed_by=row.replayed_by,
            )
            for row in page.items
        ]
        return Page(letters, page.total)

    def mark_replayed(self, ids: Sequence[str], actor: str, at_s: int) -> None:
        with self._database.writing() as connection:
            for first in range(0, len(ids), SITES_PER_QUERY):
                is_wanted = dead_letters.c.id.in_(ids[first : first + SITES_PER_QUERY])
                connection.execute(
                    update(dead_letters).where(is_wanted).values(replayed_s=at_s, replayed_by=actor)
                )
