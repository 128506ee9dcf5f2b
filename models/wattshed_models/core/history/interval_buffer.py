"""A site's recent values, by interval and channel, for as long as late readings may change them."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Literal

import msgspec
import numpy as np

from wattshed_common.messages.base import Role
from wattshed_models.core.end_uses import Terms, end_use_terms
from wattshed_models.core.history.channels import Channel, absences
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import END_USES, SiteInterval
from wattshed_models.core.state import Floats, State, shared

SHORTEST_INTERVAL_S = 60
LONGEST_INTERVAL_S = HOUR_S
#: Stands for a value that exists but must train nothing, such as a provider's estimate. NaN is a hole.
UNTRUSTED = math.inf

Outcome = Literal["stored", "repeat", "overlap"]


class IntervalBuffer(State):
    """Rows in order of start and duration. Channels may differ in step, so rows may overlap."""

    channels: list[Channel] = []
    starts_s: array = msgspec.field(default_factory=lambda: array("q"))
    durations_s: array = msgspec.field(default_factory=lambda: array("H"))
    #: Row by row, a value per channel. Single precision: bills come from the outputs, not from here.
    values: array = msgspec.field(default_factory=lambda: array("f"))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return shared(tuple(channel.name for channel in self.channels))

    @cached_property
    def roles(self) -> tuple[Role, ...]:
        return shared(tuple(channel.role for channel in self.channels))

    @cached_property
    def terms(self) -> dict[str, Terms]:
        return end_use_terms(self.roles)

    @cached_property
    def _frame_terms(self) -> tuple[tuple[int, Terms], ...]:
        terms = self.terms
        return shared(tuple((place, terms[use]) for place, use in enumerate(END_USES) if use in terms))

    def column_of(self, name: str, role: Role, start_s: int, step_s: int) -> int:
        """The channel's column, added if it is new."""
        if name not in self.names:
            grown = np.column_stack([self._matrix(), np.full(len(self.starts_s), np.nan)])
            added = Channel(name, role, start_s, step_s, start_s, start_s, has_value=False)
            self._set_channels([*self.channels, added], grown)
        column = self.names.index(name)
        if self.roles[column] != role:
            self.channels[column].role = role
            self._set_channels(self.channels, self._matrix())
        return column

    def keep_channels(self, columns: list[int]) -> None:
        self._set_channels([self.channels[column] for column in columns], self._matrix()[:, columns])

    def append(self, start_s: int, duration_s: int, kwh: Sequence[float]) -> list[float]:
        """Add a whole row after every other, and return it as stored."""
        self.starts_s.append(start_s)
        self.durations_s.append(duration_s)
        row = array("f", kwh)
        self.values += row
        end_s = start_s + duration_s
        for channel in self.channels:
            channel.filled_until_s = channel.listed_until_s = end_s
            channel.step_s = duration_s
        return row.tolist()

    def put(self, column: int, start_s: int, duration_s: int, kwh: float) -> Outcome:
        """Store one value anywhere. A measurement corrects an earlier one; an estimate never does."""
        width = len(self.channels)
        for row in self.rows_over(start_s, start_s + duration_s):
            held = self.values[row * width + column]
            if math.isnan(held):
                continue
            if (self.starts_s[row], self.durations_s[row]) != (start_s, duration_s):
                if held != UNTRUSTED or kwh == UNTRUSTED:
                    return "overlap"
                self.values[row * width + column] = math.nan
            elif held != UNTRUSTED and array("f", [kwh])[0] in (UNTRUSTED, held):
                return "repeat"
        self.values[self.ensure_row(start_s, duration_s) * width + column] = kwh
        return "stored"

    def rows_over(self, start_s: int, end_s: int) -> list[int]:
        first = bisect_left(self.starts_s, start_s - LONGEST_INTERVAL_S + 1)
        rows = range(first, bisect_left(self.starts_s, end_s))
        return [row for row in rows if self.starts_s[row] + self.durations_s[row] > start_s]

    def span_kwh(self, start_s: int, end_s: int) -> list[float]:
        """Each channel over a short span: NaN unless wholly present."""
        width = len(self.channels)
        kwh, covered_s = [0.0] * width, [0] * width
        for row in self.rows_over(start_s, end_s):
            row_start_s, duration_s = self.starts_s[row], self.durations_s[row]
            overlap_s = min(end_s, row_start_s + duration_s) - max(start_s, row_start_s)
            for column, value in enumerate(self.values[row * width : (row + 1) * width]):
                if not math.isnan(value):
                    kwh[column] += value * (overlap_s / duration_s)
                    covered_s[column] += overlap_s
        for column, from_s, until_s in absences(self.channels):
            covered_s[column] += int(max(0, min(end_s, until_s) - max(start_s, from_s)))
        return [
            value if seconds == end_s - start_s else math.nan
            for value, seconds in zip(kwh, covered_s, strict=True)
        ]

    def next_span(self, from_s: int) -> tuple[int, int] | None:
        """The first interval starting at or after ``from_s``, as long as the grid's longest there."""
        row = bisect_left(self.starts_s, from_s)
        if row == len(self.starts_s):
            return None
        start_s, duration_s = self.starts_s[row], self.durations_s[row]
        width = len(self.channels)
        for longer in range(row + 1, bisect_left(self.starts_s, start_s + 1)):
            grid = self.terms.get("grid", ())
            if any(not math.isnan(self.values[longer * width + column]) for column, _ in grid):
                duration_s = self.durations_s[longer]
        return start_s, start_s + duration_s

    def frame_of(self, start_s: int, duration_s: int, kwh: list[float]) -> SiteInterval | None:
        """A value per channel as end uses, or ``None`` if the grid is not among them."""
        uses: list = [None] * len(END_USES)
        for place, terms in self._frame_terms:
            total = 0.0
            for column, sign in terms:
                total += sign * kwh[column]
            if total - total == 0.0:  # Neither NaN nor infinite.
                uses[place] = total
        return None if uses[0] is None else SiteInterval(start_s, duration_s, *uses)

    def frame_at(self, start_s: int, end_s: int) -> SiteInterval | None:
        return self.frame_of(start_s, end_s - start_s, self.span_kwh(start_s, end_s))

    def frames_between(self, start_s: int, end_s: int) -> list[SiteInterval]:
        frames = []
        while (span := self.next_span(start_s)) and span[1] <= end_s:
            if frame := self.frame_at(*span):
                frames.append(frame)
            start_s = span[1]
        return frames

    def binned(self, edges_s: np.ndarray, trusted_only: bool = True) -> tuple[Floats, Floats]:
        """kWh and seconds present between consecutive edges, with a row per channel."""
        first = bisect_left(self.starts_s, int(edges_s[0]) - LONGEST_INTERVAL_S + 1)
        end = bisect_left(self.starts_s, int(edges_s[-1]))
        width = len(self.channels)
        starts_s = np.array(self.starts_s[first:end])
        durations_s = np.array(self.durations_s[first:end], dtype=np.float64)
        values = np.array(self.values[first * width : end * width], dtype=np.float64).reshape(-1, width)
        trusted = np.isfinite(values)
        present = trusted if trusted_only else ~np.isnan(values)
        kwh = np.where(trusted, values, 0.0)
        bins = edges_s.searchsorted(starts_s, "right")
        if (edges_s.searchsorted(starts_s + durations_s) == bins).all():  # No row straddles an edge.
            return _sums(kwh, bins, len(edges_s)), _sums(present * durations_s[:, None], bins, len(edges_s))
        elapsed_s = np.minimum(np.maximum(edges_s - starts_s[:, None], 0), durations_s[:, None])
        overlap_s = elapsed_s[:, 1:] - elapsed_s[:, :-1]
        return kwh.T @ (overlap_s / durations_s[:, None]), present.T @ overlap_s

    def measured_kwh(self, edges_s: np.ndarray) -> Floats:
        """kWh between consecutive edges, with a row per channel: NaN unless wholly measured."""
        kwh, covered_s = self.binned(edges_s)
        for column, from_s, until_s in absences(self.channels):
            covered_s[column] += np.diff(np.clip(edges_s.astype(np.float64), from_s, until_s))
        kwh[covered_s != edges_s[1:] - edges_s[:-1]] = np.nan
        return kwh

    def has_measured(self, name: str, start_s: int, end_s: int) -> bool:
        if name not in self.names:
            return False
        width, column = len(self.channels), self.names.index(name)
        return any(math.isfinite(self.values[row * width + column]) for row in self.rows_over(start_s, end_s))

    def measured_runs(self, before_s: int) -> Iterator[tuple[str, int, int, int]]:
        """Channel, start, end and step of each unbroken run of measurements that start before a time."""
        rows = bisect_left(self.starts_s, before_s)
        if not rows:
            return
        width, step_s = len(self.channels), self.durations_s[0]
        first_s, end_s = self.starts_s[0], self.starts_s[rows - 1] + step_s
        is_regular = self.durations_s[:rows].count(step_s) == rows and end_s - first_s == rows * step_s
        if is_regular and math.isfinite(sum(self.values[: rows * width])):
            yield from ((name, first_s, end_s, step_s) for name in self.names)
            return
        for column, name in enumerate(self.names):
            run = None
            values = self.values[column : rows * width : width]
            for start_s, duration_s, kwh in zip(self.starts_s, self.durations_s, values, strict=False):
                if not math.isfinite(kwh):
                    continue
                if run and run[1:] != (start_s, duration_s):
                    yield name, *run
                    run = None
                run = run[0] if run else start_s, start_s + duration_s, duration_s
            if run:
                yield name, *run

    def distrust(self, column: int) -> None:
        """Let nothing more be learned from what is held of a channel."""
        matrix = self._matrix()
        matrix[np.isfinite(matrix[:, column]), column] = UNTRUSTED
        self._set_channels(self.channels, matrix)

    def drop_before(self, time_s: int) -> None:
        straddling = self.rows_over(time_s, time_s + 1)
        rows = straddling[0] if straddling else bisect_left(self.starts_s, time_s)
        del self.starts_s[:rows], self.durations_s[:rows], self.values[: rows * len(self.channels)]

    def ensure_row(self, start_s: int, duration_s: int) -> int:
        """The interval's row, added empty if there is none."""
        row = bisect_left(self.starts_s, start_s)
        while row < len(self.starts_s) and (self.starts_s[row], self.durations_s[row]) < (
            start_s,
            duration_s,
        ):
            row += 1
        if row == len(self.starts_s) or (self.starts_s[row], self.durations_s[row]) != (start_s, duration_s):
            width = len(self.channels)
            self.starts_s.insert(row, start_s)
            self.durations_s.insert(row, duration_s)
            self.values[row * width : row * width] = array("f", [math.nan] * width)
        return row

    def _matrix(self) -> Floats:
        return np.array(self.values).reshape(len(self.starts_s), len(self.channels))

    def _set_channels(self, channels: list[Channel], matrix: Floats) -> None:
        self.channels = channels
        self.values = array("f", matrix.astype(np.float32).tobytes())
        self.__dict__.clear()


def _sums(values: Floats, bins: np.ndarray, edges: int) -> Floats:
    """Each column summed by its rows' bins, less the bins before the first edge and after the last."""
    width = values.shape[1]
    cells = bins[:, None] + (edges + 1) * np.arange(width)
    sums = np.bincount(cells.reshape(-1), values.reshape(-1), width * (edges + 1))
    return sums.reshape(width, -1)[:, 1:-1].astype(np.float64)
