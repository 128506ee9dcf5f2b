"""Parameters that several routes share: ids in the path, paging, a time span, and a group or feeder."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar
from urllib.parse import unquote

import msgspec
from fastapi import Depends, HTTPException, Path, Query

from wattshed_common.errors import InputError
from wattshed_common.messages.base import MAX_UNIX_SECONDS
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.api.service import ServiceDependency
from wattshed_stream.store.keys import END_OF_TIME_S
from wattshed_stream.store.queries.sites import SiteRow

T = TypeVar("T")

_TIME_FORMATS = "Unix seconds, or ISO 8601 with an offset"
_QueryId = Annotated[
    str | None,
    Query(alias="id", description="An id that a path cannot hold, such as `..`. Put `-` in the path."),
]


def path_name(segment: str, query_id: str | None = None) -> str:
    """Decode the id in a path segment.

    An id such as ``..`` cannot be put in a path, because clients would resolve it as a folder. The caller
    then writes ``-`` in the path and gives the id as ``?id=``, which arrives here as ``query_id``.
    """
    return query_id if segment == "-" and query_id is not None else unquote(segment)


async def _site_id(
    site: Annotated[str, Path(description="Percent-encoded")], query_id: _QueryId = None
) -> str:
    return path_name(site, query_id)


async def _feeder_id(
    feeder: Annotated[str, Path(description="Percent-encoded")], query_id: _QueryId = None
) -> str:
    return path_name(feeder, query_id)


SiteId = Annotated[str, Depends(_site_id)]
FeederId = Annotated[str, Depends(_feeder_id)]


def _known_site(site_id: SiteId, service: ServiceDependency) -> SiteRow:
    row = service.store.sites.get(site_id, service.now_s())
    if row is None:
        raise HTTPException(404, f"there is no site {site_id!r}")
    return row


#: The site in the path. The request gets a 404 if the store does not have it.
KnownSite = Annotated[SiteRow, Depends(_known_site)]


class Paged(msgspec.Struct, Generic[T]):
    """One page of a list."""

    items: list[T]
    #: The number of items on all pages together.
    total: int
    #: The ``offset`` of the next page, or null on the last.
    next_offset: int | None


@dataclass
class _Paging:
    limit: Annotated[int, Query(ge=1, le=1000)] = 100
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0

    def page(self, items: list[T], total: int) -> Paged[T]:
        """Wrap items that the store has already limited to this page."""
        end = self.offset + self.limit
        return Paged(items, total, end if end < total else None)

    def cut(self, everything: Sequence[T]) -> Paged[T]:
        """Return this page of a complete list."""
        return self.page(list(everything[self.offset : self.offset + self.limit]), len(everything))


Paging = Annotated[_Paging, Depends()]


@dataclass(frozen=True)
class _FleetFilter:
    """The query parameters that select a group or a feeder. With neither, the whole fleet is selected."""

    group: str | None = None
    feeder: str | None = None


FleetFilter = Annotated[_FleetFilter, Depends()]


def parse_time_s(text: str, name: str) -> int:
    """Parse the query parameter ``name`` into Unix seconds."""
    # A plus sign that was not encoded arrives as a space.
    repaired = re.sub(r"(?<=\d) (?=\d\d:?\d\d$)", "+", text) if "T" in text else text
    try:
        if repaired.isdecimal():
            time_s = int(repaired)
        else:
            moment = dt.datetime.fromisoformat(repaired)
            if moment.tzinfo is None:
                raise ValueError
            time_s = int(moment.timestamp())
    except (ValueError, OverflowError):
        raise InputError(
            f"{name}: expected {_TIME_FORMATS} such as 2024-07-01T00:00+10:00, not {text!r}"
        ) from None
    if not 0 <= time_s <= MAX_UNIX_SECONDS:
        raise InputError(f"{name}: {text} is not between the years 1970 and 2200; is it in milliseconds?")
    return time_s


@dataclass
class _Span:
    start: Annotated[str | None, Query(description=_TIME_FORMATS)] = None
    end: Annotated[str | None, Query(description=f"{_TIME_FORMATS}; not included")] = None

    def whole(self) -> tuple[int, int]:
        """Return the start and end in Unix seconds, with no limit on a side that was not given."""
        start_s = 0 if self.start is None else parse_time_s(self.start, "start")
        end_s = END_OF_TIME_S if self.end is None else parse_time_s(self.end, "end")
        if end_s <= start_s:
            raise InputError("end: must be after start")
        return start_s, end_s

    def bounded(self, default_end_s: int, default_days: int, max_days: int) -> tuple[int, int]:
        """Return the start and end in Unix seconds, with defaults, and refuse a span over ``max_days``."""
        start_s, end_s = self.whole()
        if self.end is None:
            end_s = max(default_end_s, start_s + 1)
        if self.start is None:
            start_s = end_s - default_days * DAY_S
        if end_s - start_s > max_days * DAY_S:
            raise InputError(f"start: at most {max_days} days before end; ask in parts, or use a CSV export")
        return start_s, end_s


Span = Annotated[_Span, Depends()]
