"""A JSON list of records as a table, so that one set of rules reads both."""

from typing import Any

from wattshed.io.origin import Origin
from wattshed.io.tables.containers import Json
from wattshed.io.tables.rows import Rows
from wattshed.io.tables.sheet import Sheet, read_sheet, sheet_below

_MOST_FIELDS = 500


def sheet_of(document: Rows | Json) -> Sheet:
    if isinstance(document, Rows):
        return read_sheet(document)
    origin = Origin(document.origin.name, document.origin.stem, document.origin.options, position="record")
    records = [_flattened(record) for record in _records(document.value)]
    names = list(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise origin.unrecognised("the JSON holds no records")
    if len(names) > _MOST_FIELDS:
        raise origin.unrecognised(f"the JSON's records have more than {_MOST_FIELDS} fields")
    cells = [[record.get(name, "") for name in names] for record in records]
    return sheet_below(Rows(origin, "", lambda: iter([(cells, range(1, len(cells) + 1))])), 0, names, [])


def _records(value: Any, depth: int = 0) -> list[dict]:
    """The longest list of objects in the value, or else its one object."""
    if isinstance(value, list):
        return value if all(isinstance(item, dict) for item in value) else []
    if not isinstance(value, dict) or depth > 2:
        return []
    inner = max((_records(item, depth + 1) for item in value.values()), key=len, default=[])
    return inner or ([value] if depth == 0 else [])


def _flattened(record: dict) -> dict[str, str]:
    """Lists become ``name_0``, ``name_1`` and so on. Nested objects are left out."""
    cells = {}
    for name, value in record.items():
        items = (
            {f"{name}_{at}": item for at, item in enumerate(value)}
            if isinstance(value, list)
            else {name: value}
        )
        for own_name, item in items.items():
            if not isinstance(item, dict | list):
                text = "" if item is None else str(item)
                # JSON can spell half a surrogate pair, which no file can hold.
                cells[own_name] = text if text.isascii() else text.encode(errors="replace").decode()
    return cells
