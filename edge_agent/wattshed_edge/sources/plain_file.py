"""Read the plain readings file, a row at a time, with the standard library alone.

The file is a CSV with the columns ``site,channel,start,minutes,kwh``, and optionally ``role`` and
``quality``. It may be gzipped.
"""

import codecs
import csv
import datetime as dt
import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple, cast

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.base import QUALITIES, ROLES, Name, Quality, Role, UnixSeconds, role_from_name

_COLUMNS = ("site", "channel", "start", "minutes", "kwh")
_CONVERT_ADVICE = "`wattshed convert` writes such a file from other formats"
_MAX_LINE_LENGTH = 2**16
_GZIP_SIGNATURE = b"\x1f\x8b"
#: An interval lasts from one second to one day.
_MIN_MINUTES = 1 / 60
_MAX_MINUTES = 1440
#: The header must be within this many lines of the top.
_MAX_TITLE_LINES = 20
_NO_VALUE = frozenset({"", "nan", "na", "n/a", "null"})
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


class FileRow(NamedTuple):
    """One line of the file, with its line number. ``kwh`` is ``None`` if the value is missing."""

    line: int
    site: str
    channel: str
    role: Role
    start_s: int
    duration_s: int
    kwh: float | None
    quality: Quality


def read_rows(path: Path) -> Iterator[FileRow]:
    """Yield the rows in the file's order. Raises an ``InputError`` that names the first invalid line."""
    try:
        yield from _parse(path, _lines(path, _encoding(path)))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except UnicodeError:
        raise InputError(f"{path}: not UTF-8 or UTF-16 text; {_CONVERT_ADVICE}") from None


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        is_gzip = file.read(2) == _GZIP_SIGNATURE
    return cast(IO[bytes], gzip.open(path)) if is_gzip else path.open("rb")


def _encoding(path: Path) -> str:
    """Detect UTF-16, or assume UTF-8.

    A code page is never guessed, since a wrong one would alter site ids.
    """
    with _open(path) as file:
        return "utf-16" if file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with io.TextIOWrapper(_open(path), encoding, newline="") as text:
        for number, line in enumerate(iter(lambda: text.readline(_MAX_LINE_LENGTH), ""), 1):
            if len(line) == _MAX_LINE_LENGTH:
                raise InputError(f"{path}, line {number}: longer than {_MAX_LINE_LENGTH} characters")
            yield line


def _find_header(path: Path, lines: Iterator[str]) -> tuple[int, str, list[str]]:
    """Return the header's line number, separator and column names, skipping any title lines before it."""
    for number, line in zip(range(1, _MAX_TITLE_LINES + 1), lines, strict=False):
        for separator in ",;\t|":
            names = [name.strip().strip('"').strip().lower() for name in line.split(separator)]
            if set(_COLUMNS) <= set(names):
                return number, separator, names
    raise InputError(f"{path}: expected a header with {','.join(_COLUMNS)}; {_CONVERT_ADVICE}")


def _parse(path: Path, lines: Iterator[str]) -> Iterator[FileRow]:
    header_line, separator, names = _find_header(path, lines)
    needed = max(names.index(column) for column in _COLUMNS) + 1
    # Give the reader a blank line for each line already read, so that it reports true line numbers.
    reader = csv.reader(chain([""] * header_line, lines), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if not any(cells):
                continue
            is_repeated_header = cells[0].lower() == names[0] and [cell.lower() for cell in cells] == names
            if is_repeated_header:
                continue
            if len(cells) < needed or any(cells[len(names) :]):
                raise ValueError(f"expected {len(names)} fields but found {len(cells)}")
            yield _row(reader.line_num, dict(zip(names, cells, strict=False)), separator)
    except (UnicodeError, InputError):
        raise
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def _row(line: int, cells: dict[str, str], separator: str) -> FileRow:
    channel = _checked_name("channel", cells["channel"])
    role = cells.get("role", "").lower() or role_from_name(channel)
    if role not in ROLES:
        raise ValueError(f"role {role!r} is not one of {', '.join(ROLES)}")
    quality = cells.get("quality", "").lower() or "actual"
    if quality not in QUALITIES:
        raise ValueError(f"quality {quality!r} is not one of {', '.join(QUALITIES)}")
    minutes = _number("minutes", cells["minutes"], separator)
    if minutes < _MIN_MINUTES or minutes > _MAX_MINUTES:
        raise ValueError(f"minutes must be above 0 and at most 1440, not {cells['minutes']}")
    has_value = quality != "missing" and cells["kwh"].lower() not in _NO_VALUE
    return FileRow(
        line=line,
        site=_checked_name("site", cells["site"]),
        channel=channel,
        role=role,
        start_s=_unix_seconds(cells["start"]),
        duration_s=round(minutes * 60),
        kwh=_number("kwh", cells["kwh"], separator) if has_value else None,
        quality=quality if has_value else "missing",
    )


@lru_cache(maxsize=1024)
def _checked_name(column: str, text: str) -> str:
    try:
        return str(msgspec.convert(text, Name))
    except msgspec.ValidationError:
        raise ValueError(f"{column} must be 1 to 128 printable characters, not {text[:40]!r}") from None


def _number(column: str, text: str, separator: str) -> float:
    if separator == "," and re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"{column} {text!r} could have a decimal comma or a thousands separator")
    value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
    if not math.isfinite(value):
        raise ValueError(f"{column} must be a number, not {text[:40]!r}")
    return value


def _unix_seconds(text: str) -> int:
    try:
        start = dt.datetime.fromisoformat(text.upper())
        if start.tzinfo is not None:
            return int(msgspec.convert(round(start.timestamp()), UnixSeconds))
    except (ValueError, OverflowError, msgspec.ValidationError):
        pass
    raise ValueError(
        f"start must be a time with its offset, such as 2025-07-01T00:30:00+10:00, not {text[:40]!r};"
        f" {_CONVERT_ADVICE}"
    )
