"""Read a site's interval values, with no span counted twice."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, select

from wattshed_common.messages.base import Quality, Role
from wattshed_common.messages.readings import Interval
from wattshed_models.core.history.interval_buffer import LONGEST_INTERVAL_S
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.overlaps import overlapped_spans
from wattshed_stream.store.database import Database
from wattshed_stream.store.keys import (
    END_OF_TIME_S,
    QUALITY_RANKS,
    WITHDRAWN_RANK,
    is_rolled_up,
    quality_of_rank,
)
from wattshed_stream.store.schema import intervals

#: The longest interval is a 25-hour day. A query looks back this far for values that reach into its span.
MAX_INTERVAL_S = DAY_S + 3600
_CHUNK_S = 31 * DAY_S
#: Enough rows to find the latest end, where channels differ in length.
_LAST_ROWS = 200
_IS_NOT_WITHDRAWN = intervals.c.rank != WITHDRAWN_RANK


class StoredValue(NamedTuple):
    """One channel's energy in one interval. ``kwh`` is ``None`` if the quality is ``missing``."""

    channel: str
    role: Role
    start_s: int
    duration_s: int
    kwh: float | None
    quality: Quality


class MeasuredIntervals(NamedTuple):
    """A span's values, and whether the store has merged any of them from shorter ones."""

    intervals: list[Interval]
    is_rolled_up: bool


def stored_rows(connection: Connection, site: str, start_s: int, end_s: int) -> Sequence[Row]:
    """Return a site's rows that start within the span, in time order.

    The columns are ``channel``, ``role``, ``start_s``, ``duration_s``, ``kwh``, ``rank``, ``version`` and
    ``sign``. A higher rank is a better quality, and a higher version is newer.
    """
    column = intervals.c
    query = (
        select(*column["channel", "role", "start_s", "duration_s", "kwh", "rank", "version", "sign"])
        .where(column.site == site, column.start_s >= start_s, column.start_s < end_s, _IS_NOT_WITHDRAWN)
        .order_by(column.start_s, column.channel)
    )
    return connection.execute(query).all()


def without_overlaps(rows: Sequence[Row]) -> Sequence[Row]:
    """Where values of one channel overlap, keep the one of best quality, and then the newest.

    Resolving overlaps on reading makes the result independent of the order of writing.
    """
    end_s: dict[str, int] = {}
    overlapping = set()
    for channel, _, start_s, duration_s, *_ in rows:
        if start_s < end_s.get(channel, 0):
            overlapping.add(channel)
        end_s[channel] = start_s + duration_s
    if not overlapping:
        return rows
    best_first = sorted(rows, key=lambda row: (-row.rank, -row.version, row.start_s))
    superseded = {
        (channel, start_s)
        for channel in overlapping
        for start_s, _ in overlapped_spans(
            (row.start_s, row.start_s + row.duration_s) for row in best_first if row.channel == channel
        )
    }
    return [row for row in rows if (row.channel, row.start_s) not in superseded]


def as_intervals(site: str, rows: Iterable[Row]) -> list[Interval]:
    """Group rows that ``stored_rows`` gave into one message for each start and duration, in time order."""
    by_span = defaultdict(list)
    for row in rows:
        by_span[row.start_s, row.duration_s].append(row)
    messages = []
    for (start_s, duration_s), same_span in sorted(by_span.items()):
        qualities = tuple(quality_of_rank(row.rank) for row in same_span)
        signs = tuple(row.sign or 1 for row in same_span)
        message = Interval(
            site=site,
            start_s=start_s,
            duration_s=duration_s,
            channels=tuple(row.channel for row in same_span),
            roles=tuple(row.role for row in same_span),
            kwh=tuple(row.kwh for row in same_span),
            qualities=() if set(qualities) == {"actual"} else qualities,
            signs=signs if -1 in signs else (),
        )
        messages.append(message)
    return messages


