"""A site's recent values, by interval and channel, kept for as long as late readings may change them."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from wattshed_common.messages.base import Role
from wattshed_models.core.end_uses import SignedChannels
from wattshed_models.core.history.channels import Channel, channel_terms, zero_spans
from wattshed_models.core.history.coverage import Coverage, MeasuredRun
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import END_USES, SiteInterval
from wattshed_models.core.state import Floats, State, interned

#: The interval lengths that are analysed. Others are stored and billed, but no model sees them.
SHORTEST_INTERVAL_S = 60
LONGEST_INTERVAL_S = HOUR_S
#: Marks a value that exists but must train no model, such as a meter provider's estimate.
#: NaN marks a value that does not exist.
UNTRUSTED = math.inf


class BinnedEnergy(NamedTuple):
    """Arrays with a row for each channel and a column for each bin."""

    kwh: Floats
    #: How many seconds of the bin have a value.
    covered_s: Floats


class IntervalBuffer(State):
    """A table of kWh with a row for each interval and a column for each channel.

    Rows are in order of start and then duration. Channels may differ in step, so rows may overlap,
    but the values of one channel never do.
    """

    channels: list[Channel] = []
    #: The start and the length of each row's interval, as 64-bit and 16-bit integers.
    starts_s: array = msgspec.field(default_factory=lambda: array("q"))
    durations_s: array = msgspec.field(default_factory=lambda: array("H"))
    #: The table, row after row. Single precision is enough, because bills do not come from here.
    values: array = msgspec.field(default_factory=lambda: array("f"))
    #: The days before this time are closed: the models have learned them, and their rows are gone.
    closed_until_s: int = 0
    #: What was measured outside the table: on closed days, or at a step that is not analysed.
    coverage: Coverage = msgspec.field(default_factory=Coverage)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return interned(tuple(channel.name for channel in self.channels))

    @cached_property
    def roles(self) -> tuple[Role, ...]:
        return interned(tuple(channel.role for channel in self.channels))

    @cached_property
    def end_uses(self) -> dict[str, SignedChannels]:
        """The columns that add up to each end use that the site meters."""
        return channel_terms(self.channels)

    @cached_property
    def _columns_by_field(self) -> tuple[tuple[int, SignedChannels], ...]:
        """The same as ``end_uses``, but with each use named by its index in ``END_USES``."""
        metered = self.end_uses
        return interned(tuple((field, metered[use]) for field, use in enumerate(END_USES) if use in metered))

    @property
    def has_grid(self) -> bool:
        """Whether the channels give the site's net import, which most models need."""
        return "grid" in self.end_uses

    @property
    def listed_until_s(self) -> int:
        """End of the newest reading, on any channel."""
        return max(channel.listed_until_s for channel in self.channels)

    # Writing

    def ensure_column(self, name: str, role: Role, start_s: int, step_s: int) -> int:
        """The channel's column, which is added if the channel is new. Its role is brought up to date."""
        if name not in self.names:
            added = Channel(
                name=name,
                role=role,
                first_s=start_s,
                step_s=step_s,
                filled_until_s=start_s,
                listed_until_s=start_s,
                has_value=False,
            )
            empty_column = np.full(len(self.starts_s), np.nan)
            self._replace_table([*self.channels, added], np.column_stack([self._table(), empty_column]))
        column = self.names.index(name)
        if self.roles[column] != role:
            self.channels[column].role = role
            self._replace_table(self.channels, self._table())
        return column

    def ensure_row(self, start_s: int, duration_s: int) -> int:
        """The interval's row, which is added empty if there is none."""
        row = bisect_left(self.starts_s, start_s)
        while row < len(self.starts_s) and self.starts_s[row] == start_s:
            if self.durations_s[row] == duration_s:
                return row
            if self.durations_s[row] > duration_s:
                break
            row += 1
        width = len(self.channels)
        self.starts_s.insert(row, start_s)
        self.durations_s.insert(row, duration_s)
        self.values[row * width : row * width] = array("f", [math.nan] * width)
        return row

    def append(self, start_s: int, duration_s: int, kwh: Sequence[float]) -> list[float]:
        """Add a complete row after every other, and return its values in the precision stored."""
        self.starts_s.append(start_s)
        self.durations_s.append(duration_s)
        row_kwh = array("f", kwh)
        self.values += row_kwh
        end_s = start_s + duration_s
        for channel in self.channels:
            channel.filled_until_s = channel.listed_until_s = end_s
            channel.step_s = duration_s
        return row_kwh.tolist()

    def put(
        self, column: int, start_s: int, duration_s: int, kwh: float
    ) -> Literal["stored", "repeat", "overlap"]:
        """Store one channel's value for an interval, which need not be the newest.

        A measurement replaces the value held for the same interval, and any ``UNTRUSTED`` value that it
        overlaps. An ``UNTRUSTED`` value never replaces a measurement.
        """
        width = len(self.channels)
        for row in self._rows_overlapping(start_s, start_s + duration_s):
            held_kwh = self.values[row * width + column]
            if math.isnan(held_kwh):
                continue
            is_same_interval = self.starts_s[row] == start_s and self.durations_s[row] == duration_s
            if not is_same_interval:
                if held_kwh != UNTRUSTED or kwh == UNTRUSTED:
                    return "overlap"
                self.values[row * width + column] = math.nan
            elif held_kwh != UNTRUSTED and _single_precision(kwh) in (UNTRUSTED, held_kwh):
                return "repeat"
        self.values[self.ensure_row(start_s, duration_s) * width + column] = kwh
        return "stored"

    def erase(self, name: str, start_s: int, end_s: int) -> None:
        """Remove a channel's values for a span, and any record that it was measured."""
        self.coverage.remove(name, start_s, end_s)
        if name in self.names:
            width, column = len(self.channels), self.names.index(name)
            for row in self._rows_overlapping(start_s, end_s):
                self.values[row * width + column] = math.nan

    def mark_untrusted(self, column: int) -> None:
        """Mark every value now held for a channel as ``UNTRUSTED``, so that it trains no model."""
        table = self._table()
        table[np.isfinite(table[:, column]), column] = UNTRUSTED
        self._replace_table(self.channels, table)

    def set_replaced(self, channel: Channel, replaced_s: int | None) -> None:
        """Record when a channel was replaced, or that it is in use again."""
        channel.replaced_s = replaced_s
        self.__dict__.clear()

    def zero_before(self, column: int, time_s: int) -> None:
        """Take out a channel's energy up to a time, because another channel has measured the same."""
        table = self._table()
        share_after = ((np.array(self.starts_s) - time_s) / np.array(self.durations_s) + 1).clip(0, 1)
        is_measured = np.isfinite(table[:, column])
        table[is_measured, column] *= share_after[is_measured]
        self._replace_table(self.channels, table)

    def keep_columns(self, columns: list[int]) -> None:
        """Remove every channel but these."""
        self._replace_table([self.channels[column] for column in columns], self._table()[:, columns])

    def close_until(self, time_s: int) -> None:
        """Remove the rows that end by this time, and record in ``coverage`` what they measured."""
        for name, run in self._measured_runs(before_s=time_s):
            self.coverage.add(name, run)
        straddling = self._rows_overlapping(time_s, time_s + 1)
        row_count = straddling[0] if straddling else bisect_left(self.starts_s, time_s)
        del self.starts_s[:row_count]
        del self.durations_s[:row_count]
        del self.values[: row_count * len(self.channels)]
        self.closed_until_s = time_s

    # Queries for single intervals

    def span_kwh(self, start_s: int, end_s: int) -> list[float]:
        """Each channel's energy over a short span, or NaN unless it has values for all of the span."""
        width = len(self.channels)
        kwh = [0.0] * width
        covered_s = [0] * width
        for row in self._rows_overlapping(start_s, end_s):
            row_start_s, duration_s = self.starts_s[row], self.durations_s[row]
            overlap_s = min(end_s, row_start_s + duration_s) - max(start_s, row_start_s)
            for column, value in enumerate(self.values[row * width : (row + 1) * width]):
                if not math.isnan(value):
                    kwh[column] += value * (overlap_s / duration_s)
                    covered_s[column] += overlap_s
        for zero in zero_spans(self.channels):
            covered_s[zero.column] += int(max(0, min(end_s, zero.end_s) - max(start_s, zero.start_s)))
        return [
            value if seconds == end_s - start_s else math.nan
            for value, seconds in zip(kwh, covered_s, strict=True)
        ]

    def next_span(self, from_s: int) -> tuple[int, int] | None:
        """Start and end of the first interval that starts at or after ``from_s``.

        Where rows of several lengths start together, the longest that holds a grid value is taken.
        """
        row = bisect_left(self.starts_s, from_s)
        if row == len(self.starts_s):
            return None
        start_s, duration_s = self.starts_s[row], self.durations_s[row]
        width = len(self.channels)
        for longer_row in range(row + 1, bisect_left(self.starts_s, start_s + 1)):
            grid_columns = self.end_uses.get("grid", ())
            if any(not math.isnan(self.values[longer_row * width + column]) for column, _ in grid_columns):
                duration_s = self.durations_s[longer_row]
        return start_s, start_s + duration_s

    def interval_from(self, start_s: int, duration_s: int, kwh: list[float]) -> SiteInterval | None:
        """Sum a value for each channel into end uses. ``None`` if the grid was not measured."""
        end_use_kwh: list = [None] * len(END_USES)
        for field, columns in self._columns_by_field:
            total_kwh = 0.0
            for column, sign in columns:
                total_kwh += sign * kwh[column]
            if math.isfinite(total_kwh):
                end_use_kwh[field] = total_kwh
        grid_kwh = end_use_kwh[0]
        return None if grid_kwh is None else SiteInterval(start_s, duration_s, *end_use_kwh)

    def interval_at(self, start_s: int, end_s: int) -> SiteInterval | None:
        """A span's energy by end use. ``None`` if the grid was not measured throughout."""
        return self.interval_from(start_s, end_s - start_s, self.span_kwh(start_s, end_s))

    def intervals_between(self, start_s: int, end_s: int) -> list[SiteInterval]:
        """The intervals inside a span in which the grid was measured, in time order."""
        intervals = []
        while span := self.next_span(start_s):
            span_start_s, span_end_s = span
            if span_end_s > end_s:
                break
            if interval := self.interval_at(span_start_s, span_end_s):
                intervals.append(interval)
            start_s = span_end_s
        return intervals

    def read_s(self, start_s: int, end_s: int) -> int:
        """The summed length of the rows that start within a span."""
        return sum(self.durations_s[bisect_left(self.starts_s, start_s) : bisect_left(self.starts_s, end_s)])

    def has_measured(self, name: str, start_s: int, end_s: int) -> bool:
        """Whether the table holds a measured value of the channel for any part of the span."""
        if name not in self.names:
            return False
        width, column = len(self.channels), self.names.index(name)
        rows = self._rows_overlapping(start_s, end_s)
        return any(math.isfinite(self.values[row * width + column]) for row in rows)

    # Queries that return arrays

    def binned(self, edges_s: np.ndarray, trusted_only: bool = True) -> BinnedEnergy:
        """Measured energy between consecutive edges. A row that straddles an edge is shared pro rata.

        Untrusted values add no energy. They count as covered time unless ``trusted_only`` is set.
        """
        first_row = bisect_left(self.starts_s, int(edges_s[0]) - LONGEST_INTERVAL_S + 1)
        end_row = bisect_left(self.starts_s, int(edges_s[-1]))
        width = len(self.channels)
        starts_s = np.array(self.starts_s[first_row:end_row])
        durations_s = np.array(self.durations_s[first_row:end_row], dtype=np.float64)
        values = np.array(self.values[first_row * width : end_row * width], dtype=np.float64)
        values = values.reshape(-1, width)
        is_trusted = np.isfinite(values)
        is_present = is_trusted if trusted_only else ~np.isnan(values)
        kwh = np.where(is_trusted, values, 0.0)

        start_bins = edges_s.searchsorted(starts_s, "right")
        end_bins = edges_s.searchsorted(starts_s + durations_s)
        if (start_bins == end_bins).all():  # No row straddles an edge, so plain sums will do.
            return BinnedEnergy(
                kwh=_sum_by_bin(kwh, start_bins, len(edges_s)),
                covered_s=_sum_by_bin(is_present * durations_s[:, None], start_bins, len(edges_s)),
            )
        elapsed_at_edge_s = np.minimum(np.maximum(edges_s - starts_s[:, None], 0), durations_s[:, None])
        overlap_s = elapsed_at_edge_s[:, 1:] - elapsed_at_edge_s[:, :-1]
        share_in_bin = overlap_s / durations_s[:, None]
        return BinnedEnergy(kwh=kwh.T @ share_in_bin, covered_s=is_present.T @ overlap_s)

    def measured_kwh(self, edges_s: np.ndarray) -> Floats:
        """Energy between consecutive edges, with a row for each channel: NaN unless wholly measured."""
        kwh, covered_s = self.binned(edges_s)
        for zero in zero_spans(self.channels):
            covered_s[zero.column] += np.diff(np.clip(edges_s.astype(np.float64), zero.start_s, zero.end_s))
        bin_lengths_s = edges_s[1:] - edges_s[:-1]
        kwh[covered_s != bin_lengths_s] = np.nan
        return kwh

    def _rows_overlapping(self, start_s: int, end_s: int) -> list[int]:
        first_row = bisect_left(self.starts_s, start_s - LONGEST_INTERVAL_S + 1)
        rows = range(first_row, bisect_left(self.starts_s, end_s))
        return [row for row in rows if self.starts_s[row] + self.durations_s[row] > start_s]

    def _measured_runs(self, before_s: int) -> Iterator[tuple[str, MeasuredRun]]:
        """Each channel's unbroken runs of measurements, among the rows that start before a time."""
        row_count = bisect_left(self.starts_s, before_s)
        if not row_count:
            return
        width = len(self.channels)
        step_s = self.durations_s[0]
        whole = MeasuredRun(self.starts_s[0], self.starts_s[row_count - 1] + step_s, step_s)
        has_one_step = self.durations_s[:row_count].count(step_s) == row_count
        has_every_row = whole.end_s - whole.start_s == row_count * step_s
        if has_one_step and has_every_row and math.isfinite(sum(self.values[: row_count * width])):
            # Usually nothing is missing, so each channel has one run and the rows need not be searched.
            yield from ((name, whole) for name in self.names)
            return
        for column, name in enumerate(self.names):
            run = None
            column_kwh = self.values[column : row_count * width : width]
            for start_s, duration_s, kwh in zip(self.starts_s, self.durations_s, column_kwh, strict=False):
                if not math.isfinite(kwh):
                    continue
                if run and (run.end_s != start_s or run.step_s != duration_s):
                    yield name, run
                    run = None
                run = MeasuredRun(run.start_s if run else start_s, start_s + duration_s, duration_s)
            if run:
                yield name, run

    def _table(self) -> Floats:
        return np.array(self.values).reshape(len(self.starts_s), len(self.channels))

    def _replace_table(self, channels: list[Channel], table: Floats) -> None:
        self.channels = channels
        self.values = array("f", table.astype(np.float32).tobytes())
        self.__dict__.clear()  # Drops the cached properties, which all depend on the channels.


def _single_precision(value: float) -> float:
    return array("f", [value])[0]


def _sum_by_bin(values: Floats, bins: np.ndarray, edge_count: int) -> Floats:
    """Sum each column's rows by their bin. Rows before the first edge or after the last are left out."""
    width = values.shape[1]
    bin_count = edge_count + 1
    cells = bins[:, None] + bin_count * np.arange(width)
    sums = np.bincount(cells.reshape(-1), weights=values.reshape(-1), minlength=width * bin_count)
    return sums.reshape(width, -1)[:, 1:-1].astype(np.float64)
