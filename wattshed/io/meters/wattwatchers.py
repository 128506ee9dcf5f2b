"""Wattwatchers exports: API replies saved as JSON, the vendor's notebook CSVs, and Fleet Manager's CSV."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wattshed.io.meters.labels import checked_name
from wattshed.io.meters.streams import Stream
from wattshed.io.origin import quoted
from wattshed.io.tables.dates import read_stamps
from wattshed.io.tables.sheet import Sheet
from wattshed.io.tables.vocabulary import ACTUAL, UNITS, Unit, squashed, words_of
from wattshed.io.times.clocks import wall_of
from wattshed_common.errors import InputError
from wattshed_common.messages.base import Role

_NATIVE_S = 300
_FIELD = r"(?P<kind>[ep]) ?real ?(?P<part>positive|negative)? ?(?P<unit>k ?wh|k ?w)?"
_NOTEBOOK = re.compile(rf"{_FIELD} (?!k ?wh?$)(?P<channel>.+?)( kwh?)?")
_FLEET = re.compile(rf"c(?P<channel>\d{{1,2}}) {_FIELD}( kwh?)?")
#: By category id and by label. A hybrid inverter's channel cannot be split, and counts as solar.
_CATEGORIES: dict[str, Role] = {
    "1": "grid", "gridconnect": "grid", "4": "hvac", "airconditioning": "hvac", "5": "solar",
    "solargeneration": "solar", "6": "hot_water", "hotwater": "hot_water", "7": "ev", "electricvehicle": "ev",
    "8": "battery", "battery": "battery", "12": "solar", "hybridsolarbatterysystem": "solar",
}  # fmt: skip
_NOT_CONNECTED = ("0", "notconnected")

#: Each device's channel categories, in channel order.
Devices = dict[str, list[str]]


def devices_in_json(value: Any) -> Devices:
    """From saved replies to ``GET /devices/{id}``."""
    devices = {}
    for device in value if isinstance(value, list) else [value]:
        channels = device.get("channels") if isinstance(device, dict) else None
        if isinstance(channels, list) and channels and "id" in device:
            described = [channel if isinstance(channel, dict) else {} for channel in channels]
            categories = [own.get("categoryId", own.get("categoryLabel", "")) for own in described]
            devices[str(device["id"])] = [str(category) for category in categories]
    return devices


def devices_in_sheet(sheet: Sheet) -> Devices:
    """From the notebook's ``-devices.csv``."""
    ids = sheet.find("deviceid")
    columns: list[int] = []
    while (
        index := sheet.find(f"channel{len(columns)}categoryid", f"channel{len(columns)}categorylabel")
    ) is not None:
        columns.append(index)
    if ids is None or not columns:
        return {}
    return {
        sheet.texts[row[ids]]: [sheet.texts[row[index]].removesuffix(".0") for index in columns]
        for row in sheet.codes.tolist()
    }


@dataclass
class _Channel:
    unit: Unit
    #: From 1; None where the export names channels by category.
    number: int | None
    category: str
    #: The columns of the net energy (""), and of its "positive" and "negative" parts.
    indices: dict[str, int] = field(default_factory=dict)


def _channels(sheet: Sheet) -> list[_Channel]:
    channels: dict[tuple[str, int], _Channel] = {}
    seen: dict[tuple[str, str, str], int] = defaultdict(int)
    for index, name in enumerate(sheet.names):
        match = _FLEET.fullmatch(words_of(name)) or _NOTEBOOK.fullmatch(words_of(name))
        if not match:
            continue
        label, part = match["channel"], match["part"] or ""
        unit = UNITS[squashed(match["unit"] or "") or ("kw" if match["kind"] == "p" else "j")]
        number = int(label) + (match.re is _NOTEBOOK) if re.fullmatch(r"\d\d?", label, re.ASCII) else None
        seen[label, part, unit.name] += 1
        channel = channels.setdefault(
            (label, seen[label, part, unit.name]), _Channel(unit, number, "" if number else label)
        )
        if channel.unit == unit:
            channel.indices[part] = index
    return [channel for channel in channels.values() if "" in channel.indices or len(channel.indices) == 2]


def is_wattwatchers(sheet: Sheet) -> bool:
    return (
        sheet.find("timestamp") is not None and sheet.find("duration") is not None and bool(_channels(sheet))
    )


