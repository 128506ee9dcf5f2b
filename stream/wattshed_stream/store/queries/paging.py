"""Read one page of a query's rows, with the total count."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from sqlalchemy import Connection, Row, Select, func, select

T = TypeVar("T")


@dataclass(frozen=True)
class Page(Generic[T]):
    """Some of a query's results."""

    items: list[T]
    #: The number of results on all pages together.
    total: int


def page_of(connection: Connection, query: Select, limit: int | None, offset: int) -> Page[Row]:
    """Run the query for up to ``limit`` rows, after skipping ``offset`` of them."""
    rows = list(connection.execute(query.limit(limit).offset(offset)))
    is_past_the_end = offset > 0 and not rows
    is_last_page = limit is None or len(rows) < limit
    if is_last_page and not is_past_the_end:
        # The total is already known, which saves a second query.
        return Page(rows, offset + len(rows))
    total = connection.scalar(select(func.count()).select_from(query.order_by(None).subquery()))
    return Page(rows, total or 0)
