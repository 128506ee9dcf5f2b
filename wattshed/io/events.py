"""A table of dispatch events."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wattshed.io.meters.labels import checked_name
from wattshed.io.options import ReadOptions
from wattshed.io.origin import quoted
from wattshed.io.tables.containers import Json, read_parts
from wattshed.io.tables.dates import read_stamps
from wattshed.io.tables.json_tables import sheet_of
from wattshed.io.tables.rows import Rows
from wattshed.io.tables.sheet import Sheet
from wattshed.io.times.clocks import NEVER, both_passes
from wattshed_models.core.local_time import DAY_S
from wattshed_models.dispatch.history import EventWindow

_KEYS = {
    "event": ("event", "eventid", "id", "name", "eventname"),
    "start": ("start", "starttime", "eventstart", "from", "begin"),
    "end": ("end", "endtime", "eventend", "to", "until"),
}
_LOWERS = {"": True, "lower": True, "import_limit": True, "raise": False, "export_limit": False}


class FileEvent(NamedTuple):
    name: str
    window: EventWindow
    lowers: bool = True
    price_per_kwh: float | None = None


def read_events(path: Path | str, options: ReadOptions | None = None) -> list[FileEvent]:
    """From the columns ``event,start,end``, and any of ``notified``, ``kind`` and ``price_per_kwh``."""
    return read_parts(path, (options or ReadOptions()).for_feeds(), _read)


def _read(document: Rows | Json) -> list[FileEvent]:
    sheet = sheet_of(document)
    found = [sheet.find(*keys) for keys in _KEYS.values()]
    if None in found:
        raise sheet.origin.unrecognised(f"expected the columns event, start and end, not {sheet.listing()}")
    name_at, start_at, end_at = (index or 0 for index in found)
    if not len(sheet.lines):
        raise sheet.origin.error("it lists no events")
    names = sheet.column(name_at).each(checked_name, object).tolist()
    lowers, prices = [True] * len(names), [math.nan] * len(names)
    if (index := sheet.find("kind", "direction")) is not None:
        lowers = sheet.column(index).each(_lowers, bool).tolist()
    if (index := sheet.find("priceperkwh", "priceper", "price")) is not None:
        prices = sheet.numbers(index).tolist()
    events: dict[str, FileEvent] = {}
    windows = map(EventWindow, _instants(sheet, start_at), _instants(sheet, end_at), _notified_s(sheet))
    for line, name, window, is_lowering, price in zip(
        sheet.lines.tolist(), names, windows, lowers, prices, strict=True
    ):
        event = FileEvent(name, window, is_lowering, None if math.isnan(price) else price)
        if not 0 < window.end_s - window.start_s <= DAY_S + 3600:
            raise sheet.origin.error(f"event {quoted(name)} must end after it starts, and within a day", line)
        if window.notified_s is not None and window.notified_s < window.start_s - 31 * DAY_S:
            raise sheet.origin.error(f"event {quoted(name)} was notified more than 31 days ahead", line)
        if price < 0:
            raise sheet.origin.error(f"event {quoted(name)} has a price below zero", line)
        if events.setdefault(name, event) != event:
            raise sheet.origin.error(f"event {quoted(name)} is listed twice, differently", line)
    return list(events.values())


def _lowers(text: str) -> bool:
    if (kind := text.lower().replace("-", "_").replace(" ", "_")) not in _LOWERS:
        raise ValueError(f"expected lower or raise, not {quoted(text)}")
    return _LOWERS[kind]


def _notified_s(sheet: Sheet) -> list[int | None]:
    times_s: list[int | None] = [None] * len(sheet.lines)
    index = sheet.find("notified", "notifiedat")
    if index is not None and (rows := np.flatnonzero(sheet.codes[:, index])).size:
        for row, time_s in zip(rows.tolist(), _instants(sheet.only(rows), index), strict=True):
            times_s[row] = time_s
    return times_s


def _instants(sheet: Sheet, index: int) -> list[int]:
    stamps = read_stamps(sheet.column(index))
    is_naive = np.isnan(stamps.offset_s)
    utc_s = stamps.wall_s - np.nan_to_num(stamps.offset_s).astype(np.int64)
    if is_naive.any():
        earlier_s, later_s = both_passes(stamps.wall_s, sheet.origin.clock())
        if (unclear := np.flatnonzero(is_naive & ((earlier_s != later_s) | (earlier_s == NEVER)))).size:
            cause = f"column {quoted(sheet.names[index])}: the clocks change at this time; give its offset"
            raise sheet.origin.error(cause, int(sheet.lines[unclear[0]]))
        utc_s = np.where(is_naive, earlier_s, utc_s)
    return utc_s.tolist()
