"""Parameters that several routes share: names in the path, paging, a time span, a part of the fleet."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar
from urllib.parse import unquote

import msgspec
from fastapi import Depends, HTTPException, Path, Query

from wattshed_common.errors import InputError
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.api.service import TheService
from wattshed_stream.store.messages import END_OF_TIME_S
from wattshed_stream.store.sites import SiteRow

T = TypeVar("T")

_LAST_TIME_S = 7_258_118_400
_TIME = "Unix seconds, or ISO 8601 with an offset"
_OtherName = Annotated[
    str | None,
    Query(alias="id", description="With `-` in the path: a name that a URL cannot hold, such as `..`"),
]


def path_name(segment: str, other_name: str | None = None) -> str:
    """The name in a segment of the path, where slashes and percent signs are still encoded."""
    return other_name if segment == "-" and other_name is not None else unquote(segment)


async def _site_id(
    site: Annotated[str, Path(description="Percent-encoded")], other: _OtherName = None
) -> str:
    return path_name(site, other)


async def _feeder_id(
    feeder: Annotated[str, Path(description="Percent-encoded")], other: _OtherName = None
) -> str:
    return path_name(feeder, other)


SiteId = Annotated[str, Depends(_site_id)]
FeederId = Annotated[str, Depends(_feeder_id)]


def _known_site(site_id: SiteId, service: TheService) -> SiteRow:
    if (row := service.store.sites.get(site_id, service.now_s())) is None:
        raise HTTPException(404, f"there is no site {site_id!r}")
    return row


KnownSite = Annotated[SiteRow, Depends(_known_site)]


class Paged(msgspec.Struct, Generic[T]):
    items: list[T]
    #: On all pages together.
    total: int
    #: The ``offset`` of the next page, or null on the last.
    next_offset: int | None


@dataclass
class _Paging:
    limit: Annotated[int, Query(ge=1, le=1000)] = 100
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0

    def page(self, items: list[T], total: int) -> Paged[T]:
        end = self.offset + self.limit
        return Paged(items, total, end if end < total else None)

    def cut(self, everything: Sequence[T]) -> Paged[T]:
        return self.page(list(everything[self.offset : self.offset + self.limit]), len(everything))


Paging = Annotated[_Paging, Depends()]


@dataclass(frozen=True)
class _FleetPart:
    """All of the fleet, unless a group or a feeder is named."""

    group: str | None = None
    feeder: str | None = None


FleetPart = Annotated[_FleetPart, Depends()]


def parse_time_s(text: str, name: str) -> int:
    # A plus sign that was not encoded arrives as a space.
    spelled = re.sub(r"(?<=\d) (?=\d\d:?\d\d$)", "+", text) if "T" in text else text
    try:
        if spelled.isdecimal():
            time_s = int(spelled)
        elif (moment := dt.datetime.fromisoformat(spelled)).tzinfo is not None:
            time_s = int(moment.timestamp())
        else:
            raise ValueError
    except (ValueError, OverflowError):
        raise InputError(f"{name}: expected {_TIME} such as 2024-07-01T00:00+10:00, not {text!r}") from None
    if not 0 <= time_s <= _LAST_TIME_S:
        raise InputError(f"{name}: {text} is not between the years 1970 and 2200; is it in milliseconds?")
    return time_s


@dataclass
class _Span:
    start: Annotated[str | None, Query(description=_TIME)] = None
    end: Annotated[str | None, Query(description=f"{_TIME}; not included")] = None

    def whole(self) -> tuple[int, int]:
        """An end that is not given is open."""
        start_s = 0 if self.start is None else parse_time_s(self.start, "start")
        end_s = END_OF_TIME_S if self.end is None else parse_time_s(self.end, "end")
        if end_s <= start_s:
            raise InputError("end: must be after start")
        return start_s, end_s

    def bounded(self, default_end_s: int, default_days: int, most_days: int) -> tuple[int, int]:
        start_s, end_s = self.whole()
        if self.end is None:
            end_s = max(default_end_s, start_s + 1)
        if self.start is None:
            start_s = end_s - default_days * DAY_S
        if end_s - start_s > most_days * DAY_S:
            raise InputError(f"start: at most {most_days} days before end; ask in parts, or use a CSV export")
        return start_s, end_s


Span = Annotated[_Span, Depends()]
