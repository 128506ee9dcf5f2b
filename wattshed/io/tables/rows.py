"""Delimited text as rows of cells with their line numbers, whatever the separator and line ends."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, islice

from wattshed.io.origin import Origin
from wattshed.io.tables.dates import looks_like_date
from wattshed.io.tables.numbers import looks_like_number

ROWS_AT_ONCE = 2000
MOST_LINE_BYTES = 2**20
_HEAD_ROWS = 150
_SEPARATORS = ",;\t|"
_INVISIBLE = " \t\r\n\x00\x1a\xa0\u200b\u200e\u200f\u202f\u3000\ufeff"

#: Rows, and the line on which each begins.
Batch = tuple[list[list[str]], Sequence[int]]


def tidy(cell: str) -> str:
    """A cell without padding, or the ``="007"`` wrapper that keeps Excel from dropping zeros."""
    # Behind a tab or a byte-order mark, quotes get past the CSV parser.
    wrappers = ('="', '"') if cell[:1] in "\t\ufeff" else '="'
    cell = cell.strip(_INVISIBLE)
    if cell.endswith('"') and cell.startswith(wrappers):
        cell = cell[cell.index('"') + 1 : -1].strip()
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell)


@dataclass(frozen=True)
class Rows:
    origin: Origin
    #: Empty for a worksheet.
    separator: str
    batches: Callable[[], Iterator[Batch]]

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        for rows, lines in self.batches():
            yield from zip(lines, rows, strict=True)

    @cached_property
    def head(self) -> list[tuple[int, list[str]]]:
        """The first rows that hold anything, tidied."""
        tidied = ((line, [tidy(cell) for cell in row]) for line, row in self if any(row))
        return list(islice(((line, row) for line, row in tidied if any(row)), _HEAD_ROWS))


def text_rows(origin: Origin, utf8: bytes) -> Rows:
    for start in range(0, len(utf8) - MOST_LINE_BYTES, MOST_LINE_BYTES):
        if all(utf8.find(end, start, start + MOST_LINE_BYTES) < 0 for end in (b"\n", b"\r")):
            raise origin.unrecognised("it has a line longer than the limit of 1 MiB")
    separator = _separator(utf8[:50_000].decode(errors="ignore"))
    return Rows(origin, separator, partial(_batches, origin, utf8, separator))


def _separator(start: str) -> str:
    """The one that cuts the first lines into the most whole dates and numbers."""
    if declared := re.match(r'"?sep=([,;\t|])', start, re.IGNORECASE):
        return declared[1]
    lines = [line for line in start.splitlines() if line.strip(' ,;|\t"')][:60]

    def merit(separator: str) -> tuple[int, int, int]:
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]
        rows = [row for row in rows if len(row) > 1]
        cells = [tidy(cell) for row in rows for cell in row[:12]]
        whole = sum(3 if looks_like_date(cell) else looks_like_number(cell) for cell in cells)
        return whole + len(rows), len(rows), len(cells)

    present = [separator for separator in _SEPARATORS if separator in start] or [","]
    return present[0] if len(present) == 1 else max(present, key=merit)


def _batches(origin: Origin, utf8: bytes, separator: str) -> Iterator[Batch]:
    text = io.TextIOWrapper(io.BytesIO(utf8), "utf-8")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    while True:
        first = reader.line_num + 1
        rows: list[list[str]] = []
        try:
            rows.extend(islice(reader, ROWS_AT_ONCE))
        except csv.Error:
            raise origin.error("a quote is never closed, or a cell is endless", first + len(rows)) from None
        if not rows:
            return
        if reader.line_num + 1 - first == len(rows):
            yield rows, range(first, first + len(rows))
        else:
            yield rows, _lines_of_broken_rows(origin, rows, first, separator)


def _lines_of_broken_rows(origin: Origin, rows: list[list[str]], first: int, separator: str) -> list[int]:
    """Line numbers where cells hold line breaks. A stray quote must not swallow the data after it."""
    lines = list(accumulate((1 + "".join(row).count("\n") for row in rows), initial=first))[:-1]
    for line, row in zip(lines, rows, strict=True):
        inner = [text for cell in row for text in cell.split("\n", 3)[1:3] if separator in text]
        if any(looks_like_date(cell.strip('" ')) for text in inner for cell in text.split(separator)[:12]):
            raise origin.error("a quote is never closed", line)
    return lines
