"""A table found among titles, blank rows, repeated headers and totals."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count, takewhile

import numpy as np

from wattshed.io.origin import Origin, quoted
from wattshed.io.tables import vocabulary
from wattshed.io.tables.column import Column
from wattshed.io.tables.dates import looks_like_date, time_of_day
from wattshed.io.tables.numbers import is_no_value, looks_like_number, read_numbers
from wattshed.io.tables.rows import Rows, tidy

MOST_COLUMNS = 20_000
_TIME_WORD = re.compile(r"time|date|start|stamp|\b(day|year|from|end|period|interval|ts|datum|zeit)\b")
_SUMMARY = re.compile(
    r"(grand |sub|daily |monthly )?(totals?|sum|summe|gesamt|average|mean|min(imum)?|max(imum)?|count)\b"
)
_TOTAL_LABEL = re.compile(r"(grand )?totals?:?", re.IGNORECASE)
_SAMPLE_ROWS = 200
_LONG_RUN = 6


@dataclass(frozen=True, eq=False)
class Sheet:
    origin: Origin
    separator: str
    #: The rows above the header.
    titles: list[list[str]]
    names: list[str]
    texts: list[str]
    #: Indices into ``texts``, a row for each of ``lines``. Zero is a blank cell.
    codes: np.ndarray
    lines: np.ndarray

    @cached_property
    def keys(self) -> list[str]:
        return [vocabulary.key_of(name) for name in self.names]

    def find(self, *keys: str) -> int | None:
        """The column with the first of these squashed names that the table has."""
        for key in keys:
            if key in self.keys:
                return self.keys.index(key)
        return None

    def named(self, name: str, flag: str) -> int:
        """The column that a flag names, with or without its unit."""
        for spell in (str, vocabulary.squashed, vocabulary.key_of):
            spelt = [spell(own) for own in self.names]
            if spell(name) in spelt:
                return spelt.index(spell(name))
        raise self.origin.error(f"{flag}: it has no column {quoted(name)}, only {self.listing()}")

    def listing(self, indices: Iterable[int] | None = None) -> str:
        names = [self.names[index] for index in indices] if indices is not None else self.names
        return ", ".join(map(quoted, names[:12])) + (" and more" if len(names) > 12 else "")

    def column(self, index: int) -> Column:
        name = f"column {quoted(self.names[index])}"
        return Column.of(self.origin, name, self.texts, self.codes[:, index], self.lines)

    def numbers(self, index: int) -> np.ndarray:
        return read_numbers(self.column(index), self.separator)

    def number_block(self, indices: Sequence[int]) -> np.ndarray:
        """Several columns at once, which then share the evidence for their decimal mark."""
        name = f"column {quoted(self.names[indices[0]])}" if len(indices) == 1 else "a value"
        block = Column.of(self.origin, name, self.texts, self.codes[:, list(indices)], self.lines)
        return read_numbers(block, self.separator)

    def sample(self, index: int) -> list[str]:
        """Texts that hold something, from all along a column."""
        codes = self.codes[:, index]
        codes = codes[codes > 0]
        spread = codes[:: len(codes) // _SAMPLE_ROWS + 1].tolist()
        return [self.texts[code] for code in spread if not is_no_value(self.texts[code])]

    def mostly(self, index: int, test: Callable[[str], object]) -> bool:
        sample = self.sample(index)
        sample = sample[:: len(sample) // 30 + 1]
        return bool(sample) and sum(bool(test(text)) for text in sample) * 2 >= len(sample)

    def only(self, rows: np.ndarray) -> "Sheet":
        return replace(self, codes=self.codes[rows], lines=self.lines[rows])

    def without_remarks(self, time_index: int) -> "Sheet":
        """Without the totals and notes among its rows. Any other row with no time is left to be refused."""
        times = self.column(time_index)
        dateless = ~times.each(lambda text: text[:1].isdigit() or looks_like_date(text), bool)
        labelled_total = self.column(0).each(lambda text: bool(_TOTAL_LABEL.fullmatch(text)), bool)
        for row in np.flatnonzero(labelled_total).tolist():
            dateless[row] = not looks_like_date(times.text_at(row))
        last_dated = np.flatnonzero(~dateless)[-1:].sum()
        remarks = []
        for row in np.flatnonzero(dateless).tolist():
            cells = [self.texts[code] for code in self.codes[row].tolist() if code]
            numbers = sum(map(looks_like_number, cells))
            is_summary = any(_SUMMARY.match(vocabulary.words_of(cell)) for cell in cells)
            is_bare_sum = row > last_dated and numbers == len(cells) and not self.codes[row, time_index]
            if not (is_summary or is_bare_sum or (not numbers and len(cells) <= 2)):
                break
            remarks.append(row)
            message = f"a row with no time, such as a total or a note, is left out: {quoted(cells[0])}"
            self.origin.warn(message, self.lines[row], kind="remark")
        if len(remarks) == len(self.lines):
            raise self.origin.unrecognised(f"column {quoted(self.names[time_index])} holds no times")
        return self.only(np.delete(np.arange(len(self.lines)), remarks)) if remarks else self


def _is_data(row: list[str]) -> bool:
    cells = row[:60]
    return any(map(looks_like_date, cells)) or sum(map(looks_like_number, cells)) >= max(1, len(cells) // 4)


def _header_merit(row: list[str]) -> tuple[bool, int] | None:
    names = [cell for cell in row[:60] if cell]
    words = [name for name in names if not looks_like_number(name) and not time_of_day(name)]
    # A long number in a header is a meter's id, though it may look like Unix time.
    if not words or len(row) < 2 or any(map(looks_like_date, words)):
        return None
    if len(names) < 2 and row[0]:
        return None
    has_time = any(len(name) < 40 and _TIME_WORD.search(vocabulary.words_of(name)) for name in words)
    if len(words) < len(names) and not has_time:
        return None
    return has_time, len(names)


def _find_header(rows: Rows) -> int | None:
    """The likeliest header among the first rows: it names a time, has a run of data below, and is wide."""
    head = [row for _, row in rows.head]
    has_data = [_is_data(row) for row in head]
    merits: dict[int, tuple[bool, int, int]] = {}
    for index, row in enumerate(head):
        if not (merit := _header_merit(row)) or (merits.get(index - 1, (False,))[0] and _is_units(row)):
            continue
        # A row of units may come between.
        below = has_data[index + 1 :] if has_data[index + 1 : index + 2] == [True] else has_data[index + 2 :]
        run = len(list(takewhile(bool, below[:_LONG_RUN])))
        # In the midst of a table as wide as itself, it is that header again, or a spoilt row.
        is_inside = has_data[index - 1] and any(
            other[2] == merit[1] and other[0] for other in merits.values()
        )
        if run and not is_inside:
            merits[index] = (merit[0], run, merit[1])
    return max(reversed(merits), key=merits.__getitem__, default=None)


def _is_units(row: list[str]) -> bool:
    return any(_is_unit(cell) for cell in row) and not any(
        vocabulary.key_of(cell) in ("start", "time", "date", "timestamp", "datetime") for cell in row
    )


def _is_unit(cell: str) -> bool:
    is_energy = vocabulary.unit_in(cell) and not vocabulary.without_unit(cell)
    return bool(is_energy or re.search(r"°|/[km]wh|^\W*(deg ?[cf]|v|a|hz|%|k?var?h?)\W*$", cell.lower()))


def read_sheet(rows: Rows) -> Sheet:
    """The table in these rows. One with no header gets the names ``column 1``, ``column 2`` and so on."""
    head, index = rows.head, _find_header(rows)
    if index is None:
        dated = [at for at, (_, row) in enumerate(head) if len(row) > 1 and any(map(looks_like_date, row))]
        if not dated:
            is_bare_header = any(merit and merit[0] for merit in (_header_merit(row) for _, row in head[-2:]))
            raise rows.origin.unrecognised(
                "it has a header but no data rows"
                if is_bare_header
                else "it is not a table of times and values"
            )
        names = [f"column {number + 1}" for number in range(len(head[dated[0]][1]))]
        return sheet_below(rows, head[dated[0]][0] - 1, names, [row for _, row in head[: dated[0]]])
    line, names = head[index]
    titles = [row for _, row in head[:index]]
    sheet = sheet_below(rows, line, names, titles)
    dated_titles = [
        at for at, row in head[:index] if any(map(looks_like_date, row)) and any(map(looks_like_number, row))
    ]
    if len(dated_titles) > 1:
        rows.origin.warn(
            f"the table is taken to begin at {rows.origin.position} {line}, and what is above is not read",
            dated_titles[0],
        )
    below = head[index + 1][1]
    if not _is_data(below) and any(below[1:]):
        units = below + [""] * len(names)
        names = [
            f"{name} ({unit})" if _is_unit(unit) else name for name, unit in zip(names, units, strict=False)
        ]
        sheet = replace(sheet.only(sheet.lines != head[index + 1][0]), names=names)
    return _with_group_names(sheet)


def _with_group_names(sheet: Sheet) -> Sheet:
    """Columns that share a name, such as ``kWh``, take the names in the row above as well."""
    uses = Counter(name for name in sheet.names if name)
    if len(uses) == uses.total() or not sheet.titles or not any(sheet.titles[-1][1:]):
        return sheet
    groups, names, group = sheet.titles[-1] + [""] * len(sheet.names), [], ""
    for name, above in zip(sheet.names, groups, strict=False):
        group = above or group
        names.append(f"{group} {name}".strip() if uses[name] > 1 else name)
    return replace(sheet, names=names)


def sheet_below(rows: Rows, header_line: int, names: list[str], titles: list[list[str]]) -> Sheet:
    origin, width = rows.origin, len(names)
    if width > MOST_COLUMNS:
        raise origin.error(f"it has more than the limit of {MOST_COLUMNS:,} columns", header_line)
    numbers: dict[str, int] = defaultdict(count().__next__)
    numbers[""] = numbers[""]
    blocks, block_lines = [np.empty(0, np.int32)], [np.empty(0, np.int32)]
    padded_cells = real_cells = 0
    for batch, lines in rows.batches():
        if lines[0] <= header_line or set(map(len, batch)) != {width}:
            kept = [at for at, row in enumerate(batch) if lines[at] > header_line and any(row)]
            real_cells += sum(len(batch[at]) for at in kept)
            padded_cells += width * len(kept)
            if padded_cells > 1_000_000 + 20 * real_cells:
                raise origin.error(
                    f"its rows are far shorter than its header of {width} columns", header_line
                )
            batch, lines = (
                [_fitted(rows, batch[at], width, lines[at]) for at in kept],
                [lines[at] for at in kept],
            )
        cells = map(numbers.__getitem__, chain.from_iterable(batch))
        blocks.append(np.fromiter(cells, np.int32, width * len(batch)))
        block_lines.append(np.array(lines, np.int32))

    texts = [tidy(text) for text in numbers]
    codes = np.concatenate(blocks).reshape(-1, width)
    blocks.clear()
    if blanks := [code for code, text in enumerate(texts) if code and not text]:
        codes[np.isin(codes, blanks)] = 0
    kept_rows = codes.any(axis=1) & ~_header_repeats(names, texts, codes)
    if not kept_rows.any():
        raise origin.unrecognised("it has a header but no data rows")
    sheet = Sheet(origin, rows.separator, titles, names, texts, codes, np.concatenate(block_lines))
    return sheet if kept_rows.all() else sheet.only(kept_rows)


def _header_repeats(names: list[str], texts: list[str], codes: np.ndarray) -> np.ndarray:
    """Where files were joined end to end."""
    repeats = np.ones(len(codes), bool)
    for index, name in [(index, name.lower()) for index, name in enumerate(names) if name][:20]:
        rows = np.flatnonzero(repeats)
        alike = [code for code in np.unique(codes[rows, index]).tolist() if texts[code].lower() == name]
        repeats[rows] = np.isin(codes[rows, index], alike)
    return repeats


def _fitted(rows: Rows, row: list[str], width: int, line: int) -> list[str]:
    if len(row) > width and any(map(tidy, row[width:])):
        if not any(map(looks_like_number, row)):
            return [" ".join(row)] + [""] * (width - 1)  # A sentence, with commas in it.
        hint = "; a number or a name with a comma in it needs quotes" if rows.separator == "," else ""
        raise rows.origin.error(f"it has {len(row)} cells, but the header has {width}{hint}", line)
    return row[:width] + [""] * (width - len(row))
