"""Which columns of a table say when, and what they say."""

import math
import re
from collections.abc import Container
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from wattshed.io.origin import quoted
from wattshed.io.tables.column import Column
from wattshed.io.tables.dates import (
    Stamps,
    looks_like_date,
    read_stamps,
    split_span,
    split_stamp,
    time_of_day,
)
from wattshed.io.tables.layouts import AMBER, Layout
from wattshed.io.tables.numbers import looks_like_number, read_numbers
from wattshed.io.tables.sheet import Sheet
from wattshed.io.tables.vocabulary import squashed, words_of
from wattshed_models.core.local_time import DAY_S

Side = Literal["start", "end"]

_START = re.compile(r"start|begin|\b(from|von)\b|^from(date|time)|(date|time)from$")
_END = re.compile(
    r"\b(end|ends|ended|to|until|bis|ende)\b|ending|^(end|to)(date|time)|(interval|period|time)end"
)
_TIME = re.compile(r"time|date|stamp|epoch|unix|\b(day|ts|t|dt|when|period|interval|datum|zeit\w*|utc)\b")
_BOOKKEEPING = re.compile(r"creat|updat|modif|download|export|install|bill|load|receiv|insert")
_PERIOD_KEYS = (
    "interval",
    "intervalnumber",
    "period",
    "periodid",
    "settlementperiod",
    "tradingperiod",
    "slot",
)
_LENGTHS_S = {
    "minutes": 60, "mins": 60, "intervalminutes": 60, "durationminutes": 60, "durationmin": 60,
    "intervalmin": 60, "intervallength": 60, "intervallengthminutes": 60, "seconds": 1, "durations": 1,
    "durationseconds": 1, "durationsec": 1,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Times:
    """Each row's time as written."""

    stamps: Stamps
    #: The columns that went into it.
    indices: set[int] = field(default_factory=set)
    side: Side | None = None
    ends: Stamps | None = None
    durations_s: np.ndarray | None = None
    #: For numbered periods: the time elapsed since the midnight in ``stamps``.
    elapsed_s: np.ndarray | None = None
    #: Each row's zone, where a column names it.
    zones: np.ndarray | None = None
    #: A layout with no room for the repeated hour, where a time given twice is a duplicate.
    lists_each_time_once: bool = False


def _side_named(name: str) -> Side | None:
    words = words_of(name)
    return "start" if _START.search(words) else "end" if _END.search(words) else None


def _is_counted_time(text: str) -> bool:
    try:
        return looks_like_number(text) and (looks_like_date(text) or split_stamp(text)[1] > 3e8)
    except ValueError:
        return False


def date_columns(sheet: Sheet, layout: Layout, skipped: Container[int] = ()) -> list[int]:
    """The columns that hold dates, likeliest first."""
    own = sheet.find(layout.time_key) if layout.time_key else None
    if own is not None and not sheet.mostly(own, time_of_day):
        return [own]
    if (stated := sheet.origin.options.time_column) and not layout.signature:
        return [sheet.named(stated, "--time-column")]
    ranked = []
    for index, name in enumerate(sheet.names):
        if index in skipped:
            continue
        words = words_of(name)
        is_named = bool(_TIME.search(words) or _side_named(name))
        if sheet.mostly(index, looks_like_number):
            # Only a name tells a count of days or seconds from a meter's number or its register.
            is_named = (is_named and not re.search(r"wh\b|energy|lifetime", words)) or name == "column 1"
            is_dated = is_named and sheet.mostly(index, _is_counted_time)
        else:
            is_dated = sheet.mostly(index, looks_like_date)
        if is_dated:
            sample = sheet.sample(index)
            has_offset = _has_offset(sample[0]) or bool(re.search(r"\b(utc|gmt)\b", words))
            detail = min(len(set(sample)), len(sample) * 2 // 3)
            is_aside = bool(_BOOKKEEPING.search(words))
            side = _side_named(name)
            ranked.append(
                ((is_aside, side == "end", -detail, side is None, not has_offset, not is_named), index)
            )
    return [index for _, index in sorted(ranked)]


def _has_offset(text: str) -> bool:
    try:
        return not math.isnan(split_stamp(text)[2])
    except ValueError:
        return False


def read_times(sheet: Sheet, layout: Layout) -> tuple[Sheet, Times]:
    """The table without its totals and notes, and the time of each row that is left."""
    dated = date_columns(sheet, layout)
    if dated and sheet.mostly(dated[0], time_of_day):
        # The flag named the times of day, whose dates are in another column.
        unstated = replace(sheet.origin, options=replace(sheet.origin.options, time_column=None))
        dated = date_columns(replace(sheet, origin=unstated), layout)
    if dated:
        sheet = sheet.without_remarks(dated[0])
        times = _dated_times(sheet, layout, dated)
    elif all(sheet.find(key) is not None for key in ("year", "month", "day")):
        sheet = sheet.without_remarks(sheet.keys.index("year"))
        times = _times_from_fields(sheet)
    else:
        raise _no_times(sheet)
    if layout.stamps:
        times = replace(times, side=layout.stamps)
    elif (stated := sheet.origin.options.stamps) and not (
        layout.time_key or times.ends or times.elapsed_s is not None
    ):
        times = replace(times, side=stated)
    return sheet, _with_lengths(sheet, layout, times)


def _no_times(sheet: Sheet) -> Exception:
    for index, name in enumerate(sheet.names):
        if sheet.keys[index] in ("start", "time", "timestamp", "datetime", "date") and sheet.sample(index):
            read_stamps(sheet.column(index))  # For an error that names the line.
            return sheet.origin.error(f"column {quoted(name)} does not hold dates")
    return sheet.origin.unrecognised(
        f"no column holds dates; name one of {sheet.listing()} with --time-column"
    )


def _dated_times(sheet: Sheet, layout: Layout, dated: list[int]) -> Times:
    first, name = dated[0], sheet.names[dated[0]]
    column = sheet.column(first)
    if sheet.mostly(first, _is_dated_span):
        starts, span_ends = _halves(column)
        stamps = read_stamps(starts, layout.date_order)
        return Times(stamps, {first}, "start", _ends(span_ends, stamps, layout))
    clocked = [index for index in range(min(len(sheet.names), 60)) if _holds_times_of_day(sheet, index)]
    clocked.sort(key=lambda index: _side_named(sheet.names[index]) == "end")
    if sheet.keys[first] == layout.time_key:
        clocked = []
    period = None if layout.time_key else sheet.find(*_PERIOD_KEYS, "hour", "hourending", "he")
    stamps = read_stamps(column, layout.date_order, is_within_days=bool(clocked) or period is not None)
    times = Times(stamps, {*dated, *clocked}, _side_named(name))
    if not (stamps.wall_s % DAY_S).any():
        if clocked:
            times = _with_times_of_day(sheet, times, clocked[0])
        elif period is not None and len(set(sheet.sample(period))) > 1:
            times = _with_periods(sheet, times, period)
    if re.search(r"\b(utc|gmt)\b|utc$|\baest\b", words_of(name)):
        named_s = 36_000.0 if "aest" in words_of(name) else _offset_in(name)
        offset_s = np.where(np.isnan(times.stamps.offset_s), named_s, times.stamps.offset_s)
        times = replace(times, stamps=Stamps(times.stamps.wall_s, offset_s))
    # A time of day comes first: beside it, an end date alone would say too little.
    enders = [index for index in (*clocked, *dated[1:]) if _side_named(sheet.names[index]) == "end"]
    if enders and times.side != "end" and times.ends is None and not layout.time_key:
        ends = _ends(sheet.column(enders[0]), times.stamps, layout)
        # An end with no offset is on the start's clock, unless the start is Unix time and has none.
        if not (
            np.isnan(ends.offset_s).any()
            and sheet.mostly(first, looks_like_number)
            and _has_offset(column.texts[0])
        ):
            times = replace(times, side="start", ends=ends)
    return times


def _offset_in(name: str) -> float:
    """The offset in a name such as ``Time (UTC+10)``."""
    offset = re.search(r"(?:utc|gmt) ?([+-])(\d\d?):?(\d\d)?", name.lower())
    return float(f"{offset[1]}1") * (int(offset[2]) * 3600 + int(offset[3] or 0) * 60) if offset else 0.0


def _is_dated_span(text: str) -> bool:
    return looks_like_date((split_span(text) or ("", ""))[0])


def _holds_times_of_day(sheet: Sheet, index: int) -> bool:
    if re.search("duration|length", sheet.keys[index]):
        return False
    is_hhmm = sheet.keys[index] in ("time", "hhmm", "starttime", "endtime")
    return sheet.mostly(
        index,
        lambda text: (
            time_of_day(text)
            or (is_hhmm and _bare_time_s(text) is not None)
            or time_of_day((split_span(text) or ("", ""))[0])
        ),
    )


def _bare_time_s(text: str) -> float | None:
    """1730 or 17.30 for half past five, or a spreadsheet's fraction of a day."""
    if re.fullmatch(r"0[.,](\d|\d\d[1-9]\d*|\d{4,}|[27]5)", text, re.ASCII):
        return round(float(text.replace(",", ".")) * DAY_S)
    if re.fullmatch(r"\d{1,4}|\d\d?\.\d\d", text, re.ASCII):
        hours, minutes = divmod(int(text.replace(".", "")), 100)
        return hours * 3600 + minutes * 60 if minutes < 60 and hours * 60 + minutes <= 1440 else None
    return None


def _clock(text: str) -> tuple[float, float]:
    if reading := time_of_day(text):
        return reading
    if (bare_s := _bare_time_s(text)) is None:
        raise ValueError(f"expected a time of day such as 17:30, not {quoted(text)}")
    return bare_s, math.nan


def _halves(column: Column) -> tuple[Column, Column]:
    return (
        column.mapped(lambda text: (split_span(text) or (text, ""))[0]),
        column.mapped(lambda text: (split_span(text) or ("", text))[1]),
    )


def _with_times_of_day(sheet: Sheet, times: Times, index: int) -> Times:
    column, ends = sheet.column(index), None
    if all(text.isdecimal() and len(text) <= 2 and int(text) <= 24 for text in column.texts):
        return _with_periods(sheet, times, index)
    if sheet.mostly(index, split_span):
        column, ends = _halves(column)
    readings = column.each(_clock, float)
    after_s, offset_s = np.round(readings[:, 0]).astype(np.int64), readings[:, 1]
    midnights_s = times.stamps.wall_s
    side = _side_named(sheet.names[index]) or times.side
    if (
        not ends
        and side != "start"
        and (after_s.max() == DAY_S or _midnight_closes_days(midnights_s, after_s))
    ):
        after_s, side = np.where(after_s == 0, DAY_S if after_s.max() < DAY_S else 0, after_s), "end"
    stamps = Stamps(midnights_s + after_s, offset_s)
    if ends:
        return replace(times, stamps=stamps, side="start", ends=_ends(ends, stamps))
    return replace(times, stamps=stamps, side=side)


def _midnight_closes_days(midnights_s: np.ndarray, after_s: np.ndarray) -> bool:
    """Whether 00:00 is listed beside its date's last interval, not its first, and so means 24:00."""
    beside = (midnights_s[1:] == midnights_s[:-1]) & ((after_s[1:] == 0) != (after_s[:-1] == 0))
    neighbours_s = (after_s[1:] + after_s[:-1])[beside]
    if not neighbours_s.size or after_s.max() < 22 * 3600:
        return False
    is_ordered = np.abs(np.sign(np.diff(after_s)).sum()) > 0.7 * np.count_nonzero(np.diff(after_s))
    return bool(is_ordered and (neighbours_s == after_s.max()).mean() > 0.5)


def _whole_number(text: str) -> int:
    if not re.fullmatch(r"\d{1,4}(\.0*)?", text, re.ASCII):
        raise ValueError(f"expected a whole number, not {quoted(text)}")
    return int(float(text))


def _with_periods(sheet: Sheet, times: Times, index: int) -> Times:
    """Hours of the clock from 0, or periods numbered from 1, which run to 46 or 50 when clocks change."""
    numbers = sheet.column(index).each(_whole_number, np.int64)
    indices, stamps = times.indices | {index}, times.stamps
    is_hours = sheet.keys[index] in ("hour", "hourending", "he", "time")
    if is_hours and numbers.max() < 24 and _side_named(sheet.names[index]) != "end":
        return Times(Stamps(stamps.wall_s + 3600 * numbers, stamps.offset_s), indices, "start")
    lengths = [
        minutes for minutes in (60, 30, 15, 10, 5) if 23 * 60 <= (numbers.max() + 1) * minutes <= 26 * 60
    ]
    minutes = 60 if is_hours else sheet.origin.options.minutes or (lengths[0] if lengths else None)
    if minutes is None:
        raise sheet.origin.error(f"the length of {quoted(sheet.names[index])} is not clear; give --minutes")
    step_s = round(minutes * 60)
    elapsed_s = (numbers - min(numbers.min(), 1)) * step_s
    return Times(stamps, indices, "start", durations_s=np.full(len(numbers), step_s), elapsed_s=elapsed_s)


def _times_from_fields(sheet: Sheet) -> Times:
    indices = [sheet.keys.index(key) for key in ("year", "month", "day")]
    fields, codes = np.unique(sheet.codes[:, indices], axis=0, return_inverse=True)
    texts = ["-".join(sheet.texts[code].removesuffix(".0") for code in row) for row in fields.tolist()]
    days = Column.of(sheet.origin, "year, month and day", texts, codes.ravel(), sheet.lines)
    times = Times(read_stamps(days, "ymd"), set(indices))
    if (clock := sheet.find("time")) is not None:
        return _with_times_of_day(sheet, replace(times, indices={*indices, clock}), clock)
    if (hour := sheet.find("hour", "hourending", *_PERIOD_KEYS)) is not None:
        times = _with_periods(sheet, times, hour)
    if (minute := sheet.find("minute")) is not None and times.elapsed_s is None:
        wall_s = times.stamps.wall_s + 60 * sheet.column(minute).each(_whole_number, np.int64)
        times = Times(Stamps(wall_s, times.stamps.offset_s), times.indices | {minute})
    return times


def _ends(column: Column, starts: Stamps, layout: Layout | None = None) -> Stamps:
    """End stamps, or times of day that follow each start."""
    if any(map(looks_like_date, column.texts[:5])) or _is_counted_time(column.texts[0]):
        return read_stamps(column, layout.date_order if layout else None, is_within_days=True)
    after_s, offset_s = column.each(_clock, float).T
    # Within half a day either way, for 02:30 is followed by 02:00 when the clocks go back.
    later_s = (np.round(after_s).astype(np.int64) - starts.wall_s + 3600) % DAY_S - 3600
    return Stamps(starts.wall_s + later_s, offset_s)


def _with_lengths(sheet: Sheet, layout: Layout, times: Times) -> Times:
    spelt = [squashed(name) for name in sheet.names]
    if layout is AMBER and "duration" in spelt:
        spelt[spelt.index("duration")] = "minutes"
    elif layout is AMBER and {"starttime", "endtime"} <= set(spelt):
        # These two may be on another clock than the market's, but their difference holds.
        starts, ends = (
            read_stamps(sheet.column(spelt.index(key)), "dmy") for key in ("starttime", "endtime")
        )
        minutes = (np.round((ends.wall_s - starts.wall_s) / 60).astype(np.int64) - 1) % 60 + 1
        return replace(times, durations_s=60 * minutes)
    index = next((spelt.index(key) for key in _LENGTHS_S if key in spelt), sheet.find("minutes"))
    if index is None:
        # A bare "duration" or "interval" has no unit, so the spacing of the times decides.
        unclear = {at for at, key in enumerate(sheet.keys) if key in ("duration", *_PERIOD_KEYS)}
        return replace(times, indices=times.indices | unclear)
    column = sheet.column(index)
    seconds = np.round(read_numbers(column, sheet.separator) * _LENGTHS_S.get(spelt[index], 60))
    if (wrong := np.flatnonzero(~((seconds >= 1) & (seconds <= 366 * DAY_S)))).size:
        code = int(column.codes[wrong[0]])
        raise column.error(code, f"expected a length above zero, not {quoted(column.texts[code])}")
    return replace(times, indices=times.indices | {index}, ends=None, durations_s=seconds.astype(np.int64))
