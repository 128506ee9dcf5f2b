"""Dates and times as people and spreadsheets write them, before any zone is applied."""

import datetime as dt
import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wattshed.io.origin import quoted
from wattshed.io.tables.column import Column
from wattshed_models.core.local_time import DAY_S

_EPOCH = dt.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH_DAYS = 25_569
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
#: Only abbreviations that mean one thing: EST, CST and IST do not.
_OFFSET_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "aest": 10, "aedt": 11, "acst": 9.5, "acdt": 10.5, "awst": 8, "nzst": 12,
    "nzdt": 13, "bst": 1, "cet": 1, "cest": 2,
}  # fmt: skip

_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    rf" ?\(?(?P<zone>{'|'.join(_OFFSET_HOURS)})?(?: ?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\)?"
    # A zone's name in brackets is passed over, but only after its offset.
    r"(?(sign)(?: ?\[[\w/+-]+\]| \([a-z]+ [a-z ]+\))?)"
)
_DAY = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(?P<day>\d{8}|\d{1,2}[a-z]{3}\d{2,4}|"
    r"(?:\d{1,4}(?:st|nd|rd|th)?|[a-z]{3,9})[-/., ]{1,2}"
    r"(?:\d{1,2}(?:st|nd|rd|th)?|[a-z]{3,9})[-/., ]{1,2}\d{1,4})"
)
_TIME_OF_DAY = re.compile(_CLOCK, re.ASCII)
_DAY_FIRST = re.compile(rf"{_DAY}(?:(?:t|_|:|,? |,? at | - ){_CLOCK})?", re.ASCII)
_CLOCK_FIRST = re.compile(rf"{_CLOCK},? {_DAY}", re.ASCII)
_ISO = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?(Z|[+-]\d\d:\d\d)?|\d{8}T\d{4,6}(Z|[+-]\d{4})?", re.ASCII
)
_DIGITS = re.compile(r"\d{1,19}([.,]\d+)?", re.ASCII)
_COMPACT = re.compile(r"((?:19|20|21)\d\d[01]\d[0-3]\d) ?(?:(\d\d)(\d\d)(\d\d)?)?(?:\.0)?", re.ASCII)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True, eq=False)
class Stamps:
    #: What the clock on the wall read, counted like Unix time.
    wall_s: np.ndarray
    #: The clock's offset from UTC; NaN where the text gave none.
    offset_s: np.ndarray


