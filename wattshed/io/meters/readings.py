"""Read meter files of any supported format into one table, choosing the reader by each file's content."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from wattshed.io.meters import wattwatchers
from wattshed.io.meters.day_table import interval_columns_of, read_day_table
from wattshed.io.meters.long_table import read_long_table
from wattshed.io.meters.nem12 import is_nem12, read_nem12
from wattshed.io.meters.streams import Stream, merge
from wattshed.io.options import ReadOptions
from wattshed.io.tables.containers import JsonDocument, as_path_list, read_parts
from wattshed.io.tables.json_tables import sheet_of
from wattshed.io.tables.layouts import layout_of
from wattshed.io.tables.rows import Rows
from wattshed.io.tables.sheet import Sheet
from wattshed_common.errors import InputError


def read_readings(
    paths: Iterable[Path | str] | Path | str, options: ReadOptions | None = None
) -> pd.DataFrame:
    """Read meter files into one table, sorted by site, channel and time, with no interval twice.

    The columns are ``site, channel, role, start_s, duration_s, kwh, quality``. A value that a file says is
    missing is a row with NaN. A gap in a file has no row at all.
    """
    paths = as_path_list(paths)
    table = merge(_read_streams(paths, options or ReadOptions()))
    if paths and table.empty:
        raise InputError(f"{paths[0]}: it holds no usable energy readings")
    return table


def _read_streams(paths: list[Path | str], options: ReadOptions) -> Iterable[Stream]:
    devices: wattwatchers.Devices = {}
    # Wattwatchers data is read last, since any of the other files may say what its channels measure.
    awaiting_devices: list[Sheet] = []

    def read(document: Rows | JsonDocument) -> list[Stream]:
        if isinstance(document, Rows) and is_nem12(document):
            return read_nem12(document)
        if isinstance(document, JsonDocument) and (described := wattwatchers.devices_in_json(document.value)):
            devices.update(described)
            return []
        sheet = sheet_of(document)
        if wattwatchers.is_wattwatchers(sheet):
            awaiting_devices.append(sheet)
            return []
        if described := wattwatchers.devices_in_sheet(sheet):
            devices.update(described)
            return []
        if interval_columns := interval_columns_of(sheet):
            return read_day_table(sheet, layout_of(sheet), interval_columns)
        return read_long_table(sheet, layout_of(sheet))

    for path in paths:
        yield from read_parts(path, options, read)
    for sheet in awaiting_devices:
        yield from wattwatchers.read_wattwatchers(sheet, dict(devices))
