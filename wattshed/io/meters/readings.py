"""Meter data of any supported format, as one table."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from wattshed.io.meters import wattwatchers
from wattshed.io.meters.day_table import read_day_table, slots_of
from wattshed.io.meters.long_table import read_long_table
from wattshed.io.meters.nem12 import is_nem12, read_nem12
from wattshed.io.meters.streams import Stream, merge
from wattshed.io.options import ReadOptions
from wattshed.io.tables.containers import Json, read_parts
from wattshed.io.tables.json_tables import sheet_of
from wattshed.io.tables.layouts import layout_of
from wattshed.io.tables.rows import Rows
from wattshed.io.tables.sheet import Sheet
from wattshed_common.errors import InputError


def read_readings(
    paths: Iterable[Path | str] | Path | str, options: ReadOptions | None = None
) -> pd.DataFrame:
    """Columns ``site, channel, role, start_s, duration_s, kwh, quality``, sorted, with no interval twice.

    A value that a file says is missing is a row with NaN. A gap in a file is no row at all.
    """
    paths = [paths] if isinstance(paths, str | Path) else list(paths)
    table = merge(_streams(paths, options or ReadOptions()))
    if paths and table.empty:
        raise InputError(f"{paths[0]}: it holds no usable energy readings")
    return table


def _streams(paths: list[Path | str], options: ReadOptions) -> Iterable[Stream]:
    devices: wattwatchers.Devices = {}
    # These wait until every file is open, since any of the others may describe their channels.
    awaiting_devices: list[Sheet] = []

    def read(document: Rows | Json) -> list[Stream]:
        if isinstance(document, Rows) and is_nem12(document):
            return read_nem12(document)
        if isinstance(document, Json) and (described := wattwatchers.devices_in_json(document.value)):
            devices.update(described)
            return []
        sheet = sheet_of(document)
        if wattwatchers.is_wattwatchers(sheet):
            awaiting_devices.append(sheet)
            return []
        if described := wattwatchers.devices_in_sheet(sheet):
            devices.update(described)
            return []
        if slots := slots_of(sheet):
            return read_day_table(sheet, layout_of(sheet), slots)
        return read_long_table(sheet, layout_of(sheet))

    for path in paths:
        yield from read_parts(path, options, read)
    for sheet in awaiting_devices:
        yield from wattwatchers.read_wattwatchers(sheet, dict(devices))
