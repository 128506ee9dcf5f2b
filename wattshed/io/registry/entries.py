"""Read a registry's entries, from TOML or from a table, as plain keys and values that are not yet checked."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wattshed.io.alike_ids import standard_id
from wattshed.io.origin import Origin, quoted
from wattshed.io.registry.damaged_toml import DamagedEntry
from wattshed.io.tables.column import Column
from wattshed.io.tables.containers import JsonDocument
from wattshed.io.tables.ids import checked_id
from wattshed.io.tables.numbers import read_numbers
from wattshed.io.tables.rows import Rows
from wattshed.io.tables.sheet import Sheet, sheet_below_header
from wattshed.io.tables.vocabulary import parse_yes_no, words_of
from wattshed_common.errors import InputError

#: Other headings that a table may give to a setting.
_KEY_BY_ALIAS = {
    "site_id": "site",
    "nmi": "site",
    "id": "site",
    "tz": "zone",
    "timezone": "zone",
    "time_zone": "zone",
    "lat": "latitude",
    "lon": "longitude",
    "lng": "longitude",
    "station": "weather_station",
    "valid_from": "from",
    "effective_from": "from",
}
_DEVICE_KEYS = ("battery", "hot_water", "car", "solar")
#: The values of these keys stay text even if they look like numbers, as a feeder called 007 does.
_TEXT_KEYS = {
    "site",
    "name",
    "zone",
    "holidays",
    "weather_station",
    "group",
    "feeder",
    "tariff",
    "imputer",
    "role",
    "from",
}
#: The values of these keys are ids, which must match those in other entries and files.
_ID_KEYS = ("site", "weather_station", "group", "feeder")
_YES_NO_KEYS = {"control", "dispatch_opt_out", "curtailable", *_DEVICE_KEYS}
#: The headings of columns that are ignored. An empty heading matches too.
_IGNORED_HEADING = re.compile(r"#.*|notes?|comments?|remarks?|description|address|", re.IGNORECASE)
_CHANNEL_HEADING = re.compile(r"channels?\.(?P<channel>.+)\.(?P<key>role|sign)", re.IGNORECASE)
_DEVICE_HEADING = re.compile(rf"(?P<device>{'|'.join(_DEVICE_KEYS)})_(?P<key>.+)")
#: In a table, the row that has this in its site column gives the defaults.
_DEFAULTS_SITE = "*"
#: Either of these gives the time from which an entry holds.
DATE_KEYS = ("from", "from_s")
#: A number that reads the same whichever mark is the decimal one, because no three digits follow the mark.
_PLAIN_NUMBER = re.compile(r"-?(\d+([.,](\d{1,2}|\d{4,}))?|0[.,]\d+)")

#: The keys that lead to a setting, such as ``("battery", "power_kw")``.
KeyPath = tuple[str, ...]


@dataclass(frozen=True)
class RegistryEntry:
    """The settings of one site or feeder, or the defaults, as the file gives them."""

    #: The file, and the table or line in it.
    place: str
    name: str
    keys: dict[str, Any]
    #: Why the entry cannot be read, with its place. It is empty for a sound one.
    fault: str = ""

    def error(self, key: str, cause: str) -> InputError:
        """An error about one of its keys, or about the whole entry if ``key`` is empty."""
        return InputError(f"{self.place}, key {quoted(key)}: {cause}" if key else f"{self.place}: {cause}")


@dataclass
class RegistryEntries:
    """All the entries of one file."""

    #: Each list has one entry, or one for each date.
    defaults: list[RegistryEntry] = field(default_factory=list)
    sites: dict[str, list[RegistryEntry]] = field(default_factory=dict)
    feeders: dict[str, list[RegistryEntry]] = field(default_factory=dict)
    #: A mistake in an entry whose id is unknown.
    fault: str = ""
    #: False if the file is damaged, so that entries may be missing from it.
    is_complete: bool = True

    def add(self, id_key: str, entry: RegistryEntry) -> None:
        """Add an entry of a ``site`` or a ``feeder``, or one of the ``defaults``."""
        self.of(id_key, entry.name).append(entry)

    def of(self, id_key: str, name: str) -> list[RegistryEntry]:
        if id_key == "defaults":
            return self.defaults
        return (self.sites if id_key == "site" else self.feeders).setdefault(name, [])

    def same_as(self, id_key: str, entry: RegistryEntry) -> RegistryEntry | None:
        """The earlier entry that has this one's id and date, if there is one."""
        for earlier in self.of(id_key, entry.name):
            if id_key == "feeder" or all(earlier.keys.get(key) == entry.keys.get(key) for key in DATE_KEYS):
                return earlier
        return None

    def refuse(self, id_key: str, entry: RegistryEntry, error: InputError) -> None:
        """Mark everything that is listed under the entry's id as unusable."""
        self.of(id_key, entry.name).insert(0, replace(entry, fault=str(error)))

    def refuse_unnamed(self, error: InputError) -> None:
        self.fault = self.fault or str(error)
        self.is_complete = False


