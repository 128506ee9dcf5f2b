"""AEMO's NEM12 interval data, with the liberties that portals and spreadsheets take with it."""

import re
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from wattshed.io.meters.labels import checked_name, warn_if_rounded
from wattshed.io.meters.streams import Stream
from wattshed.io.options import MARKET_ZONE
from wattshed.io.origin import quoted
from wattshed.io.tables.column import Column
from wattshed.io.tables.dates import read_stamps
from wattshed.io.tables.numbers import looks_like_number, read_numbers
from wattshed.io.tables.rows import Rows, tidy
from wattshed.io.tables.vocabulary import ACTUAL, ESTIMATED, MISSING, UNITS, Unit
from wattshed.io.times.clocks import NEVER, first_instants
from wattshed_common.messages.base import Role
from wattshed_models.core.local_time import DAY_S

_RECORDS = ("100", "200", "250", "300", "400", "500", "550", "900")
_QUALITY_METHOD = re.compile(r"[AVNSFE] ?\d{0,2}", re.IGNORECASE)
_QUALITIES = {"A": ACTUAL, "N": MISSING, "S": ESTIMATED, "F": ESTIMATED, "E": ESTIMATED, "V": ESTIMATED}
#: Suffixes are named from the market's side: its export, E, is what the home takes.
_ROLES: dict[str, Role] = {"E": "grid_import", "B": "grid_export", "N": "grid"}
#: Averaged and check meters repeat the master's energy, so they count only where it is absent.
_STAND_IN_ROLES: dict[str, Role] = {"D": "grid_import", "A": "grid_export"}


def is_nem12(rows: Rows) -> bool:
    records = [row for _, row in rows.head[:30] if row[0] in _RECORDS]
    if any(row[0] == "100" and row[1:2] and row[1].upper() in ("NEM12", "NEM13") for row in records):
        return True
    has_stream = any(
        row[0] == "200" and len(row) >= 8 and re.fullmatch(r"[A-Za-z]\w", row[4]) for row in records
    )
    has_day = any(row[0] == "300" and len(row) > 24 and re.fullmatch(r"\d{8}", row[1]) for row in records)
    return (has_stream and len(records) > 1) or (has_day and len(records) == len(rows.head[:30]))


@dataclass(eq=False)
class _Days:
    """The 300 records of one stream, unit and interval length."""

    nmi: str
    suffix: str
    unit: Unit | None
    per_day: int
    date_codes: list[int] = field(default_factory=list)
    revisions: list[int] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    value_codes: array = field(default_factory=lambda: array("i"))
    qualities: bytearray = field(default_factory=bytearray)


def read_nem12(rows: Rows) -> list[Stream]:
    return _Parser(rows).streams()


