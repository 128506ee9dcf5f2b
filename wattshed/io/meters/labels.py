"""Find the columns that label a table's rows, and group the rows into series by site and channel.

A column's "key" is its name in lower case, with only its letters and digits.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wattshed.io.origin import Origin, quoted
from wattshed.io.tables import vocabulary
from wattshed.io.tables.column import Column, rows_by_code
from wattshed.io.tables.ids import checked_id, warn_if_rounded
from wattshed.io.tables.layouts import ANY_TABLE, AUSGRID, PLAIN, Layout
from wattshed.io.tables.sheet import Sheet
from wattshed.io.tables.vocabulary import ACTUAL, ESTIMATED, UNITS, Unit, compacted, meaning_of
from wattshed_common.messages.base import ROLES, Role

#: A number with a fractional part that is not zero. Ids have none, and amounts of energy nearly always do.
_FRACTIONAL_NUMBER = re.compile(r"-?\d*[.,]\d*[1-9]\d*")
#: Columns with these keys hold ids and not values, even if they are not the one that is used. "Home" and
#: "house" are left out, because inverters' portals give those names to the load.
_ID_KEYS = {*vocabulary.SITE_NAMES, *vocabulary.METER_NAMES, *vocabulary.CHANNEL_NAMES} - {"home", "house"}
#: Amperes, kiloamperes, litres and megajoules. These symbols are too short to look for within a column's
#: name.
_SHORT_NON_ENERGY_UNITS = ("a", "ka", "l", "mj")
#: Matches the name of a tariff period: peak, off-peak or shoulder.
TARIFF_PERIOD = re.compile("peak|shoulder")
#: A title may state the table's unit. One such as "6.6 kW system" or "12 W Street" does not.
_UNIT_IN_TITLE = re.compile(r"wh|kw|watt|\(w\)")
_NUMBER_THEN_WATTS = re.compile(r"\d ?k?w")


@dataclass(frozen=True)
class SeriesLabel:
    """What a table's label columns say of one series of values."""

    site: str
    #: Empty where the table has no channel column.
    channel: str = ""
    role: Role | None = None
    #: The text of a column such as ``Channel Type``.
    kind: str = ""
    unit: str = ""
    #: The meter's serial number, if several meters run side by side.
    meter: str = ""


def stated_role(text: str) -> Role | None:
    """The role in a cell of a ``role`` column, or None if it is empty. Raises ValueError if it is no role."""
    role = vocabulary.role_named(text)
    if text and role is None:
        raise ValueError(f"expected one of {', '.join(ROLES)}, not {quoted(text)}")
    return role