def read_wattwatchers(sheet: Sheet, devices: Devices) -> list[Stream]:
    sheet = sheet.without_remarks(sheet.keys.index("timestamp"))
    starts_s, durations_s = _intervals(sheet)
    channels = _channels(sheet)
    indices = [index for channel in channels for index in channel.indices.values()]
    values = dict(zip(indices, sheet.number_block(indices).T, strict=True))
    if any(channel.number is None for channel in channels):
        sheet.origin.warn(
            "this export keeps one channel of each category, so a multi-phase site is short of phases; "
            "the export for all devices keeps them all"
        )
    streams = []
    for site, rows in _rows_by_device(sheet, devices).items():
        present = [
            own
            for own in channels
            if not all(np.isnan(values[at][rows]).all() for at in own.indices.values())
        ]
        categories = [squashed(_category(sheet, own, devices.get(site, []), rows[0])) for own in present]
        if not any(categories) and len(present) > 1:
            sheet.origin.warn(
                "it does not say what its channels measure; "
                "add the device's JSON or -devices.csv, or give roles in --sites"
            )
        roles = [
            _CATEGORIES.get(category, "other" if category or len(present) > 1 else "grid")
            for category in categories
        ]
        for channel, category, role in zip(present, categories, roles, strict=True):
            if category in _NOT_CONNECTED:
                continue
            hours = durations_s[rows] / 3600 if channel.unit.is_power else 1
            parts = {
                part: values[at][rows] * hours / channel.unit.per_kilo for part, at in channel.indices.items()
            }
            name = f"C{channel.number}" if channel.number else _name_by_category(channel, present)
            is_single_phase = bool(category) and roles.count("grid") == 1
            streams += [
                Stream(
                    sheet.origin,
                    site,
                    own_name,
                    own_role,
                    starts_s[rows],
                    durations_s[rows],
                    kwh,
                    ACTUAL,
                    sheet.lines[rows],
                )
                for own_name, own_role, kwh in _flows(name, role, parts, is_single_phase)
            ]
    return streams


def _flows(
    name: str, role: Role, parts: dict[str, np.ndarray], is_single_phase: bool
) -> list[tuple[str, Role, np.ndarray]]:
    """One phase's import and export are billed apart. Several phases must be netted first."""
    if role == "grid" and is_single_phase and {"positive", "negative"} <= parts.keys():
        return [
            (f"{name}_import", "grid_import", parts["positive"]),
            (f"{name}_export", "grid_export", parts["negative"]),
        ]
    return [(name, role, parts[""] if "" in parts else parts["positive"] - parts["negative"])]


def _name_by_category(channel: _Channel, channels: list[_Channel]) -> str:
    alike = [other for other in channels if other.category == channel.category]
    name = re.sub(r"\W+", "_", channel.category)[:100]
    return name if len(alike) == 1 else f"{name}_{alike.index(channel) + 1}"


def _category(sheet: Sheet, channel: _Channel, described: list[str], row: int) -> str:
    if channel.number is None:
        return re.sub(r" \d$", "", channel.category)
    if (index := sheet.find(f"c{channel.number}category")) is not None:
        return sheet.texts[sheet.codes[row, index]]
    return described[channel.number - 1] if channel.number <= len(described) else ""


def _rows_by_device(sheet: Sheet, devices: Devices) -> dict[str, np.ndarray]:
    if (index := sheet.find("deviceid")) is not None:
        ids = sheet.column(index)
        ids.each(checked_name, object)
        return ids.rows_by_text()
    # A reply does not name its device: the file's name may, or there may be only one it could be.
    origin = sheet.origin
    named = [device for device in devices if device.lower() in origin.stem.lower()] or list(devices)
    if len(named) > 1 and not origin.options.site:
        raise origin.error(
            "it is not clear which device this is; put its id in the file's name, or give --site"
        )
    try:
        site = origin.default_site if origin.options.site or not named else checked_name(named[0])
    except ValueError as error:
        raise origin.error(f"the device's id: {error}") from None
    if len(named) == 1:
        devices.setdefault(site, devices[named[0]])
    return {site: np.arange(len(sheet.lines))}


def _intervals(sheet: Sheet) -> tuple[np.ndarray, np.ndarray]:
    column = sheet.column(sheet.keys.index("timestamp"))
    stamps = read_stamps(column)
    if (naive := np.flatnonzero(np.isnan(stamps.offset_s))).size:
        raise column.error(
            column.codes[naive[0]], f"expected Unix seconds, not {quoted(column.text_at(naive[0]))}"
        )
    times_s = stamps.wall_s - stamps.offset_s.astype(np.int64)
    seconds = sheet.numbers(sheet.keys.index("duration"))
    if (wrong := np.flatnonzero(~((seconds >= 1) & (seconds <= 32 * 86_400) & (seconds % 1 == 0)))).size:
        raise sheet.origin.error("expected a duration in whole seconds", sheet.lines[wrong[0]])
    durations_s = seconds.astype(np.int64)
    if (
        (durations_s <= _NATIVE_S).all()
        or sheet.origin.options.stamps == "end"
        or _stamps_are_ends(sheet, times_s)
    ):
        return times_s - durations_s, durations_s
    # The service groups five-minute records by their end stamps, and gives the first of them.
    sheet.origin.warn(
        "records coarser than 5 minutes begin 5 minutes before their stamp; "
        "export 5m data to line up with a bill"
    )
    return times_s - np.minimum(durations_s, _NATIVE_S), durations_s


def _stamps_are_ends(sheet: Sheet, times_s: np.ndarray) -> bool:
    """Fleet Manager writes each interval's local end, which shows whether the timestamp is that too."""
    if (index := sheet.find("intervalend")) is None:
        return False
    try:
        ends = read_stamps(sheet.column(index), "dmy")
    except InputError:
        return False
    if np.isnan(ends.offset_s).any():
        return bool(np.median(np.abs(ends.wall_s - wall_of(times_s, sheet.origin.clock()))) == 0)
    return bool((ends.wall_s - ends.offset_s == times_s).all())
