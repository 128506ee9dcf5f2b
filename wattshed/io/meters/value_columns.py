"""Which columns of a table hold energy or power."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from wattshed.io.origin import quoted
from wattshed.io.tables import vocabulary
from wattshed.io.tables.layouts import ANY_TABLE, Layout
from wattshed.io.tables.numbers import looks_like_number, unit_after
from wattshed.io.tables.sheet import Sheet
from wattshed.io.tables.vocabulary import CONSUMPTION, TOTAL, Unit, meaning_of, unit_in, without_unit
from wattshed_common.messages.base import ROLES, Role

_COUNTS_ROWS = re.compile(r"(unnamed \d+|index|row|no|n|number|year|month|day|hour|minute|weekday|week|)")
_SAYS_NOTHING = re.compile(
    r"\b(values?|energy|power|amount|quantity|readings?|reads?|state|interval|active|real|average|avg|mean|"
    r"meter|electricity|cumulative|register|counter|hh|per half hour|column \d+)\b"
)
_SITE_LIKE = re.compile(
    r"(home|house(hold)?|site|customer|cust|nmi|building|unit|flat|mac|mt) ?\w{0,12}|\w*\d{5,}\w*"
)


@dataclass(frozen=True)
class ValueColumn:
    index: int
    name: str
    unit: Unit | None
    role: Role | None = None
    #: Set where each column is a site of its own.
    site: str | None = None

    @property
    def channel(self) -> str:
        """Empty if the name is only a word such as ``value``."""
        words = without_unit(self.name)
        if not _SAYS_NOTHING.sub("", words).strip():
            return ""
        return vocabulary.role_named(words) or _bare_suffix(words) or words.replace(" ", "_")[:100]


def _bare_suffix(words: str) -> str | None:
    return vocabulary.market_suffix(words) if len(words) == 2 else None


def _column(sheet: Sheet, index: int, role: Role | None = None) -> ValueColumn:
    unit = unit_in(sheet.names[index])
    in_cells = {unit_after(text) for text in sheet.column(index).texts} - {""}
    if len(in_cells | ({unit.name.lower()} if unit else set())) > 1:
        raise sheet.origin.error(
            f"column {quoted(sheet.names[index])} mixes units: {', '.join(sorted(in_cells))}"
        )
    return ValueColumn(
        index, sheet.names[index], unit or (unit_in(in_cells.pop()) if in_cells else None), role
    )


def value_columns(sheet: Sheet, layout: Layout, taken: set[int], has_site_column: bool) -> list[ValueColumn]:
    options = sheet.origin.options
    if layout.value_key and (index := sheet.find(layout.value_key, "kwh")) is not None:
        columns = [_column(sheet, at) for at, key in enumerate(sheet.keys) if key == sheet.keys[index]]
    elif options.columns:
        columns = [_stated(sheet, choice) for choice in options.columns]
    else:
        columns = _inferred(sheet, taken)
    name, uses = Counter(column.name.lower() for column in columns).most_common(1)[0]
    if uses > 1:
        raise sheet.origin.error(f"two columns are named {quoted(name)}; rename one")
    if layout is ANY_TABLE and not has_site_column and _are_sites(sheet, columns):
        return [replace(column, site=_site_in(column.name)) for column in columns]
    return columns


def _stated(sheet: Sheet, choice: str) -> ValueColumn:
    name, _, role_text = choice.rpartition("=") if "=" in choice else (choice, "", "")
    role = vocabulary.role_named(role_text)
    if role_text and role is None:
        raise sheet.origin.error(
            f"--column: expected a role among {', '.join(ROLES)}, not {quoted(role_text)}"
        )
    return _column(sheet, sheet.named(name, "--column"), role)


def _inferred(sheet: Sheet, taken: set[int]) -> list[ValueColumn]:
    free = [
        index for index, name in enumerate(sheet.names)
        if index not in taken
        and not vocabulary.is_not_energy(name)
        and not _COUNTS_ROWS.fullmatch(vocabulary.words_of(name))
    ]  # fmt: skip
    numeric = [index for index in free if sheet.mostly(index, looks_like_number)]
    # A column named for a unit but full of words is read all the same, for an error that names the line.
    named = [index for index in free if unit_in(sheet.names[index]) and sheet.sample(index)]
    candidates = [_column(sheet, index) for index in sorted({*numeric, *([] if numeric else named)})]
    if not candidates:
        raise sheet.origin.unrecognised(
            f"no column holds energy or power; name one of {sheet.listing()} with --column"
        )
    chosen = _chosen(candidates)
    if left_out := sorted(column.index for column in set(candidates) - set(chosen)):
        sheet.origin.warn(f"not read: {sheet.listing(left_out)}; --column chooses the columns to read")
    return chosen


def _chosen(candidates: list[ValueColumn]) -> list[ValueColumn]:
    """Without what would count twice: power beside energy, a register beside use, a total beside parts."""

    def meaning(column: ValueColumn) -> str | None:
        return meaning_of(without_unit(column.name))

    def unless_all(columns: list[ValueColumn], unwanted: list[ValueColumn]) -> list[ValueColumn]:
        left_out = set(unwanted)
        return [column for column in columns if column not in left_out] or columns

    columns = candidates
    if any(column.unit for column in columns):
        columns = [column for column in columns if column.unit or meaning(column) in ROLES]
    elif not all(column.channel for column in columns):
        columns = [column for column in columns if meaning(column) or not column.channel]
    energies = {meaning(column) for column in columns if column.unit and not column.unit.is_power}
    if energies:
        own_roles = set(ROLES) - energies
        if energies & {TOTAL, CONSUMPTION, "grid", "grid_import"} or not all(
            column.channel for column in columns
        ):
            own_roles -= {"grid", "grid_import"}
        powers = [column for column in columns if column.unit and column.unit.is_power]
        columns = unless_all(columns, [column for column in powers if meaning(column) not in own_roles])
    columns = unless_all(
        columns,
        [column for column in columns if re.search(r"\b(max|min)(imum)?\b", without_unit(column.name))],
    )
    registers = {column for column in columns if cumulative_hint(column.name) and meaning(column) != TOTAL}
    others = {meaning(column) for column in columns if column not in registers}
    columns = unless_all(columns, [column for column in registers if meaning(column) in {*others, None}])
    if any(meaning(column) in ("grid", "grid_import", CONSUMPTION) for column in columns):
        columns = [column for column in columns if meaning(column) != TOTAL]
    return columns


def cumulative_hint(name: str) -> int:
    """2 if a column's name says it is a running total, 1 if it may be, and otherwise 0."""
    words = vocabulary.words_of(name)
    if re.search(r"cumul|\bcum\b|running|counter|lifetime|odometer|z[aä]e?hlerstand", words):
        return 2
    return int(
        bool(re.search(r"register|\bread(ing)?s?\b|meterread|total|\b(index|state|meter|today)\b", words))
    )


def _are_sites(sheet: Sheet, columns: list[ValueColumn]) -> bool:
    if stated := sheet.origin.options.columns_are:
        return stated == "sites"
    if len(columns) < 2 or any(column.role or meaning_of(without_unit(column.name)) for column in columns):
        return False
    if not all(_SITE_LIKE.fullmatch(without_unit(column.name)) for column in columns):
        return False
    sheet.origin.warn("each value column is read as a site; --columns-are channels says otherwise")
    return True


def _site_in(name: str) -> str:
    site = re.sub(r"[\s_(\[]+[km]?wh?[)\]]?$", "", name, flags=re.IGNORECASE) or name
    return "".join(filter(str.isprintable, site))[:128] or "site"