def _folded(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
        text = re.sub("[年月]", "-", text).replace("日", " ")
    return " ".join(text.lower().lstrip("'").split())


def split_stamp(text: str) -> tuple[str, float, float]:
    """A stamp as its day's text, the seconds after that midnight, and its offset.

    The day's text is empty where the seconds already count from 1970.
    """
    if _ISO.fullmatch(text) and text[11:13] != "24":
        stamp = dt.datetime.fromisoformat(text)
        offset = stamp.utcoffset()
        seconds = (stamp.toordinal() - _EPOCH) * DAY_S + stamp.hour * 3600 + stamp.minute * 60 + stamp.second
        return "", seconds, math.nan if offset is None else offset.total_seconds()
    text = _folded(text[:100])
    if compact := _COMPACT.fullmatch(text):
        hour, minute, second = (int(part or 0) for part in compact.groups()[1:])
        return compact[1], _seconds(hour, minute, second), math.nan
    if _DIGITS.fullmatch(text):
        return "", *_counted_time(float(text.replace(",", ".")))
    if match := _DAY_FIRST.fullmatch(text) or _CLOCK_FIRST.fullmatch(text):
        after_s, offset_s = _clock_reading(match) if match["hour"] else (0.0, math.nan)
        return match["day"], after_s, offset_s
    raise ValueError("not a date")


def _counted_time(number: float) -> tuple[float, float]:
    """A spreadsheet's count of days, or Unix time in seconds or a finer unit."""
    if 30_000 <= number < 80_000:
        return (number - _EXCEL_EPOCH_DAYS) * DAY_S, math.nan
    for per_second in (1, 1e3, 1e6, 1e9):
        if number / per_second < 7e9:
            return number / per_second, 0.0
    raise ValueError("not a date")


def _seconds(hour: int, minute: int, second: float) -> float:
    if minute > 59 or second >= 61 or hour * 3600 + minute * 60 + second > DAY_S:
        raise ValueError("not a time of day")
    return hour * 3600 + minute * 60 + second


def _clock_reading(match: re.Match[str]) -> tuple[float, float]:
    hour = int(match["hour"])
    if match["half"]:
        if hour > 12 and match["half"] == "a":
            raise ValueError("not a time of day")
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    offset_s = _OFFSET_HOURS[match["zone"]] * 3600.0 if match["zone"] else math.nan
    if match["sign"]:
        offset_s = float(match["sign"] + "1") * _seconds(int(match["hours"]), int(match["minutes"] or 0), 0)
    return _seconds(
        hour, int(match["minute"] or 0), float((match["second"] or "0").replace(",", "."))
    ), offset_s


def time_of_day(text: str) -> tuple[float, float] | None:
    """Seconds after midnight and offset of a text such as ``1:30 pm``, or None if it is something else."""
    match = _TIME_OF_DAY.fullmatch(_folded(text[:100]))
    try:
        return _clock_reading(match) if match and (":" in text or match["half"] or "h" in text) else None
    except ValueError:
        return None


def split_span(text: str) -> tuple[str, str] | None:
    """The two ends of a text such as ``00:00 - 00:30``, with or without dates."""
    text = _folded(text[:100])
    if text.count(":") < 2 and text.count("m") < 2:
        return None
    for dash in re.finditer(" to | - |-|/| ", text):
        start, end = text[: dash.start()].strip(), text[dash.end() :].strip()
        is_spaced = len(dash[0]) > 1 or (dash[0] != " " and ":" in end[3:])
        if time_of_day(start) and time_of_day(end):
            return start, end
        if is_spaced and ":" in start and _is_stamp(start) and (time_of_day(end) or _is_stamp(end)):
            return start, end
    return None


@lru_cache(maxsize=65_536)
def _day_number(day: str, order: str) -> int | None:
    """Days since 1970. ``order`` matters only where the spelling leaves it open."""
    parts = [day[:4], day[4:6], day[6:]] if day.isdigit() else re.findall(r"\d+|[a-z]{3,}", day)
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha():
        order = "dmy"
    fields = dict(zip(order, parts, strict=True))
    try:
        year = int(fields["y"])
        year += 0 if len(fields["y"]) == 4 else 1900 if year >= 70 else 2000
        month = _MONTHS.get(fields["m"]) or int(fields["m"])
        number = dt.date(year, month, int(fields["d"])).toordinal() - _EPOCH
    except ValueError:
        return None
    return number if len(fields["y"]) in (2, 4) and len(fields["d"]) <= 2 and 1800 <= year < 2200 else None


def _is_stamp(text: str) -> bool:
    try:
        day, seconds, _ = split_stamp(text)
    except ValueError:
        return False
    if day:
        return any(_day_number(day, order) is not None for order in _ORDER_NAMES)
    return not _DIGITS.fullmatch(text) or (9e8 < seconds < 2.2e9 and len(text.partition(".")[0]) >= 9)


def looks_like_date(text: str) -> bool:
    """Whether this is a date, with or without a time. A small number is not, though it may be a serial."""
    return len(text) >= 6 and (_is_stamp(text) or _is_stamp((split_span(text) or ("", ""))[0]))


def read_stamps(column: Column, usual_order: str | None = None, is_within_days: bool = False) -> Stamps:
    """``usual_order`` is the format's own. ``is_within_days``: the times of day are in other columns."""
    days, seconds, offsets_s = [], [], []
    for index, text in enumerate(column.texts):
        try:
            day, after_s, offset_s = split_stamp(text)
        except ValueError:
            raise _not_a_date(column, index) from None
        days.append(day)
        seconds.append(after_s)
        offsets_s.append(offset_s)
    order = _date_order(column, days, usual_order, is_within_days or any(seconds))
    numbers = [_day_number(day, order) if day else 0 for day in days]
    if None in numbers:
        raise _not_a_date(column, numbers.index(None), order)
    wall_s = np.array(numbers, np.int64) * DAY_S + np.round(seconds).astype(np.int64)
    if (beyond := np.flatnonzero((wall_s < -5.4e9) | (wall_s > 7.2e9))).size:
        raise _not_a_date(column, int(beyond[0]))
    return Stamps(wall_s[column.codes], np.array(offsets_s)[column.codes])


def _not_a_date(column: Column, index: int, order: str | None = None) -> Exception:
    text = column.texts[index]
    if order and _is_stamp(text):
        return column.error(
            index, f"{quoted(text)} is not a date written {_ORDER_NAMES[order]}; see --date-order"
        )
    return column.error(index, f"expected a time such as 2024-03-31T17:30:00+11:00, not {quoted(text)}")


def _date_order(column: Column, days: list[str], usual_order: str | None, has_times: bool) -> str:
    """The order that makes every date real. If several do, the one that makes the days consecutive."""
    if stated := column.origin.options.date_order:
        return stated
    distinct = [day for day in dict.fromkeys(days) if day]
    readings = {order: [_day_number(day, order) for day in distinct] for order in _ORDER_NAMES}
    fewest_unreal = min(numbers.count(None) for numbers in readings.values())
    orders = [order for order, numbers in readings.items() if numbers.count(None) == fewest_unreal]
    if len(orders) > 1 and not any("-" in day for day in distinct):
        orders = [order for order in orders if order != "ymd"]
    if fewest_unreal or all(readings[order] == readings[orders[0]] for order in orders):
        return orders[0]
    runs = {order: int((np.diff(np.unique(np.array(readings[order]))) == 1).sum()) for order in orders}
    best = [order for order in orders if runs[order] == max(runs.values())]
    usual_order = usual_order or ("dmy" if all("." in day for day in distinct) else None)
    if usual_order in best:
        return usual_order
    index = next(
        i for i, day in enumerate(days) if day and len({_day_number(day, order) for order in orders}) > 1
    )
    doubt = f"{quoted(column.texts[index])} could be {' or '.join(_ORDER_NAMES[order] for order in orders)}"
    if len(best) > 1 or not (has_times or runs[best[0]] > 12):
        raise column.error(index, f"{doubt}; say which with --date-order {' or '.join(orders)}")
    message = f"{doubt}; read as with --date-order {best[0]}, which makes the days consecutive"
    column.origin.warn(message, column.line_of(index), kind="date order")
    return best[0]
