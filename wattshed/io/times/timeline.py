"""A table's times as instants and intervals, one series at a time."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wattshed.io.options import zone_key
from wattshed.io.origin import Origin
from wattshed.io.tables.dates import Stamps, time_of_day
from wattshed.io.tables.layouts import Layout
from wattshed.io.tables.sheet import Sheet
from wattshed.io.tables.vocabulary import words_of
from wattshed.io.times import spacing
from wattshed.io.times.clocks import NEVER, both_passes, first_instants, instants_of, wall_of, wall_text
from wattshed.io.times.time_columns import Side, Times, read_times
from wattshed_common.messages.sites import DEFAULT_ZONE
from wattshed_models.core.local_time import DAY_S

_FIXED_CLOCK = "if the file's clock ignores daylight saving, say so with --clock or --tz, as in --clock AEST"


@dataclass(frozen=True, eq=False)
class Placed:
    """Rows of a table with their instants. Those at times that never were have been left out."""

    rows: np.ndarray
    utc_s: np.ndarray
    is_unsure: np.ndarray
    #: None if every stamp carried its offset.
    zone: str | None


@dataclass(eq=False)
class Timeline:
    origin: Origin
    layout: Layout
    times: Times
    lines: np.ndarray
    #: The text above the table, which may say what its times mark.
    title: str = ""

    @cached_property
    def is_daily(self) -> bool:
        return self.times.elapsed_s is None and not (self.times.stamps.wall_s % DAY_S).any()

    @cached_property
    def side(self) -> Side:
        """Which end the times mark: as stated, or else as the table's first and last times show."""
        if self.times.side or self.is_daily:
            return self.times.side or "start"
        if said := re.search(r"(?:interval|period|hour) (end|start|begin)", self.title):
            return "end" if said[1] == "end" else "start"
        stamps = self.times.stamps
        step_s = spacing.commonest_gap_s(spacing.without_jitter(stamps.wall_s)) or 0
        clocks = [stamps.wall_s]
        if not np.isnan(stamps.offset_s).any():
            utc_s = stamps.wall_s - stamps.offset_s.astype(np.int64)
            clocks.append(
                wall_of(np.array([utc_s.min(), utc_s.max()]), self.origin.options.tz or DEFAULT_ZONE)
            )
        for wall_s in clocks:
            first_s, last_s = (
                round(int(time_s) / 60) * 60 % DAY_S for time_s in (wall_s.min(), wall_s.max())
            )
            if (first_s, last_s) == (0, DAY_S - step_s):
                return "start"
            if (first_s, last_s) == (step_s, 0):
                self.origin.warn("its days close at midnight, so it is read as with --stamps end")
                return "end"
        self.origin.warn(
            "it does not say which end of an interval its times mark; read as with --stamps start"
        )
        return "start"

    def place(self, rows: np.ndarray, values: np.ndarray, site: str = "", are_ends: bool = False) -> Placed:
        """Instants for one series' rows, given in the order of the file with their values."""
        wall_s, offset_s = self.times.stamps.wall_s[rows], self.times.stamps.offset_s[rows]
        is_naive = np.isnan(offset_s)
        utc_s = wall_s - np.nan_to_num(offset_s).astype(np.int64)
        is_unsure, zone = np.zeros(len(rows), bool), None
        if is_naive.any():
            own_zone = None if self.times.zones is None else self.times.zones[rows[0]]
            zone = self.origin.clock(site, self.layout.clock or own_zone)
            if self.times.lists_each_time_once:
                found = first_instants(wall_s[is_naive], zone)
            else:
                found = instants_of(wall_s[is_naive], values[is_naive], zone, are_ends)
            utc_s[is_naive], is_unsure[is_naive] = found.utc_s, found.is_unsure
            if (is_skipped := utc_s == NEVER).any():
                self._check_skipped(rows[is_skipped], values[is_skipped], zone)
            if is_unsure.any():
                self._warn_of_repeat(rows[is_unsure][0], zone)
        kept = utc_s != NEVER
        if self.times.elapsed_s is not None:
            self._check_period_counts(rows, utc_s, zone)
            utc_s += self.times.elapsed_s[rows]
        return Placed(rows[kept], utc_s[kept], is_unsure[kept], zone)

    def _check_period_counts(self, rows: np.ndarray, midnights_s: np.ndarray, zone: str | None) -> None:
        """Periods that fill exactly 24 hours on a day of 23 or 25 are numbered on some other clock."""
        if zone is None or self.times.elapsed_s is None or self.times.durations_s is None:
            return
        wall_s = self.times.stamps.wall_s[rows]
        ends_s = self.times.elapsed_s[rows] + self.times.durations_s[rows]
        for day_s in np.unique(wall_s[both_passes(wall_s + DAY_S, zone)[0] - midnights_s != DAY_S]).tolist():
            if ends_s[wall_s == day_s].max() == DAY_S:
                fault = f"{wall_text(day_s)[:10]} has 24 hours of periods, but the clocks changed in {zone}"
                raise self.origin.error(f"{fault}; {_FIXED_CLOCK}", self.lines[rows[wall_s == day_s][0]])

    def _check_skipped(self, rows: np.ndarray, values: np.ndarray, zone: str) -> None:
        used = rows[np.nan_to_num(values) != 0]
        row = used[0] if used.size else rows[0]
        fault = (
            f"{wall_text(self.times.stamps.wall_s[row])} never happened in {zone}, as the clocks went forward"
        )
        # Where the publisher's clock is known, one stray value is no reason to refuse a whole file.
        if used.size and self.layout.clock != zone:
            raise self.origin.error(f"{fault}; {_FIXED_CLOCK}", self.lines[row])
        if used.size or self.layout.clock != zone:
            self.origin.warn(f"{fault}, so it is left out; {_FIXED_CLOCK}", self.lines[row], kind="skipped")

    def _warn_of_repeat(self, row: int, zone: str) -> None:
        doubt = f"{wall_text(self.times.stamps.wall_s[row])} happened twice in {zone}"
        message = f"{doubt}, and the file does not show which is meant, so that hour is marked estimated"
        advice = "" if self.layout.clock else f"; {_FIXED_CLOCK}"
        self.origin.warn(message + advice, self.lines[row], kind="repeated")

    def states_lengths(self) -> bool:
        return bool(self.times.durations_s is not None or self.times.ends or self.origin.options.minutes)

    def intervals(self, placed: Placed) -> tuple[np.ndarray, np.ndarray] | None:
        """Starts and durations, or None if the times are irregular and nothing states the lengths."""
        times_s = placed.utc_s
        if self.times.durations_s is not None:
            durations_s = self.times.durations_s[placed.rows]
        elif self.times.ends:
            # Some portals start a second late, or end a second early, so that intervals do not touch.
            times_s = _on_the_minute(times_s)
            durations_s = self._until_ends(placed, times_s)
        elif self.is_daily and self.origin.options.minutes in (None, 1440):
            return self._days(placed)
        else:
            times_s = spacing.without_jitter(_on_the_minute(times_s))
            found_s = self._from_spacing(placed, times_s)
            if found_s is None:
                return None
            durations_s = found_s
        return times_s - durations_s * (self.side == "end"), durations_s

    def _from_spacing(self, placed: Placed, times_s: np.ndarray) -> np.ndarray | None:
        if minutes := self.origin.options.minutes:
            return np.full(len(times_s), round(minutes * 60))
        if np.ptp(times_s) == 0 and (step_s := spacing.commonest_gap_s(self.times.stamps.wall_s)):
            return np.full(len(times_s), step_s)
        durations_s = spacing.steps_s(times_s, self.side == "end")
        if durations_s is not None and (changed := np.flatnonzero(durations_s != durations_s[0])).size:
            lengths = f"{durations_s[0] / 60:g} to {durations_s[changed[0]] / 60:g} minutes"
            line = self.lines[placed.rows[changed[0]]]
            self.origin.warn(
                f"its intervals change from {lengths}; --minutes states one length", line, "step"
            )
        return durations_s

    def _days(self, placed: Placed) -> tuple[np.ndarray, np.ndarray] | None:
        wall_s = self.times.stamps.wall_s[placed.rows]
        if not self.origin.options.minutes and spacing.commonest_gap_s(wall_s) != DAY_S:
            return None
        towards = -DAY_S if self.side == "end" else DAY_S
        other_s = both_passes(wall_s + towards, placed.zone)[0] if placed.zone else placed.utc_s + towards
        if placed.zone is None:
            # The next row's offset tells of a 23- or 25-hour day.
            known = dict(zip(wall_s.tolist(), placed.utc_s.tolist(), strict=True))
            other_s = np.array(
                [known.get(day_s + towards, guess_s) for day_s, guess_s in zip(wall_s, other_s, strict=True)]
            )
        other_s = np.where(other_s == NEVER, placed.utc_s + towards, other_s)
        return np.minimum(placed.utc_s, other_s), np.abs(other_s - placed.utc_s)

    def _until_ends(self, placed: Placed, starts_s: np.ndarray) -> np.ndarray:
        assert self.times.ends is not None
        wall_s, offset_s = (
            _on_the_minute(self.times.ends.wall_s[placed.rows]),
            self.times.ends.offset_s[placed.rows],
        )
        if self.is_daily and (wall_s == self.times.stamps.wall_s[placed.rows]).all():
            wall_s = wall_s + DAY_S  # From the 1st to the 1st is that whole day.
        on_wall_s = wall_s - _on_the_minute(self.times.stamps.wall_s[placed.rows])
        durations_s = on_wall_s
        if placed.zone:
            lengths_s, counts = np.unique(on_wall_s, return_counts=True)
            usual_s = lengths_s[counts.argmax()]
            earlier_s, later_s = (
                np.maximum(end_s, 0) - starts_s for end_s in both_passes(wall_s, placed.zone)
            )
            is_usual = (on_wall_s == usual_s) & (usual_s < DAY_S)
            durations_s = np.where(is_usual, usual_s, np.where(earlier_s > 0, earlier_s, later_s))
        durations_s = np.where(np.isnan(offset_s), durations_s, wall_s - np.nan_to_num(offset_s) - starts_s)
        if (wrong := np.flatnonzero((durations_s <= 0) | (durations_s > 366 * DAY_S))).size:
            raise self.origin.error(
                "the interval's end does not follow its start", self.lines[placed.rows[wrong[0]]]
            )
        if (durations_s % 300 == 240).all() and (starts_s % 300 == 0).all():
            durations_s = durations_s + 60  # From 00:00 to 00:29 includes that last minute.
        return durations_s.astype(np.int64)


