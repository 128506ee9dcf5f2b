"""Stream CSV downloads, with text guarded so that a spreadsheet does not run it as a formula."""

import csv
import datetime as dt
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from urllib.parse import quote

from fastapi.responses import StreamingResponse

from wattshed_common.formula_guard import guarded
from wattshed_common.messages.sites import zone_named

_ROWS_PER_CHUNK = 2000


def iso_time(time_s: int | None, zone: str) -> str | None:
    """Format a time as ISO 8601 with the zone's offset. ``None`` stays ``None``."""
    return None if time_s is None else dt.datetime.fromtimestamp(time_s, zone_named(zone)).isoformat()


def _csv_cell(cell: object) -> object:
    if isinstance(cell, bool):
        return str(cell).lower()
    return guarded(cell) if isinstance(cell, str) else cell


def csv_chunks(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[bytes]:
    """Yield a CSV file as UTF-8, a few thousand rows at a time."""
    # The byte-order mark tells Excel that names are UTF-8.
    yield f"\ufeff{','.join(header)}\r\n".encode()
    remaining = iter(rows)
    while chunk := list(itertools.islice(remaining, _ROWS_PER_CHUNK)):
        text = io.StringIO()
        # All text is quoted, or a spreadsheet that splits at semicolons would find new cells in it.
        csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_csv_cell, row) for row in chunk)
        yield text.getvalue().encode()


def download(chunks: Iterable[bytes], filename: str, media_type: str = "text/csv") -> StreamingResponse:
    """Return a response that a browser saves under a safe form of ``filename``."""
    safe_name = quote(re.sub(r"[^\w.-]+", "_", filename).lstrip("."))
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{safe_name}"}
    return StreamingResponse(chunks, media_type=media_type, headers=headers)
