"""Whose each row of a table is: its site, channel, role, unit and quality."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wattshed.io.origin import Origin, quoted
from wattshed.io.tables import vocabulary
from wattshed.io.tables.column import Column
from wattshed.io.tables.layouts import ANY_TABLE, AUSGRID, PLAIN, Layout
from wattshed.io.tables.sheet import Sheet
from wattshed.io.tables.vocabulary import ACTUAL, ESTIMATED, UNITS, Unit, meaning_of, squashed
from wattshed_common.formula_guard import unguarded
from wattshed_common.messages.base import ROLES, Role


@dataclass(frozen=True)
class Label:
    site: str
    #: Empty where the table has no channel column.
    channel: str = ""
    role: Role | None = None
    #: The text of a column such as ``Channel Type``.
    kind: str = ""
    unit: str = ""
    meter: str = ""


def checked_name(text: str) -> str:
    """An id that every later stage can carry."""
    text = unguarded(text)
    if not text:
        raise ValueError("the cell is empty")
    if len(text) > 128 or re.search(r"[\x00-\x1f\x7f]", text):
        raise ValueError(f"expected at most 128 characters and no control characters, not {quoted(text)}")
    return text


def stated_role(text: str) -> Role | None:
    role = vocabulary.role_named(text)
    if text and role is None:
        raise ValueError(f"expected one of {', '.join(ROLES)}, not {quoted(text)}")
    return role


def warn_if_rounded(origin: Origin, site: str, line: int) -> None:
    if re.fullmatch(r"\d[.,]?\d*E\+\d+", site):
        origin.warn(
            f"a spreadsheet has rounded the id {site}, so different sites may share it", line, "rounded id"
        )


class Labels:
    """The label columns of a table, found by name or stated by flags."""

    def __init__(self, sheet: Sheet, layout: Layout, taken: set[int]) -> None:
        self._sheet, self._layout = sheet, layout
        self.indices = set(taken)
        options = sheet.origin.options
        stated_channel = self._stated(options.channel_column, "--channel-column")
        own_channel = [layout.channel_key] if layout.channel_key else []
        found = {
            "site": self._stated(options.site_column, "--site-column") or self._site_column(),
            "channel": stated_channel or self._claim(*own_channel, *vocabulary.CHANNEL_NAMES),
            "role": self._claim("role"),
            "unit": None if layout is PLAIN else self._claim(*vocabulary.UNIT_NAMES),
        }
        self._quality = self._claim(*vocabulary.QUALITY_NAMES)
        if layout is not PLAIN:
            self._quality = self._quality or self._status_column()
            found["kind"] = self._kind_column()
            found["meter"] = self._claim(*vocabulary.METER_NAMES)
        self._columns = {name: column for name, column in found.items() if column}
        # The remaining ids are numbers, but are not values.
        ids = {*vocabulary.SITE_NAMES, *vocabulary.METER_NAMES, *vocabulary.CHANNEL_NAMES} - {"home", "house"}
        self.indices |= {
            index for index, key in enumerate(sheet.keys) if key in ids and not self._is_measure(index)
        }

    def has(self, field: str) -> bool:
        return field in self._columns

    def _stated(self, name: str | None, flag: str) -> Column | None:
        if name is None or self._layout.signature:
            return None
        index = self._sheet.named(name, flag)
        self.indices.add(index)
        return self._sheet.column(index)

    def _is_measure(self, index: int) -> bool:
        """A column such as ``Home (kWh)`` or ``Meter`` that holds amounts, whatever its name."""
        sheet = self._sheet
        if sheet.keys[index] in vocabulary.UNIT_NAMES or self._layout is PLAIN:
            return False
        is_fraction = re.compile(r"-?\d*[.,]\d*[1-9]\d*").fullmatch
        return bool(vocabulary.unit_in(sheet.names[index])) or (
            sheet.mostly(index, is_fraction) and len(set(sheet.sample(index))) > 2
        )

    def _free(self, *keys: str) -> Iterator[int]:
        for key in keys:
            index = self._sheet.find(key)
            if index is not None and index not in self.indices and not self._is_measure(index):
                if self._sheet.keys.count(key) > 1 and key in ("site", "channel", "role", "quality"):
                    raise self._sheet.origin.error(
                        f"two columns are named {quoted(self._sheet.names[index])}"
                    )
                yield index

    def _take(self, index: int | None) -> Column | None:
        if index is None:
            return None
        self.indices.add(index)
        return self._sheet.column(index)

    def _claim(self, *keys: str) -> Column | None:
        return self._take(next(self._free(*keys), None))

    def _site_column(self) -> Column | None:
        for index in self._free(*vocabulary.SITE_NAMES):
            codes = self._sheet.codes[:, index]
            numbers_rows = self._sheet.keys[index] == "id" and len(np.unique(codes)) > len(codes) / 2
            names_flows = self._sheet.keys[index] in vocabulary.KIND_NAMES and self._sheet.mostly(
                index, meaning_of
            )
            if not (numbers_rows or names_flows) and (codes.any() or self._sheet.keys[index] == "site"):
                return self._take(index)
        return None

    def _kind_column(self) -> Column | None:
        for index in self._free(*vocabulary.KIND_NAMES):
            sample = set(self._sheet.sample(index))
            if self._sheet.keys[index] == "meter" and not all(map(meaning_of, sample)):
                continue
            names_periods = all(re.search("peak|shoulder", text.lower()) for text in sample)
            if any(map(meaning_of, sample)) and not names_periods:
                return self._take(index)
        return None

    def _status_column(self) -> Column | None:
        for index in self._free(*vocabulary.STATUS_NAMES):
            try:
                if [
                    vocabulary.quality_named(text) for text in self._sheet.column(index).texts if text != "N"
                ]:
                    return self._take(index)
            except ValueError:
                continue
        return None

    def qualities(self) -> np.ndarray:
        column = self._quality
        if column is None:
            return np.full(len(self._sheet.lines), ACTUAL, np.int8)
        if self._layout is AUSGRID:
            # NA there is "non-actual": some or all of the row is estimated.
            return column.each(lambda text: ESTIMATED if text else ACTUAL, np.int8)
        if "estimated" in column.name.lower():
            return column.each(_estimated_flag, np.int8)
        if self._layout is PLAIN:
            return column.each(vocabulary.quality_named, np.int8)
        return column.each(partial(_any_quality, column.origin), np.int8)

    def groups(self, slots: np.ndarray) -> Iterator[tuple[Label, np.ndarray]]:
        """Each label with its rows, in the file's order. ``slots`` are equal for rows of the same time."""
        origin = self._sheet.origin
        columns = {name: self._tidied(name, column) for name, column in self._columns.items()}
        group = np.zeros(len(slots), np.int64)
        for name, column in columns.items():
            if name not in ("meter", "kind") or (name == "kind" and "channel" not in columns):
                group = np.unique(group * len(column.texts) + column.codes, return_inverse=True)[1]
        order = np.argsort(group, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
            texts = {name: column.text_at(rows[0]) for name, column in columns.items()}
            label = Label(
                texts.get("site", origin.default_site),
                texts.get("channel") or texts.get("kind", "").lower(),
                stated_role(texts.get("role", "")),
                texts.get("kind", ""),
                texts.get("unit", ""),
            )
            warn_if_rounded(origin, label.site, self._sheet.lines[rows[0]])
            yield from _by_meter(label, rows, slots, columns.get("meter"))

    def _tidied(self, name: str, column: Column) -> Column:
        if name == "role":
            column.each(stated_role, object)
            return column.mapped(lambda text: stated_role(text) or "")
        if name == "site":
            column.each(checked_name, object)
            return column.mapped(checked_name)
        if name == "channel" and (any(column.texts) or self._layout is PLAIN):
            column.each(checked_name, object)
            return _in_one_case(column.mapped(self._channel_name))
        return column.mapped(str.lower) if name in ("kind", "unit") else column

    def _channel_name(self, text: str) -> str:
        text = checked_name(text)
        if role := vocabulary.role_named(text):
            return role
        if self._layout is PLAIN:
            return text
        if squashed(text) in (*self._layout.meanings, "import", "export", "feedin"):
            words = vocabulary.words_of(text).replace(" ", "_")
            return words.upper() if self._layout is AUSGRID else words
        return vocabulary.market_suffix(text) or text


def _any_quality(origin: Origin, text: str) -> int:
    try:
        return vocabulary.quality_named(text)
    except ValueError:
        origin.warn(
            f"the quality {quoted(text)} is not one we know, so its values are marked estimated",
            kind="quality",
        )
        return ESTIMATED


def _estimated_flag(text: str) -> int:
    if squashed(text) in ("a", "actual", "e", "estimated", "estimate"):
        return vocabulary.quality_named(text)
    return ESTIMATED if vocabulary.truth_named(text) else ACTUAL


def _in_one_case(column: Column) -> Column:
    """``Pool`` and ``pool`` are one channel, under its commoner spelling."""

    def folded(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold().rstrip(".")

    if len(set(map(folded, column.texts))) == len(column.texts):
        return column
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for text, uses in sorted(zip(column.texts, np.bincount(column.codes).tolist(), strict=True)):
        spellings[folded(text)][text] = uses
    return column.mapped(lambda text: spellings[folded(text)].most_common(1)[0][0])


def _by_meter(
    label: Label, rows: np.ndarray, slots: np.ndarray, meters: Column | None
) -> Iterator[tuple[Label, np.ndarray]]:
    """Meters that run side by side are channels of their own. One that replaces another is not."""
    if meters is not None:
        codes = meters.codes[rows]
        distinct_slots = len(np.unique(slots[rows]))
        if len(np.unique(slots[rows] * len(meters.texts) + codes)) > distinct_slots:
            for code in np.unique(codes).tolist():
                yield replace(label, meter=meters.texts[code]), rows[codes == code]
            return
    yield label, rows


def unit_for(
    sheet: Sheet, layout: Layout, named: Unit | None, label: Label, what: str, line: int
) -> Unit | None:
    """The unit of a series' values, or None if the table says they are not energy or power at all."""
    origin, stated = sheet.origin, sheet.origin.options.unit
    if named is None and label.unit:
        named = vocabulary.unit_in(label.unit)
        if named is None and (vocabulary.is_not_energy(label.unit) or label.unit in ("a", "ka", "l", "mj")):
            origin.warn(
                f"rows in {quoted(label.unit)} are not active energy or power, and are left out", line
            )
            return None
        if named is None and not stated:
            raise origin.error(f"the unit {quoted(label.unit)} is not one we know; give --unit", line)
    if layout is ANY_TABLE and named is None and not label.unit:
        if vocabulary.is_not_energy(label.channel):
            origin.warn(f"rows of {quoted(label.channel)} are not energy or power, and are left out", line)
            return None
        named = vocabulary.unit_in(f"{label.channel} {label.kind}")
    if named and stated and named.name.lower() != stated.lower():
        origin.warn(f"{what} says it is in {named.name}, so --unit {stated} does not apply to it")
    if unit := named or UNITS.get((stated or layout.unit or "").lower()):
        return unit
    in_titles = {
        vocabulary.unit_in(cell) for row in sheet.titles for cell in row if _may_state_unit(cell)
    } - {None}
    if len(in_titles) == 1 and (unit := in_titles.pop()):
        origin.warn(f"its values are read in {unit.name}, as its title says; --unit states another")
        return unit
    raise origin.error(f"{what} does not name its unit; give --unit kWh, Wh, kW or W")


def _may_state_unit(title: str) -> bool:
    """``Usage in kWh`` does. ``6.6 kW system`` and ``12 W Street`` do not."""
    return not re.search(r"\d ?k?w", title.lower()) and bool(re.search(r"wh|kw|watt|\(w\)", title.lower()))