class LabelColumns:
    """The columns that give each row's site, channel, role, unit, meter and quality.

    They are found by name, or stated by flags. ``taken`` holds the columns that have another use already, and
    ``indices`` ends up with those and all that hold labels, so that the rest may hold values. To "claim" a
    column is to add it to ``indices``.
    """

    def __init__(self, sheet: Sheet, layout: Layout, taken: set[int]) -> None:
        self._sheet, self._layout = sheet, layout
        self.indices = set(taken)
        options = sheet.origin.options
        stated_channel = self._claim_stated(options.channel_column, "--channel-column")
        layouts_channel_key = [layout.channel_key] if layout.channel_key else []
        found = {
            "site": self._claim_stated(options.site_column, "--site-column") or self._claim_site_column(),
            "channel": stated_channel or self._claim_first(*layouts_channel_key, *vocabulary.CHANNEL_NAMES),
            "role": self._claim_first("role"),
            "unit": None if layout is PLAIN else self._claim_first(*vocabulary.UNIT_NAMES),
        }
        self._quality_column = self._claim_first(*vocabulary.QUALITY_NAMES)
        if layout is not PLAIN:
            self._quality_column = self._quality_column or self._claim_status_column()
            found["kind"] = self._claim_kind_column()
            found["meter"] = self._claim_first(*vocabulary.METER_NAMES)
        #: The columns that were found, by the field of ``SeriesLabel`` that each gives.
        self._columns = {name: column for name, column in found.items() if column}
        self.indices |= {
            index
            for index, key in enumerate(sheet.keys)
            if key in _ID_KEYS and not self._holds_amounts(index)
        }

    def has(self, field: str) -> bool:
        """Whether the table has a column for this field of ``SeriesLabel``."""
        return field in self._columns

    def _claim_stated(self, name: str | None, flag: str) -> Column | None:
        """Claim the column that a command-line flag names.

        The flag is ignored for a file in a recognised layout, such as Ausgrid's, so that one command can read
        such files together with files that need the flag.
        """
        if name is None or self._layout.signature:
            return None
        index = self._sheet.find_named(name, flag)
        self.indices.add(index)
        return self._sheet.column(index)

    def _holds_amounts(self, index: int) -> bool:
        """Whether a column named like a label, such as ``Home (kWh)`` or ``Meter``, holds amounts."""
        sheet = self._sheet
        if sheet.keys[index] in vocabulary.UNIT_NAMES or self._layout is PLAIN:
            return False
        if vocabulary.unit_in(sheet.names[index]):
            return True
        return sheet.is_mostly(index, _FRACTIONAL_NUMBER.fullmatch) and len(set(sheet.sample(index))) > 2

    def _unclaimed(self, *keys: str) -> Iterator[int]:
        """The indices of the columns with these keys that could still be labels, in the order of the keys."""
        for key in keys:
            index = self._sheet.find(key)
            if index is not None and index not in self.indices and not self._holds_amounts(index):
                if self._sheet.keys.count(key) > 1 and key in ("site", "channel", "role", "quality"):
                    raise self._sheet.origin.error(
                        f"two columns are named {quoted(self._sheet.names[index])}"
                    )
                yield index

    def _claim_index(self, index: int | None) -> Column | None:
        if index is None:
            return None
        self.indices.add(index)
        return self._sheet.column(index)

    def _claim_first(self, *keys: str) -> Column | None:
        return self._claim_index(next(self._unclaimed(*keys), None))

    def _claim_site_column(self) -> Column | None:
        sheet = self._sheet
        for index in self._unclaimed(*vocabulary.SITE_NAMES):
            key, codes = sheet.keys[index], sheet.codes[:, index]
            # Two kinds of column do not name sites. An "id" that differs on most rows is a row number, and a
            # "meter" or "device" column may name flows of energy, such as import and export.
            is_row_number = key == "id" and len(np.unique(codes)) > len(codes) / 2
            names_flows = key in vocabulary.KIND_NAMES and sheet.is_mostly(index, meaning_of)
            # An empty column is ignored, unless it is named "site": then its first empty cell is refused.
            if not (is_row_number or names_flows) and (codes.any() or key == "site"):
                return self._claim_index(index)
        return None

    def _claim_kind_column(self) -> Column | None:
        """A column such as ``Type`` or ``Direction``, if its values name flows of energy."""
        for index in self._unclaimed(*vocabulary.KIND_NAMES):
            sample = set(self._sheet.sample(index))
            # A serial number may look like a channel's suffix (such as E1) by chance, so under "meter" every
            # value must name a flow.
            if self._sheet.keys[index] == "meter" and not all(map(meaning_of, sample)):
                continue
            # Peak, shoulder and off-peak are times within one channel.
            names_periods = all(TARIFF_PERIOD.search(text.lower()) for text in sample)
            if any(map(meaning_of, sample)) and not names_periods:
                return self._claim_index(index)
        return None

    def _claim_status_column(self) -> Column | None:
        """A column such as ``Status`` or ``Flag``, if all its values are qualities."""
        for index in self._unclaimed(*vocabulary.STATUS_NAMES):
            # "N" is the flag for a missing value, but a column of nothing else more likely says "no".
            texts = [text for text in self._sheet.column(index).texts if text != "N"]
            if texts and all(map(_is_quality, texts)):
                return self._claim_index(index)
        return None

    def qualities(self) -> np.ndarray:
        """Each row's quality, as an index into ``QUALITIES``. With no such column, all are actual."""
        column = self._quality_column
        if column is None:
            return np.full(len(self._sheet.lines), ACTUAL, np.int8)
        if self._layout is AUSGRID:
            # Ausgrid writes NA, for "non-actual", where some or all of the row is estimated.
            return column.parse(lambda text: ESTIMATED if text else ACTUAL, np.int8)
        if "estimated" in column.name.lower():
            return column.parse(_quality_from_estimated_flag, np.int8)
        if self._layout is PLAIN:
            return column.parse(vocabulary.parse_quality, np.int8)
        return column.parse(partial(_quality_or_estimated, column.origin), np.int8)

    def groups(self, times_s: np.ndarray) -> Iterator[tuple[SeriesLabel, np.ndarray]]:
        """Each series' label, and its rows in the order of the file. ``times_s`` has each row's time."""
        origin = self._sheet.origin
        columns = {name: self._normalised_column(name, column) for name, column in self._columns.items()}
        # Meters are told apart later, and the kind column is used as the channel only if there is no channel
        # column.
        not_grouped_by = ("meter", "kind") if "channel" in columns else ("meter",)
        group_codes = np.zeros(len(times_s), np.int64)
        for name, column in columns.items():
            if name not in not_grouped_by:
                # Number each distinct pair of the group so far and this column's text.
                _, group_codes = np.unique(
                    group_codes * len(column.texts) + column.codes, return_inverse=True
                )
        for rows in rows_by_code(group_codes):
            texts = {name: column.text_at(rows[0]) for name, column in columns.items()}
            label = SeriesLabel(
                site=texts.get("site", origin.default_site),
                channel=texts.get("channel") or texts.get("kind", "").lower(),
                role=stated_role(texts.get("role", "")),
                kind=texts.get("kind", ""),
                unit=texts.get("unit", ""),
            )
            warn_if_rounded(origin, label.site, self._sheet.lines[rows[0]])
            yield from _split_by_meter(label, rows, times_s, columns.get("meter"))

    def _normalised_column(self, name: str, column: Column) -> Column:
        """Check a label column, and give one spelling to the texts that mean the same."""
        if name == "role":
            column.check(stated_role)
            return column.mapped(lambda text: stated_role(text) or "")
        if name == "site":
            column.check(checked_id)
            return column.mapped(checked_id)
        if name == "channel" and (any(column.texts) or self._layout is PLAIN):
            column.check(checked_id)
            return _in_one_case(column.mapped(self._channel_name))
        return column.mapped(str.lower) if name in ("kind", "unit") else column

    def _channel_name(self, text: str) -> str:
        """A channel's name in its standard spelling if it is a role, a known flow or a market suffix (E1)."""
        text = checked_id(text)
        if role := vocabulary.role_named(text):
            return role
        if self._layout is PLAIN:
            return text
        if compacted(text) in (*self._layout.meanings, "import", "export", "feedin"):
            words = vocabulary.words_of(text).replace(" ", "_")
            return words.upper() if self._layout is AUSGRID else words
        return vocabulary.market_suffix(text) or text