def timeline_of(sheet: Sheet, layout: Layout) -> tuple[Sheet, Timeline]:
    sheet, times = read_times(sheet, layout)
    if layout.clock is None:
        times = _with_zone_column(sheet, times)
    title = words_of(" ".join(cell for row in sheet.titles[-3:] for cell in row if cell))
    return sheet, Timeline(sheet.origin, layout, times, sheet.lines, title)


def _with_zone_column(sheet: Sheet, times: Times) -> Times:
    """A column may give the offset, or the zone's name, that the times themselves lack."""
    index = sheet.find("timezone", "tz", "utcoffset", "tzoffset")
    if index is None or sheet.origin.options.clock or not np.isnan(times.stamps.offset_s).any():
        return times
    column = sheet.column(index)

    def offset_s(text: str) -> float:
        reading = time_of_day(f"00:00 {'+' * text[:1].isdigit()}{text}")
        return reading[1] if reading else np.nan

    def zone(text: str) -> str | None:
        try:
            return zone_key(text) if text and np.isnan(offset_s(text)) else None
        except ValueError as error:
            raise ValueError(f"{error}, or state the clock with --clock") from None

    offsets_s = np.where(np.isnan(times.stamps.offset_s), column.each(offset_s, float), times.stamps.offset_s)
    stamps = Stamps(times.stamps.wall_s, offsets_s)
    return replace(times, stamps=stamps, indices=times.indices | {index}, zones=column.each(zone, object))


def _on_the_minute(times_s: np.ndarray) -> np.ndarray:
    seconds = times_s % 60
    return (times_s + 1) // 60 * 60 if len(times_s) and np.isin(seconds, (59, 0, 1)).all() else times_s
