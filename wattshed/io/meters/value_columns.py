"""Choose the columns of a table that hold energy or power, leaving out any that would count twice."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from wattshed.io.origin import MAX_ID_LENGTH, quoted
from wattshed.io.tables import vocabulary
from wattshed.io.tables.layouts import ANY_TABLE, Layout
from wattshed.io.tables.numbers import looks_like_number, unit_after
from wattshed.io.tables.sheet import Sheet
from wattshed.io.tables.vocabulary import CONSUMPTION, TOTAL, Unit, meaning_of, unit_in, without_unit
from wattshed_common.messages.base import ROLES, Role

#: The names of columns that number the rows or the calendar. An empty name matches too, because pandas writes
#: its index column without a name.
_COUNTER_NAME = re.compile(r"(unnamed \d+|index|row|no|n|number|year|month|day|hour|minute|weekday|week|)")
#: Words that say that a column holds values, but do not say what they measure.
_GENERIC_WORD = re.compile(
    r"\b(values?|energy|power|amount|quantity|readings?|reads?|state|interval|active|real|average|avg|mean|"
    r"meter|electricity|cumulative|register|counter|hh|per half hour|column \d+)\b"
)
#: A column name that identifies a site, such as "home 12". Two public data sets have site ids that begin with
#: "MAC" and "MT".
_SITE_WORD_AND_ID = r"(home|house(hold)?|site|customer|cust|nmi|building|unit|flat|mac|mt) ?\w{0,12}"
_LONG_NUMBER = r"\w*\d{5,}\w*"
_SITE_NAME = re.compile(f"{_SITE_WORD_AND_ID}|{_LONG_NUMBER}")
_UNIT_AT_END = re.compile(r"[\s_(\[]+[km]?wh?[)\]]?$", re.IGNORECASE)
_EXTREME_WORD = re.compile(r"\b(max|min)(imum)?\b")
#: "Zählerstand" is German for a meter's reading.
_CERTAIN_REGISTER_WORD = re.compile(r"cumul|\bcum\b|running|counter|lifetime|odometer|z[aä]e?hlerstand")
_POSSIBLE_REGISTER_WORD = re.compile(
    r"register|\bread(ing)?s?\b|meterread|total|\b(index|state|meter|today)\b"
)
#: The most characters of a column's name that go into a channel's id. The limit leaves room for the channel's
#: label and meter number.
_MAX_NAME_IN_CHANNEL = 100


@dataclass(frozen=True)
class ValueColumn:
    """A column of energy or power."""

    index: int
    name: str
    #: The unit in its name or in its cells, if either gives one.
    unit: Unit | None
    #: The role that ``--column`` gives it, if any.
    role: Role | None = None
    #: Set where each column is a site of its own.
    site: str | None = None

    @property
    def channel(self) -> str:
        """The channel's name. It is empty if the column has only a generic name, such as ``value``."""
        words = without_unit(self.name)
        if not _GENERIC_WORD.sub("", words).strip():
            return ""
        bare_suffix = vocabulary.market_suffix(words) if len(words) == 2 else None
        return vocabulary.role_named(words) or bare_suffix or words.replace(" ", "_")[:_MAX_NAME_IN_CHANNEL]

    @property
    def meaning(self) -> str | None:
        """The role that its name suggests, as ``meaning_of`` gives it."""
        return meaning_of(without_unit(self.name))


def _value_column(sheet: Sheet, index: int, role: Role | None = None) -> ValueColumn:
    name = sheet.names[index]
    unit = unit_in(name)
    units_in_cells = {unit_after(text) for text in sheet.column(index).texts} - {""}
    all_units = units_in_cells | {unit.name.lower()} if unit else units_in_cells
    if len(all_units) > 1:
        raise sheet.origin.error(f"column {quoted(name)} mixes units: {', '.join(sorted(units_in_cells))}")
    if unit is None and units_in_cells:
        unit = unit_in(units_in_cells.pop())
    return ValueColumn(index, name, unit, role)


def value_columns(sheet: Sheet, layout: Layout, taken: set[int], has_site_column: bool) -> list[ValueColumn]:
    """The columns to read: those named by the layout or ``--column``, or else those that look like energy.

    ``taken`` holds the indices of the columns that give times and labels.
    """
    options = sheet.origin.options
    if layout.value_key and (index := sheet.find(layout.value_key, "kwh")) is not None:
        columns = [
            _value_column(sheet, other) for other, key in enumerate(sheet.keys) if key == sheet.keys[index]
        ]
    elif options.columns:
        columns = [_stated_column(sheet, choice) for choice in options.columns]
    else:
        columns = _inferred_columns(sheet, taken)
    name, uses = Counter(column.name.lower() for column in columns).most_common(1)[0]
    if uses > 1:
        raise sheet.origin.error(f"two columns are named {quoted(name)}; rename one")
    if layout is ANY_TABLE and not has_site_column and _are_sites(sheet, columns):
        return [replace(column, site=_site_in(column.name)) for column in columns]
    return columns