def _is_quality(text: str) -> bool:
    try:
        vocabulary.parse_quality(text)
    except ValueError:
        return False
    return True


def _quality_or_estimated(origin: Origin, text: str) -> int:
    try:
        return vocabulary.parse_quality(text)
    except ValueError:
        origin.warn(
            f"the quality {quoted(text)} is not one we know, so its values are marked estimated",
            kind="quality",
        )
        return ESTIMATED


def _quality_from_estimated_flag(text: str) -> int:
    """Read a cell of a column such as ``Estimated?``, which holds yes or no, or else a quality."""
    if compacted(text) in ("a", "actual", "e", "estimated", "estimate"):
        return vocabulary.parse_quality(text)
    return ESTIMATED if vocabulary.parse_yes_no(text) else ACTUAL


def _in_one_case(column: Column) -> Column:
    """Make ``Pool`` and ``pool`` one channel, under its commoner spelling."""

    def folded(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold().rstrip(".")

    if len(set(map(folded, column.texts))) == len(column.texts):
        return column
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for text, uses in sorted(zip(column.texts, np.bincount(column.codes).tolist(), strict=True)):
        spellings[folded(text)][text] = uses
    return column.mapped(lambda text: spellings[folded(text)].most_common(1)[0][0])


def _split_by_meter(
    label: SeriesLabel, rows: np.ndarray, times_s: np.ndarray, meters: Column | None
) -> Iterator[tuple[SeriesLabel, np.ndarray]]:
    """Make each meter a channel of its own if they run side by side, but not if one replaces another."""
    if meters is not None:
        meter_codes = meters.codes[rows]
        # Meters run side by side if some time has rows from more than one of them.
        distinct_times = len(np.unique(times_s[rows]))
        distinct_pairs = len(np.unique(times_s[rows] * len(meters.texts) + meter_codes))
        if distinct_pairs > distinct_times:
            for code in np.unique(meter_codes).tolist():
                yield replace(label, meter=meters.texts[code]), rows[meter_codes == code]
            return
    yield label, rows


def unit_of_series(
    sheet: Sheet, layout: Layout, label: SeriesLabel, *, named_unit: Unit | None, subject: str, line: int
) -> Unit | None:
    """The unit of a series' values, or None if the table says that they are not energy or power.

    In order, it is taken from the value column's name (``named_unit``), a unit column, the channel's label,
    ``--unit``, the layout, and the title. ``subject`` is what messages call the values.
    """
    origin, stated = sheet.origin, sheet.origin.options.unit
    if named_unit is None and label.unit:
        named_unit = vocabulary.unit_in(label.unit)
        is_other_quantity = vocabulary.is_not_energy(label.unit) or label.unit in _SHORT_NON_ENERGY_UNITS
        if named_unit is None and is_other_quantity:
            origin.warn(
                f"rows in {quoted(label.unit)} are not active energy or power, and are left out", line
            )
            return None
        if named_unit is None and not stated:
            raise origin.error(f"the unit {quoted(label.unit)} is not one we know; give --unit", line)
    elif named_unit is None and layout is ANY_TABLE:
        if vocabulary.is_not_energy(label.channel):
            origin.warn(f"rows of {quoted(label.channel)} are not energy or power, and are left out", line)
            return None
        named_unit = vocabulary.unit_in(f"{label.channel} {label.kind}")

    if named_unit and stated and named_unit.name.lower() != stated.lower():
        origin.warn(f"{subject} says it is in {named_unit.name}, so --unit {stated} does not apply to it")
    if unit := named_unit or UNITS.get((stated or layout.unit or "").lower()):
        return unit
    if unit := _unit_in_titles(sheet):
        origin.warn(f"its values are read in {unit.name}, as its title says; --unit states another")
        return unit
    raise origin.error(f"{subject} does not name its unit; give --unit kWh, Wh, kW or W")


def _unit_in_titles(sheet: Sheet) -> Unit | None:
    """The one unit that the titles state. ``Usage in kWh`` states one, but ``6.6 kW system`` does not."""
    units = set()
    for row in sheet.titles:
        for cell in row:
            if _UNIT_IN_TITLE.search(cell.lower()) and not _NUMBER_THEN_WATTS.search(cell.lower()):
                units.add(vocabulary.unit_in(cell))
    units.discard(None)
    return units.pop() if len(units) == 1 else None