def _values(rows: Iterable[Any], start_s: int, end_s: int) -> list[StoredValue]:
    return [
        StoredValue(
            channel=channel,
            role=role,
            start_s=at_s,
            duration_s=duration_s,
            kwh=kwh,
            quality=quality_of_rank(rank),
        )
        for channel, role, at_s, duration_s, kwh, rank, *_ in rows
        if start_s <= at_s < end_s
    ]


class IntervalQueries:
    """Reads one site's interval values."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def rows(self, site: str, start_s: int = 0, end_s: int = END_OF_TIME_S) -> list[StoredValue]:
        """Return the values that start within the span, sorted by time and then channel."""
        with self._database.reading() as connection:
            rows = stored_rows(
                connection=connection,
                site=site,
                start_s=start_s - MAX_INTERVAL_S,
                end_s=end_s + MAX_INTERVAL_S,
            )
        return _values(without_overlaps(rows), start_s, end_s)

    def chunks(self, site: str, start_s: int = 0, end_s: int = END_OF_TIME_S) -> Iterator[list[StoredValue]]:
        """Yield the same values as ``rows`` a month at a time, without holding a connection in between."""
        span = self.span(site)
        if span is None:
            return
        first_s, last_end_s = span
        end_s = min(end_s, last_end_s)
        for chunk_s in range(max(start_s, first_s), end_s, _CHUNK_S):
            yield self.rows(site, chunk_s, min(chunk_s + _CHUNK_S, end_s))

    def span(self, site: str) -> tuple[int, int] | None:
        """Return the start of the site's first value and the end of its last, or ``None`` if it has none."""
        column = intervals.c
        first_s = self.next_start_s(site, from_s=0)
        last = select(column.start_s + column.duration_s).where(column.site == site, _IS_NOT_WITHDRAWN)
        with self._database.reading() as connection:
            end_s = connection.scalar(last.order_by(column.start_s.desc()).limit(1))
        return None if first_s is None or end_s is None else (first_s, end_s)

    def next_start_s(self, site: str, from_s: int, skipping: int = 0) -> int | None:
        """Return the start of the site's first value from a time on, or of the one ``skipping`` after it."""
        column = intervals.c
        query = select(column.start_s).where(column.site == site, column.start_s >= from_s, _IS_NOT_WITHDRAWN)
        with self._database.reading() as connection:
            return connection.scalar(query.order_by(column.start_s).limit(1).offset(skipping))

    def written_until_s(self, site: str) -> int:
        """Return the end of the site's last row, even if it has been withdrawn, or 0 if it has none."""
        column = intervals.c
        query = select(column.start_s + column.duration_s).where(column.site == site)
        with self._database.reading() as connection:
            return max(connection.scalars(query.order_by(column.start_s.desc()).limit(_LAST_ROWS)), default=0)

    def measured(self, site: str, start_s: int, end_s: int) -> MeasuredIntervals:
        """Return the measured and estimated values that start within the span."""
        with self._database.reading() as connection:
            rows = stored_rows(connection, site, start_s - LONGEST_INTERVAL_S, end_s + LONGEST_INTERVAL_S)
        rows = [
            row
            for row in without_overlaps(rows)
            if start_s <= row.start_s < end_s and row.rank >= QUALITY_RANKS["estimated"]
        ]
        return MeasuredIntervals(as_intervals(site, rows), any(is_rolled_up(row.rank) for row in rows))

    def every_row(
        self, site: str, start_s: int, end_s: int, channels: Sequence[str] | None, limit: int
    ) -> Sequence[Row]:
        """Return the rows that start within the span in time order, with any that an overlap hides."""
        column = intervals.c
        query = select(intervals).where(
            column.site == site, column.start_s >= start_s, column.start_s < end_s, _IS_NOT_WITHDRAWN
        )
        if channels is not None:
            query = query.where(column.channel.in_(channels))
        with self._database.reading() as connection:
            return connection.execute(query.order_by(column.start_s, column.channel).limit(limit)).all()