def _stated_column(sheet: Sheet, choice: str) -> ValueColumn:
    """The column that one ``--column NAME[=ROLE]`` names."""
    name, role_text = choice.rsplit("=", 1) if "=" in choice else (choice, "")
    role = vocabulary.role_named(role_text)
    if role_text and role is None:
        raise sheet.origin.error(
            f"--column: expected a role among {', '.join(ROLES)}, not {quoted(role_text)}"
        )
    return _value_column(sheet, sheet.find_named(name, "--column"), role)


def _inferred_columns(sheet: Sheet, taken: set[int]) -> list[ValueColumn]:
    unclaimed = [
        index
        for index, name in enumerate(sheet.names)
        if index not in taken
        and not vocabulary.is_not_energy(name)
        and not _COUNTER_NAME.fullmatch(vocabulary.words_of(name))
    ]
    numeric = [index for index in unclaimed if sheet.is_mostly(index, looks_like_number)]
    # If no column is numeric, use those with a unit in their names. Reading them then gives an error that
    # points to the line with a bad value, which helps more than saying that no column was found.
    named_for_unit = [index for index in unclaimed if unit_in(sheet.names[index]) and sheet.sample(index)]
    candidates = [_value_column(sheet, index) for index in numeric or named_for_unit]
    if not candidates:
        raise sheet.origin.unrecognised(
            f"no column holds energy or power; name one of {sheet.quoted_names()} with --column"
        )
    chosen = _without_double_counting(candidates)
    if left_out := sorted(column.index for column in set(candidates) - set(chosen)):
        sheet.origin.warn(f"not read: {sheet.quoted_names(left_out)}; --column chooses the columns to read")
    return chosen


def _without_double_counting(columns: list[ValueColumn]) -> list[ValueColumn]:
    """Leave out the numeric columns that are not energy, or that give the same energy as another."""
    if any(column.unit for column in columns):
        # Where some columns name a unit, one that does not must at least name a role.
        columns = [column for column in columns if column.unit or column.meaning in ROLES]
    elif not all(column.channel for column in columns):
        # Beside a column such as "value", one with an unknown name is probably something else.
        columns = [column for column in columns if column.meaning or not column.channel]

    columns = _leave_out(columns, _powers_beside_energy(columns))
    columns = _leave_out(
        columns, {column for column in columns if _EXTREME_WORD.search(without_unit(column.name))}
    )
    columns = _leave_out(columns, _redundant_registers(columns))
    has_whole_use = any(column.meaning in ("grid", "grid_import", CONSUMPTION) for column in columns)
    return [column for column in columns if not (has_whole_use and column.meaning == TOTAL)]


def _leave_out(columns: list[ValueColumn], unwanted: set[ValueColumn]) -> list[ValueColumn]:
    """The columns without the unwanted ones, unless that would leave none."""
    return [column for column in columns if column not in unwanted] or columns


def _powers_beside_energy(columns: list[ValueColumn]) -> set[ValueColumn]:
    """In a table that gives energy, the columns of power, except those for a role that has no energy."""
    energy_meanings = {column.meaning for column in columns if column.unit and not column.unit.is_power}
    if not energy_meanings:
        return set()
    roles_without_energy = set(ROLES) - energy_meanings
    has_generic_column = not all(column.channel for column in columns)
    if has_generic_column or energy_meanings & {TOTAL, CONSUMPTION, "grid", "grid_import"}:
        roles_without_energy -= {"grid", "grid_import"}
    powers = [column for column in columns if column.unit and column.unit.is_power]
    return {column for column in powers if column.meaning not in roles_without_energy}


def _redundant_registers(columns: list[ValueColumn]) -> set[ValueColumn]:
    """The columns named like running totals, if their meaning is unknown or another column has it too."""
    registers = {column for column in columns if may_be_register(column.name) and column.meaning != TOTAL}
    other_meanings = {column.meaning for column in columns if column not in registers}
    return {column for column in registers if column.meaning is None or column.meaning in other_meanings}


def is_named_as_register(name: str) -> bool:
    """Whether a column's name says that it is a running total."""
    return bool(_CERTAIN_REGISTER_WORD.search(vocabulary.words_of(name)))


def may_be_register(name: str) -> bool:
    """Whether a column's name says or suggests that it is a running total."""
    return is_named_as_register(name) or bool(_POSSIBLE_REGISTER_WORD.search(vocabulary.words_of(name)))


def _are_sites(sheet: Sheet, columns: list[ValueColumn]) -> bool:
    """Whether the value columns are sites, not channels: all are named like ids, and none like a role."""
    if stated := sheet.origin.options.columns_are:
        return stated == "sites"
    if len(columns) < 2 or any(column.role or column.meaning for column in columns):
        return False
    if not all(_SITE_NAME.fullmatch(without_unit(column.name)) for column in columns):
        return False
    sheet.origin.warn("each value column is read as a site; --columns-are channels says otherwise")
    return True


def _site_in(name: str) -> str:
    """The site that a column is named for, without any unit."""
    site = _UNIT_AT_END.sub("", name) or name
    return "".join(filter(str.isprintable, site))[:MAX_ID_LENGTH] or "site"
