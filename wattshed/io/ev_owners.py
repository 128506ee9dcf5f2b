"""Read a list of EV owners: a column of sites, perhaps with whether each has a car, and its class."""

import re
from pathlib import Path

from wattshed.io.options import ReadOptions
from wattshed.io.origin import quoted
from wattshed.io.tables.containers import Json, read_parts
from wattshed.io.tables.rows import Rows, tidy
from wattshed_common.formula_guard import unguarded
from wattshed_models.ev.study import Owner

_SITE_NAMES = ("site", "siteid", "nmi", "identifier", "identifierhash", "meterid", "customerid", "id")
_CAR_NAMES = ("ev", "hasev", "hascar", "rebate", "evrebate", "status", "participation")
_CLASS_NAMES = ("class", "nmiclass", "nmiclassification", "classification", "custtype", "customertype")
_HAS_CAR = dict.fromkeys(("yes", "y", "true", "1"), True) | dict.fromkeys(("no", "n", "false", "0"), False)
_IS_RESIDENTIAL = dict.fromkeys(
    ("residential", "res", "r", "domestic", "household", ""), True
) | dict.fromkeys(("business", "bus", "b", "commercial", "industrial", "industry", "non-residential"), False)


def read_owners(path: Path, options: ReadOptions) -> dict[str, Owner]:
    return dict(read_parts(path, options, _owners_in))


def _column(header: list[str], names: tuple[str, ...]) -> int | None:
    keys = [re.sub("[^a-z0-9]", "", cell.lower()) for cell in header]
    return next((keys.index(name) for name in names if name in keys), None)


def _meaning(rows: Rows, line: int, cell: str, meanings: dict[str, bool], expected: str) -> bool:
    if cell.lower() not in meanings:
        raise rows.origin.error(f"expected {expected}, not {quoted(cell)}", line)
    return meanings[cell.lower()]


def _header(rows: Rows) -> tuple[int, list[str]]:
    """A bare list of sites needs no header."""
    for line, row in rows.head:
        if _column(row, _SITE_NAMES) is not None:
            return line, row
    if any(any(row[1:]) for _, row in rows.head):
        raise rows.origin.unrecognised("it has no column named site or nmi")
    return 0, ["site"]


def _owners_in(rows: Rows | Json) -> list[tuple[str, Owner]]:
    if isinstance(rows, Json):
        raise rows.origin.unrecognised("expected a table of sites, not JSON")
    header_line, header = _header(rows)
    site_at, car_at, class_at = (_column(header, names) for names in (_SITE_NAMES, _CAR_NAMES, _CLASS_NAMES))
    owners: dict[str, Owner] = {}
    for line, row in rows:
        cells = [tidy(cell) for cell in row] + [""] * len(header)
        if line <= header_line or not any(cells) or cells[: len(header)] == header:
            continue
        site = unguarded(cells[site_at or 0])
        if not site:
            raise rows.origin.error("the row names no site", line)
        owner = Owner(
            car_at is None or _meaning(rows, line, cells[car_at], _HAS_CAR, "yes or no"),
            class_at is None
            or _meaning(rows, line, cells[class_at], _IS_RESIDENTIAL, "residential or business"),
        )
        if owners.setdefault(site, owner) != owner:
            raise rows.origin.error(f"{quoted(site)} is listed again, differently", line)
    if not owners:
        raise rows.origin.unrecognised("it lists no sites")
    return list(owners.items())
