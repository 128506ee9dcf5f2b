"""Lay out a JSON list of records as a table, so that the same rules read both JSON and CSV."""

from typing import Any

from wattshed.io.origin import Origin
from wattshed.io.tables.containers import JsonDocument
from wattshed.io.tables.headers import read_sheet
from wattshed.io.tables.rows import Rows
from wattshed.io.tables.sheet import Sheet, sheet_below_header

_MAX_FIELDS = 500
#: An API's reply may wrap its records in a few objects, as in ``{"observations": {"data": [...]}}``.
_MAX_WRAPPING_DEPTH = 2


def sheet_of(document: Rows | JsonDocument) -> Sheet:
    """The table in a document, whether it is rows of cells or JSON."""
    if isinstance(document, Rows):
        return read_sheet(document)
    origin = Origin(document.origin.name, document.origin.stem, document.origin.options, line_word="record")
    records = [_flattened(record) for record in _records(document.value)]
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise origin.unrecognised("the JSON holds no records")
    if len(names) > _MAX_FIELDS:
        raise origin.unrecognised(f"the JSON's records have more than {_MAX_FIELDS} fields")
    cells = [[record.get(name, "") for name in names] for record in records]
    batch = (cells, range(1, len(cells) + 1))
    rows = Rows(origin, separator="", batches=lambda: iter([batch]))
    return sheet_below_header(rows, header_line=0, names=names)


def _records(value: Any, depth: int = 0) -> list[dict]:
    """The longest list of objects in the value, or else its one object."""
    if isinstance(value, list):
        return value if all(isinstance(item, dict) for item in value) else []
    if not isinstance(value, dict) or depth > _MAX_WRAPPING_DEPTH:
        return []
    inner = max((_records(item, depth + 1) for item in value.values()), key=len, default=[])
    return inner or ([value] if depth == 0 else [])


def _flattened(record: dict) -> dict[str, str]:
    """A record's fields as text. A list becomes ``name_0``, ``name_1`` and so on; an object is left out."""
    cells = {}
    for name, value in record.items():
        fields = {name: value}
        if isinstance(value, list):
            fields = {f"{name}_{index}": item for index, item in enumerate(value)}
        for field_name, item in fields.items():
            if not isinstance(item, dict | list):
                text = "" if item is None else str(item)
                # JSON can escape half of a surrogate pair, which could not be written out as UTF-8.
                cells[field_name] = text if text.isascii() else text.encode(errors="replace").decode()
    return cells
