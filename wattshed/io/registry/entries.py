"""A registry's entries as plain keys and values, from TOML or from a table, before any is checked."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wattshed.io.meters.labels import checked_name
from wattshed.io.origin import Origin, quoted
from wattshed.io.tables.column import Column
from wattshed.io.tables.containers import Json
from wattshed.io.tables.numbers import read_numbers
from wattshed.io.tables.rows import Rows
from wattshed.io.tables.sheet import Sheet, sheet_below
from wattshed.io.tables.vocabulary import truth_named, words_of
from wattshed_common.errors import InputError

_ALIASES = {
    "site_id": "site", "nmi": "site", "id": "site", "tz": "zone", "timezone": "zone", "time_zone": "zone",
    "lat": "latitude", "lon": "longitude", "lng": "longitude", "station": "weather_station",
}  # fmt: skip
_TEXT_KEYS = {"name", "zone", "holidays", "weather_station", "group", "feeder", "tariff", "imputer", "role"}
_TRUTH_KEYS = {"control", "dispatch_opt_out", "curtailable", "battery", "hot_water", "car", "solar"}
_REMARKS = re.compile(r"#.*|notes?|comments?|remarks?|description|address|", re.IGNORECASE)


@dataclass(frozen=True)
class RegistryEntry:
    #: The file, and the table or line in it.
    place: str
    name: str
    keys: dict[str, Any]

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.place}, key {quoted(key)}: {cause}" if key else f"{self.place}: {cause}")


@dataclass
class Entries:
    defaults: RegistryEntry
    sites: list[RegistryEntry] = field(default_factory=list)
    feeders: list[RegistryEntry] = field(default_factory=list)


def entries_in_toml(origin: Origin, document: dict[str, Any]) -> Entries:
    if unknown := [key for key in document if key not in ("defaults", "sites", "feeders")]:
        raise origin.error(f"key {quoted(unknown[0])}: expected [defaults], [sites.ID] or [feeders.ID]")
    defaults = document.get("defaults", {})
    if not isinstance(defaults, dict) or "site" in defaults:
        raise origin.error("key 'defaults': expected a table of settings, with no site in it")
    return Entries(
        RegistryEntry(f"{origin.name}, [defaults]", "default", defaults),
        _toml_tables(origin, "site", document.get("sites", {})),
        _toml_tables(origin, "feeder", document.get("feeders", {})),
    )


def _toml_tables(origin: Origin, id_key: str, tables: Any) -> list[RegistryEntry]:
    """Either ``[sites.ID]`` tables, or ``[[sites]]`` tables that each hold ``site = "ID"``."""
    if isinstance(tables, list) and all(isinstance(keys, dict) for keys in tables):
        named = [(keys.get(id_key), keys) for keys in tables]
    elif isinstance(tables, dict):
        named = list(tables.items())
    else:
        raise origin.error(f"key '{id_key}s': expected tables such as [{id_key}s.ID]")
    entries: dict[str, RegistryEntry] = {}
    for name, keys in named:
        if not isinstance(name, str):
            raise origin.error(f'each [[{id_key}s]] needs {id_key} = "ID", in quotes')
        place = f"{origin.name}, [{id_key}s.{quoted(name)[1:-1]}]"
        name = unicodedata.normalize("NFC", name)
        if not isinstance(keys, dict) or keys.get(id_key, name) != name:
            raise InputError(f"{place}: expected a table of settings for that {id_key}")
        if name in entries:
            raise InputError(f"{place}: expected each {id_key} once, but it is listed twice")
        entries[name] = RegistryEntry(place, name, keys)
    return list(entries.values())


def _key_path(heading: str) -> tuple[str, ...]:
    """``battery.power_kw`` or ``Battery power kW`` as the keys that lead to the value."""
    if channel := re.fullmatch(r"channels?\.(.+)\.(role|sign)", heading, re.IGNORECASE):
        return "channels", channel[1], channel[2].lower()
    key = words_of(heading).replace(" ", "_")
    device = re.fullmatch(r"(battery|hot_water|car|solar)_(.+)", key)
    return device.groups() if device else (_ALIASES.get(key, key),)


def entries_in_table(document: Rows | Json) -> Entries:
    """A row for each site. Site ``*`` gives the defaults, and a row with a feeder but no site its limits."""
    origin = document.origin
    head = document.head if isinstance(document, Rows) else []
    headers = [(line, row) for line, row in head if ("site",) in map(_key_path, row)]
    if not isinstance(document, Rows) or not headers:
        raise origin.unrecognised("expected TOML, or a table with a site column")
    sheet = sheet_below(document, *max(headers[:3], key=lambda header: sum(map(bool, header[1]))), [])
    paths = {index: _key_path(name) for index, name in enumerate(sheet.names) if not _REMARKS.fullmatch(name)}
    if "site" in sheet.keys:
        paths = {at: (sheet.keys[at],) if path == ("site",) else path for at, path in paths.items()}
    if len(set(paths.values())) < len(paths):
        twice = max(paths.values(), key=list(paths.values()).count)
        raise origin.error(f"key {quoted('.'.join(twice))}: expected one column, but there are two")
    columns = {path: _values(sheet, index, path[-1]) for index, path in paths.items()}

    entries = Entries(RegistryEntry(origin.name, "default", {}))
    seen: dict[tuple[str, str], RegistryEntry] = {}
    for row, line in enumerate(sheet.lines.tolist()):
        keys = _nested({path: values[row] for path, values in columns.items() if values[row] is not None})
        if str(keys.get("site")).startswith(("#", "```")):
            continue
        id_key = "site" if "site" in keys or "feeder" not in keys else "feeder"
        try:
            entry = RegistryEntry(origin.place(line), checked_name(keys.pop(id_key, "")), keys)
        except ValueError as error:
            raise origin.error(f"key {id_key!r}: {error}", line) from None
        earlier = seen.setdefault((id_key, entry.name), entry)
        if earlier.keys != entry.keys:
            raise entry.error(
                id_key, f"expected {quoted(entry.name)} once, but it is also at {earlier.place}"
            )
        if entry.name == "*":
            entries.defaults = entry
        elif earlier is entry:
            (entries.sites if id_key == "site" else entries.feeders).append(entry)
    return entries


def _values(sheet: Sheet, index: int, key: str) -> list[Any]:
    """A column's cells as the type that its key takes, and None where blank."""
    column = sheet.column(index)
    if key in _TRUTH_KEYS:
        return column.each(lambda text: _truth(key, text), object).tolist()
    if key == "site" or key in _TEXT_KEYS or not _is_numeric(column):
        return [column.texts[code] or None for code in column.codes.tolist()]
    numbers = read_numbers(column, sheet.separator).tolist()
    return [
        None if np.isnan(number) else int(number) if number.is_integer() else number for number in numbers
    ]


def _truth(key: str, text: str) -> bool | dict | None:
    if not text:
        return None
    # Yes to a device means one with the usual settings.
    return {} if truth_named(text) and key in ("battery", "hot_water", "car", "solar") else truth_named(text)


def _is_numeric(column: Column) -> bool:
    return any(text.lstrip("+-−.")[:1].isdigit() for text in column.texts)


def _nested(cells: dict[tuple[str, ...], Any]) -> dict[str, Any]:
    keys: dict[str, Any] = {path[0]: value for path, value in cells.items() if len(path) == 1}
    for (outer, *inner), value in cells.items():
        # A row that says no to a device has no use for that device's other columns.
        if inner and isinstance(table := keys.setdefault(outer, {}), dict):
            keys[outer] = table | {
                inner[0]: table.get(inner[0], {}) | {inner[1]: value} if inner[1:] else value
            }
    return keys