def empty_registry_error(origin: Origin) -> InputError:
    """An empty file is usually a failed save or download, and would put every site back on the defaults."""
    return origin.error(
        "the site registry is empty; if every site is to have the defaults, write [defaults] in it"
    )


def entries_in_toml(
    origin: Origin, document: dict[str, Any], damaged: Sequence[DamagedEntry] = ()
) -> RegistryEntries:
    """The entries of a parsed TOML file: ``[defaults]``, ``[sites.ID]`` and ``[feeders.ID]``."""
    if not document and not damaged:
        raise empty_registry_error(origin)
    if unknown := [key for key in document if key not in ("defaults", "sites", "feeders")]:
        raise origin.error(f"key {quoted(unknown[0])}: expected [defaults], [sites.ID] or [feeders.ID]")
    defaults = document.get("defaults", {})
    if not isinstance(defaults, dict) or "site" in defaults:
        raise origin.error("key 'defaults': expected a table of settings, with no site in it")
    entries = RegistryEntries(is_complete=not damaged)
    entries.add(
        "defaults", RegistryEntry(f"{origin.name}, [defaults]", "default", with_standard_ids(defaults))
    )
    for id_key in ("site", "feeder"):
        _add_toml_tables(entries, origin, id_key, document.get(f"{id_key}s", {}))
    for section, name, cause in damaged:
        id_key = section if section == "defaults" else section.removesuffix("s")
        entries.refuse(id_key, RegistryEntry(origin.name, standard_id(name), {}), origin.error(cause))
    return entries


def _add_toml_tables(entries: RegistryEntries, origin: Origin, id_key: str, tables: Any) -> None:
    """Read either ``[sites.ID]`` tables, or ``[[sites]]`` tables that each hold ``site = "ID"``."""
    if isinstance(tables, list) and all(isinstance(keys, dict) for keys in tables):
        named = [(keys.get(id_key), keys) for keys in tables]
    elif isinstance(tables, dict):
        named = list(tables.items())
    else:
        raise origin.error(f"key '{id_key}s': expected tables such as [{id_key}s.ID]")
    for name, keys in named:
        if not isinstance(name, str):
            entries.refuse_unnamed(origin.error(f'each [[{id_key}s]] needs {id_key} = "ID", in quotes'))
            continue
        place = f"{origin.name}, [{id_key}s.{quoted(name)[1:-1]}]"
        is_table = isinstance(keys, dict) and keys.get(id_key, name) == name
        entry = RegistryEntry(place, standard_id(name), with_standard_ids(keys) if is_table else {})
        if not is_table:
            entries.refuse(id_key, entry, entry.error("", f"expected a table of settings for that {id_key}"))
        elif entries.same_as(id_key, entry):
            cause = f"expected each {id_key} once, but it is listed twice"
            entries.refuse(id_key, entry, entry.error("", cause))
        else:
            entries.add(id_key, entry)


def with_standard_ids(keys: dict[str, Any]) -> dict[str, Any]:
    """An entry's keys, with the ids among their values and its channels' names in their standard spelling."""
    standard = {key: standard_id(keys[key]) for key in _ID_KEYS if isinstance(keys.get(key), str)}
    if isinstance(channels := keys.get("channels"), dict):
        renamed = {standard_id(name): settings for name, settings in channels.items()}
        # Two names that differ only in spelling are left as they are, so that neither is lost.
        return keys | standard | {"channels": renamed if len(renamed) == len(channels) else channels}
    return keys | standard


def _key_path(heading: str) -> KeyPath:
    """The setting that a column's heading names, whether ``battery.power_kw`` or ``Battery power kW``."""
    if match := _CHANNEL_HEADING.fullmatch(heading):
        return "channels", match["channel"], match["key"].lower()
    key = words_of(heading).replace(" ", "_")
    if match := _DEVICE_HEADING.fullmatch(key):
        return match["device"], match["key"]
    return (_KEY_BY_ALIAS.get(key, key),)


