"""The worksheets of an xlsx workbook, as rows of text like a CSV file's."""

import datetime as dt
import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from wattshed.io.origin import Origin, quoted
from wattshed.io.tables.rows import ROWS_AT_ONCE, Batch, Rows

_EXCEL_ROWS = 2**20


def workbook_rows(origin: Origin, data: bytes) -> Iterator[Rows]:
    import openpyxl  # Slow to import, and not needed for CSV.

    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    except Exception as error:  # openpyxl reports damage through a dozen unrelated types.
        raise origin.error(f"the workbook is damaged ({error})") from None
    wanted = origin.options.sheet
    chosen = [
        sheet for sheet in sheets
        if (sheet.title.lower() == wanted.lower() if wanted else sheet.sheet_state == "visible")
    ]  # fmt: skip
    if wanted and not chosen:
        titles = ", ".join(quoted(sheet.title) for sheet in sheets)
        raise origin.error(f"--sheet: it has no worksheet {quoted(wanted)}, only {titles}")
    for sheet in chosen:
        name = f"{origin.name} (--sheet {quoted(sheet.title)})" if len(chosen) > 1 else origin.name
        own = replace(origin, name=name, position="row", _warned=set())
        # Many writers declare the wrong extent, which would silently cut rows off.
        sheet.reset_dimensions()
        yield Rows(own, "", partial(_batches, own, sheet))


def _batches(origin: Origin, sheet: Any) -> Iterator[Batch]:
    cells = islice(sheet.iter_rows(values_only=True), _EXCEL_ROWS)
    first = 1
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                rows = [_texts(row) for row in islice(cells, ROWS_AT_ONCE)]
        except Exception as error:
            raise origin.error(f"the worksheet is damaged ({error})") from None
        if not rows:
            return
        yield rows, range(first, first + len(rows))
        first += len(rows)


def _texts(row: tuple) -> list[str]:
    last = len(row)
    while last and row[last - 1] is None:
        last -= 1
    return [_text(value) for value in row[:last]]


def _text(value: object) -> str:
    if isinstance(value, dt.datetime) and value.year <= 1900:
        value = dt.timedelta(days=1)  # How a cell holding 24:00 comes back.
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.combine(dt.date.min, dt.time())
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