class _Parser:
    def __init__(self, rows: Rows) -> None:
        self._rows, self._origin = rows, rows.origin
        self._codes: dict[str, int] = defaultdict(count().__next__)
        self._all_days: dict[tuple, _Days] = {}
        self._days: _Days | None = None
        #: The 300 record that 400 records may still refine: its line, flag, and the intervals they cover.
        self._open_day: tuple[int, str, bytearray] | None = None
        #: A 300 record that stops short, and may go on in the next line.
        self._unfinished: tuple[int, list[str]] | None = None

    def streams(self) -> list[Stream]:
        self._read_records()
        vocabulary = [tidy(text) for text in self._codes]
        masters = {days.nmi for days in self._all_days.values() if days.suffix[0] in _ROLES}
        streams = []
        for days in self._all_days.values():
            if days.lines and days.unit:
                roles = _ROLES if days.nmi in masters else _STAND_IN_ROLES
                streams.append(self._stream(days, days.unit, roles.get(days.suffix[0], "other"), vocabulary))
        if not streams:
            raise self._origin.unrecognised("it is a NEM12 file with no energy readings in it")
        return streams

    def _read_records(self) -> None:
        previous = ""
        for line, row in self._rows:
            kind = tidy(row[0]) if row else ""
            if not kind and not any(map(tidy, row)):
                continue
            if self._unfinished and kind not in _RECORDS and looks_like_number(kind):
                first_line, start = self._unfinished
                self._origin.warn("a 300 record is broken over several lines, which are joined", first_line)
                self._read_day(first_line, _trimmed(start) + row)
                continue
            self._finish_day(is_refined=kind == "400")
            if kind not in _RECORDS:
                self._pass_over(line, row)
                continue
            if not previous and kind != "100":
                self._origin.warn("it has no 100 header record, and is read as NEM12", line)
            if previous == "900":
                self._origin.warn("records go on after a 900 end record, and are read too", line, "900")
            previous = kind
            self._read_record(kind, line, row)
        self._finish_day(is_refined=False, is_last=True)
        if previous != "900":
            self._origin.warn("it has no 900 end record, so the download may have been cut short")

    def _read_record(self, kind: str, line: int, row: list[str]) -> None:
        if kind in ("250", "550") or (kind == "100" and "NEM13" in "".join(row[1:2]).upper()):
            raise self._origin.error(
                "this is NEM13, which has no intervals; ask for NEM12 interval data", line
            )
        if kind == "200":
            self._begin_stream(line, [tidy(cell) for cell in row[:10]])
        elif kind == "300":
            self._read_day(line, row)
        elif kind == "400":
            self._refine_day(line, [tidy(cell) for cell in row[:4]] + [""] * 3)

    def _pass_over(self, line: int, row: list[str]) -> None:
        cells = [cell for cell in map(tidy, row) if cell]
        is_summary = cells[0].lower().startswith("total")
        if self._days and not is_summary and any(map(looks_like_number, cells)):
            raise self._origin.error(
                f"expected a record numbered 100 to 900, not {quoted(tidy(row[0]))}", line
            )
        self._origin.warn(f"a line that is no record is left out: {quoted(cells[0])}", line, "remark")

    def _begin_stream(self, line: int, cells: list[str]) -> None:
        if len(cells) < 9 or not cells[1] or not cells[4]:
            raise self._origin.error(
                "a 200 record needs an NMI, a suffix, a unit and an interval length", line
            )
        length = re.fullmatch(r"0*(\d{1,4})([.,]0*)?", cells[8], re.ASCII)
        if not length or not int(length[1]) or 1440 % int(length[1]):
            raise self._origin.error(
                f"expected an interval of 5, 15 or 30 minutes, not {quoted(cells[8])}", line
            )
        try:
            nmi, suffix = checked_name(cells[1]), checked_name(cells[4].upper())
        except ValueError as error:
            raise self._origin.error(str(error), line) from None
        warn_if_rounded(self._origin, nmi, line)
        unit = UNITS.get(
            (cells[7] or self._origin.options.unit or "" if suffix[0] in _ROLES else cells[7]).lower()
        )
        if unit is None and suffix[0] in _ROLES and not re.fullmatch(r"[km]?(var?h?|a)|pf", cells[7].lower()):
            raise self._origin.error(
                f"expected a unit such as kWh for {suffix}, not {quoted(cells[7])}", line
            )
        if unit is None:
            message = (
                f"streams that are not active energy, such as {suffix} in {quoted(cells[7])}, are left out"
            )
            self._origin.warn(message, line, "not energy")
        key = (nmi, suffix, unit, 1440 // int(length[1]))
        self._days = self._all_days.setdefault(key, _Days(*key))

    def _read_day(self, line: int, row: list[str]) -> None:
        days, self._unfinished = self._days, None
        if days is None:
            raise self._origin.error("a 300 record comes before any 200 record says whose it is", line)
        flag_at = 2 + days.per_day
        if len(row) <= flag_at or not _QUALITY_METHOD.fullmatch(tidy(row[flag_at])):
            found = next((at for at in range(2, len(row)) if _QUALITY_METHOD.fullmatch(tidy(row[at]))), None)
            if found is None and len(_trimmed(row)) <= flag_at:
                self._unfinished = line, row
            elif found is not None and not any(map(tidy, row[2:found])):
                self._origin.warn("a 300 record has no values, so its day is missing", line, "empty day")
                self._open_day = line, "", bytearray()
            else:
                raise self._wrong_count(days, line, row[2:found])
            return
        flag = tidy(row[flag_at])[0].upper()
        days.date_codes.append(self._codes[row[1]])
        days.lines.append(line)
        days.revisions.append(_revision("".join(row[flag_at + 3 : flag_at + 4])))
        days.value_codes.extend(map(self._codes.__getitem__, row[2:flag_at]))
        days.qualities += bytes([_QUALITIES[flag]]) * days.per_day
        self._open_day = line, flag, bytearray(days.per_day)

    def _wrong_count(self, days: _Days, line: int, cells: list[str]) -> Exception:
        values = next((at for at, cell in enumerate(cells) if tidy(cell)[:1].isalpha()), len(_trimmed(cells)))
        if values == days.per_day < len(cells):
            return self._origin.error(
                f"expected a quality such as A, not {quoted(tidy(cells[values]))}", line
            )
        return self._origin.error(
            f"the 300 record has {values} values, but its 200 record's {1440 // days.per_day}-minute "
            f"intervals need {days.per_day}",
            line,
        )

    def _refine_day(self, line: int, cells: list[str]) -> None:
        if self._open_day is None or self._days is None:
            raise self._origin.error("a 400 record does not follow a 300 record", line)
        covered = self._open_day[2]
        if not covered:
            return
        first, last = (int(cell) if re.fullmatch(r"\d{1,4}", cell, re.ASCII) else 0 for cell in cells[1:3])
        if not 1 <= first <= last <= len(covered) or not _QUALITY_METHOD.fullmatch(cells[3]):
            raise self._origin.error(
                f"a 400 record needs two intervals from 1 to {len(covered)} and a quality, not "
                f"{quoted(','.join(cells[1:4]))}",
                line,
            )
        before = len(self._days.qualities) - len(covered)
        span = slice(before + first - 1, before + last)
        quality = bytes([_QUALITIES[cells[3][0].upper()]]) * (last - first + 1)
        if any(covered[first - 1 : last]) and self._days.qualities[span] != quality:
            raise self._origin.error(
                "this 400 record contradicts an earlier one for the same intervals", line
            )
        self._days.qualities[span] = quality
        covered[first - 1 : last] = b"\x01" * len(quality)

    def _finish_day(self, is_refined: bool, is_last: bool = False) -> None:
        if self._unfinished and self._days:
            line, row = self._unfinished
            row = _trimmed(row)
            # At the very end of a file, the last value may itself have been cut.
            if len(row) > 2 and (len(row) != 2 + self._days.per_day or is_last):
                raise self._wrong_count(self._days, line, row[2:]) if not is_last else self._cut_short(line)
            if len(row) > 2:
                self._origin.warn("a 300 record has no quality, and is read as actual", line, "no quality")
            self._read_day(line, [*row, "A"] if len(row) > 1 else [*row, "", "A"])
        if self._open_day and not is_refined:
            (line, flag, covered), self._open_day = self._open_day, None
            if flag == "V" and not any(covered):
                self._origin.warn(
                    "a day of quality V has no 400 records, so it is marked estimated", line, "V"
                )
            elif flag == "V" and not all(covered):
                raise self._origin.error(
                    f"the 400 records cover {sum(covered)} of this day's {len(covered)} intervals, "
                    "so they and the 200 record disagree on the interval length",
                    line,
                )

    def _cut_short(self, line: int) -> Exception:
        return self._origin.error("the file ends inside a 300 record; download it again", line)

    def _stream(self, days: _Days, unit: Unit, role: Role, vocabulary: list[str]) -> Stream:
        origin, lines, step_s = self._origin, np.array(days.lines), DAY_S // days.per_day
        dates = Column.of(origin, "the 300 record's date", vocabulary, np.array(days.date_codes), lines)
        midnights_s = read_stamps(dates, "dmy", is_within_days=True).wall_s
        if (timed := np.flatnonzero(midnights_s % DAY_S)).size:
            raise dates.error(
                dates.codes[timed[0]], f"expected YYYYMMDD, not {quoted(dates.text_at(timed[0]))}"
            )
        codes = np.frombuffer(days.value_codes, np.intc).reshape(-1, days.per_day)
        cells = Column.of(origin, "a value", vocabulary, codes, lines)
        # NEM12 has no thousands marks, so a comma can only be a spreadsheet's decimal mark.
        values = read_numbers(cells.mapped(_with_point)).ravel()
        lines, quality = np.repeat(lines, days.per_day), np.frombuffer(days.qualities, np.int8)
        if role != "grid" and (negative := values < 0).any():
            raise origin.error(
                f"stream {days.suffix} has a negative value, which NEM12 forbids", lines[negative][0]
            )
        wall_s = (midnights_s[:, None] + np.arange(0, DAY_S, step_s)).ravel()
        found = first_instants(wall_s, origin.clock(of_format=MARKET_ZONE))
        kept = found.utc_s != NEVER
        if (lost := ~kept & (values > 0)).any():
            raise origin.error(
                "energy is recorded in an hour that --clock skips, so that is not its clock", lines[lost][0]
            )
        quality = np.where(found.is_unsure, np.minimum(quality, ESTIMATED), quality)
        kwh = values * (step_s / 3600 if unit.is_power else 1) / unit.per_kilo
        revisions = np.repeat(days.revisions, days.per_day)
        return Stream(
            origin, days.nmi, days.suffix, role, found.utc_s[kept], np.full(kept.sum(), step_s), kwh[kept],
            quality[kept], lines[kept], revisions[kept],
        )  # fmt: skip


def _with_point(text: str) -> str:
    return text if "." in text else text.replace(",", ".")


def _trimmed(row: list[str]) -> list[str]:
    last = len(row)
    while last and not tidy(row[last - 1]):
        last -= 1
    return row[:last]


def _revision(update_time: str) -> int:
    """UpdateDateTime as a number that sorts, even if shortened or rounded by a spreadsheet. Never zero."""
    text = tidy(update_time).upper().replace(",", ".")
    digits = re.sub(r"\D", "", text.partition("E+")[0], flags=re.ASCII)
    return int(digits[:14].ljust(14, "0")) + 1