def entries_in_table(document: Rows | JsonDocument, keeps_going: bool = False) -> RegistryEntries:
    """The entries of a table with a row for each site.

    The site ``*`` gives the defaults, and a row with a feeder but no site gives that feeder's limits. With
    ``keeps_going``, a cell that cannot be read is left as text, so that it spoils only its own entry.
    """
    origin = document.origin
    sheet = _registry_sheet(document)
    values_by_path = {
        path: _column_values(sheet, index, path[-1], keeps_going) for index, path in _key_paths(sheet).items()
    }
    entries = RegistryEntries()
    for row, line in enumerate(sheet.lines.tolist()):
        keys = _nested(
            {path: values[row] for path, values in values_by_path.items() if values[row] is not None}
        )
        # Skip comments, and the line of backticks that comes with a table copied from Markdown.
        if str(keys.get("site")).startswith(("#", "```")):
            continue
        id_key = "feeder" if "feeder" in keys and "site" not in keys else "site"
        try:
            entry = RegistryEntry(
                origin.place(line), checked_id(keys.pop(id_key, "")), with_standard_ids(keys)
            )
        except ValueError as error:
            entries.refuse_unnamed(origin.error(f"key {id_key!r}: {error}", line))
            continue
        kind = "defaults" if entry.name == _DEFAULTS_SITE else id_key
        first = entries.same_as(kind, entry)
        if first is None:
            entries.add(kind, entry)
        elif first.keys != entry.keys:
            cause = f"expected {quoted(entry.name)} once, but it is also at {first.place}"
            entries.refuse(kind, entry, entry.error(id_key, cause))
    if not (entries.defaults or entries.sites or entries.feeders or entries.fault):
        raise empty_registry_error(origin)
    entries.defaults = entries.defaults or [RegistryEntry(origin.name, "default", {})]
    return entries


def _registry_sheet(document: Rows | JsonDocument) -> Sheet:
    """The table under the header, which is a row that names a site column."""
    head = document.head if isinstance(document, Rows) else []
    candidates = [(line, row) for line, row in head if ("site",) in map(_key_path, row)]
    if not isinstance(document, Rows) or not candidates:
        raise document.origin.unrecognised("expected TOML, or a table with a site column")
    # A title row may say "Site" too, so of the first three candidates take the one with most filled cells.
    header_line, names = max(candidates[:3], key=lambda candidate: sum(map(bool, candidate[1])))
    return sheet_below_header(document, header_line, names)


def _key_paths(sheet: Sheet) -> dict[int, KeyPath]:
    """The setting that each column gives, by the column's index."""
    paths = {
        index: _key_path(name)
        for index, name in enumerate(sheet.names)
        if not _IGNORED_HEADING.fullmatch(name)
    }
    if "site" in sheet.keys:
        # Beside a column named "site", one named "nmi" or "id" is not the site, and so is an unknown key.
        paths = {index: (sheet.keys[index],) if path == ("site",) else path for index, path in paths.items()}
    if len(set(paths.values())) < len(paths):
        repeated = max(paths.values(), key=list(paths.values()).count)
        raise sheet.origin.error(f"key {quoted('.'.join(repeated))}: expected one column, but there are two")
    return paths


def _column_values(sheet: Sheet, index: int, key: str, keeps_going: bool) -> list[Any]:
    """A column's cells as the type that its key takes, and None where blank."""
    column = sheet.column(index)
    try:
        if key in _YES_NO_KEYS:
            return column.parse(lambda text: _yes_no_value(key, text), object).tolist()
        if key not in _TEXT_KEYS and _is_numeric(column):
            return [_number_value(number) for number in read_numbers(column, sheet.separator).tolist()]
    except InputError:
        if not keeps_going:
            raise
        return [_value_or_text(key, column.texts[code]) for code in column.codes.tolist()]
    return [column.texts[code] or None for code in column.codes.tolist()]


def _value_or_text(key: str, text: str) -> Any:
    """One cell of a column that cannot be read as a whole."""
    if key not in _YES_NO_KEYS:
        return _number_value(float(text.replace(",", "."))) if _PLAIN_NUMBER.fullmatch(text) else text or None
    try:
        return _yes_no_value(key, text)
    except ValueError:
        return text


def _yes_no_value(key: str, text: str) -> bool | dict | None:
    if not text:
        return None
    is_yes = parse_yes_no(text)
    # Yes to a device means one with the default settings, which is an empty table of them.
    return {} if is_yes and key in _DEVICE_KEYS else is_yes


def _number_value(number: float) -> int | float | None:
    """A whole number becomes an int, which suits a setting of either type."""
    if np.isnan(number):
        return None
    return int(number) if number.is_integer() else number


def _is_numeric(column: Column) -> bool:
    return any(text.lstrip("+-−.")[:1].isdigit() for text in column.texts)


def _nested(cells: dict[KeyPath, Any]) -> dict[str, Any]:
    """A row's cells as nested dictionaries, like those of a TOML file."""
    keys: dict[str, Any] = {path[0]: value for path, value in cells.items() if len(path) == 1}
    for path, value in cells.items():
        if len(path) == 1:
            continue
        table = keys.setdefault(path[0], {})
        # A row that says no to a device has no use for that device's other columns.
        if not isinstance(table, dict):
            continue
        # The tables are copied, because rows with the same text share one.
        if len(path) == 2:
            keys[path[0]] = table | {path[1]: value}
        else:
            _, channel, key = path
            keys[path[0]] = table | {channel: table.get(channel, {}) | {key: value}}
    return keys
