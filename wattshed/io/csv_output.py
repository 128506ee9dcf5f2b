"""CSV output: exact numbers, ISO 8601 times with an offset, and text that a spreadsheet will not run."""

import re
import sys
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from wattshed_common.formula_guard import guarded
from wattshed_common.messages.sites import zone_named

_ROWS_AT_ONCE = 100_000
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def iso_times(seconds: ArrayLike, zone: str) -> NDArray[np.object_]:
    """Unix seconds as text such as ``2024-04-07T02:00:00+11:00``. NaN gives an empty string."""
    codes, distinct = pd.factorize(np.asarray(seconds, dtype=np.float64).ravel())
    utc = distinct.astype(np.int64).astype("datetime64[s]")
    wall = pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone_named(zone)).tz_localize(None).to_numpy()
    offset_codes, offsets_s = pd.factorize((wall - utc).astype("timedelta64[s]").astype(np.int64))
    suffixes = np.array([_offset_text(offset_s) for offset_s in offsets_s.tolist()], dtype=object)
    texts = np.datetime_as_string(wall, unit="s").astype(object) + suffixes[offset_codes]
    return np.append(texts, "")[codes]


def _offset_text(offset_s: int) -> str:
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    return f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}"


def minutes_of(duration_s: ArrayLike) -> NDArray[np.object_]:
    """Durations for a ``minutes`` column: ``30`` where whole, ``0.5`` where not."""
    codes, distinct = pd.factorize(np.asarray(duration_s).ravel())
    minutes = [seconds / 60 if seconds % 60 else int(seconds) // 60 for seconds in distinct.tolist()]
    return np.array(minutes, dtype=object)[codes]


def write_csv(frame: pd.DataFrame, target: Path | str | TextIO | None = None, header: bool = True) -> None:
    """Write to a path (gzipped if it ends ``.gz``), an open text file, or by default stdout.

    Floats keep every digit, and NaN and None are empty. Text that a spreadsheet would take for a
    formula gets a leading apostrophe, which our readers remove again.
    """
    if isinstance(target, str | Path):
        with _create(Path(target)) as file:
            write_csv(frame, file, header)
        return
    out = target or sys.stdout
    if header:
        out.write(",".join(map(_cell, frame.columns)) + "\n")
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        columns = [_cells(column) for _, column in frame.iloc[first : first + _ROWS_AT_ONCE].items()]
        out.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _create(path: Path) -> TextIO:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".gz":
        import gzip

        return gzip.open(path, "wt", compresslevel=5, encoding="utf-8", newline="")
    return path.open("w", encoding="utf-8", newline="")


def _cells(column: pd.Series) -> list[str]:
    codes, distinct = pd.factorize(column)
    spell = repr if column.dtype.kind in "fiu" else _cell
    return np.array([*map(spell, distinct.tolist()), ""], dtype=object)[codes].tolist()


def _cell(value: object) -> str:
    text = str(value)
    if not isinstance(value, int | float | np.number):
        text = guarded(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
