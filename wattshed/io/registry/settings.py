"""The site registry: settings for sites and feeders, from TOML or CSV."""

import difflib
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_args, get_type_hints

import msgspec

from wattshed.io.options import ReadOptions, zone_key
from wattshed.io.origin import Origin, quoted
from wattshed.io.registry.entries import Entries, RegistryEntry, entries_in_table, entries_in_toml
from wattshed.io.tables.containers import MIB, as_utf8, file_bytes, read_parts
from wattshed.io.tariffs.loading import load_tariff
from wattshed.io.terminal import warn
from wattshed_common.messages.base import ROLES
from wattshed_common.messages.devices import Battery, Car, HotWater, Solar
from wattshed_common.messages.sites import DEFAULT_ZONE, ChannelSettings, FeederSettings, SiteSettings
from wattshed_models.core.local_time import public_holidays

_MOST_BYTES = 128 * MIB
_DEVICES: dict[str, type[msgspec.Struct]] = {
    "battery": Battery,
    "hot_water": HotWater,
    "car": Car,
    "solar": Solar,
}
_TYPE_WORDS = {
    "float": "a number", "int": "a whole number", "str": "text in quotes", "bool": "true or false",
    "object": "a table of keys", "array": "a list",
}  # fmt: skip

Settings = TypeVar("Settings", bound=msgspec.Struct)


@dataclass(frozen=True)
class Registry:
    sites: dict[str, SiteSettings] = field(default_factory=dict)
    feeders: dict[str, FeederSettings] = field(default_factory=dict)
    #: For a site that is not listed.
    defaults: SiteSettings = field(default_factory=lambda: SiteSettings("default"))
    #: Only the zones that the file itself states.
    site_zones: dict[str, str] = field(default_factory=dict)
    default_zone: str | None = None
    #: The file, and the tariff files it names.
    paths: tuple[Path, ...] = ()

    def settings_for(self, site: str) -> SiteSettings:
        return self.sites.get(site) or msgspec.structs.replace(self.defaults, site=site)


def read_registry(path: Path | str, zone: str | None = None, warn: Callable[[str], None] = warn) -> Registry:
    """``zone`` is for sites that the file does not place. Tariff files are found beside the registry."""
    origin = Origin(str(path), Path(path).stem, ReadOptions(warn=warn))
    entries = _entries(Path(path), origin)
    builder = _Builder(Path(path), zone or DEFAULT_ZONE, entries.defaults)
    defaults = builder.site(RegistryEntry(entries.defaults.place, "default", {}))
    sites = {entry.name: builder.site(entry) for entry in entries.sites}
    feeders = {
        entry.name: _converted(FeederSettings, {"feeder": entry.name, **entry.keys}, entry)
        for entry in entries.feeders
    }
    for settings in sites.values() if feeders else ():
        if settings.feeder and settings.feeder not in feeders:
            message = (
                f"site {quoted(settings.site)} is on feeder {quoted(settings.feeder)}, which is not listed"
            )
            origin.warn(message, kind=settings.feeder)
    site_zones = {entry.name: sites[entry.name].zone for entry in entries.sites if "zone" in entry.keys}
    default_zone = defaults.zone if "zone" in entries.defaults.keys else None
    return Registry(sites, feeders, defaults, site_zones, default_zone, (Path(path), *builder.tariff_paths))


def _entries(path: Path, origin: Origin) -> Entries:
    data = file_bytes(path, origin, _MOST_BYTES)
    if not data.startswith((b"PK", b"\x1f\x8b")):
        text = re.sub("\r\n?", "\n", as_utf8(origin, data).decode())
        first = next((line for line in map(str.strip, text.split("\n")) if line and line[0] != "#"), "[")
        if path.suffix.lower() == ".toml" or re.match(r"""\[|[\w."' -]+=(?![,;]$)""", first):
            try:
                return entries_in_toml(origin, tomllib.loads(text))
            except (tomllib.TOMLDecodeError, RecursionError) as error:
                raise origin.error(f"not valid TOML: {error}") from None
    return read_parts(path, origin.options, lambda document: [entries_in_table(document)])[0]


class _Builder:
    def __init__(self, path: Path, zone: str, defaults: RegistryEntry) -> None:
        self._folder = path.parent
        self._defaults = {"zone": zone, **defaults.keys}
        self._tariffs: dict[str, Any] = {}
        self.tariff_paths: list[Path] = []

    def site(self, entry: RegistryEntry) -> SiteSettings:
        keys = _merged(self._defaults, entry.keys) | {"site": entry.name}
        _check_keys(SiteSettings, keys, entry)
        for name, kind in _DEVICES.items():
            # `battery = false` takes away a device that the defaults give.
            device = keys.pop(name, False)
            if device is not False:
                keys[name] = _converted(kind, device, entry, name)
        if isinstance(channels := keys.get("channels"), dict):
            keys["channels"] = {name: _channel(name, given, entry) for name, given in channels.items()}
        for name, check in (("zone", zone_key), ("holidays", _holiday_region), ("tariff", self._tariff)):
            if isinstance(keys.get(name), str):
                try:
                    keys[name] = check(keys[name])
                except ValueError as error:
                    raise entry.error(name, str(error)) from None
        if isinstance(tariff := keys.get("tariff"), dict):
            keys["tariff"] = {"name": entry.name, **tariff}
        settings = _converted(SiteSettings, keys, entry)
        _check_devices(settings, entry)
        return settings

    def _tariff(self, name: str) -> Any:
        if name not in self._tariffs:
            path = self._folder / name
            is_file = path.is_file() and bool(path.suffix)
            self._tariffs[name] = load_tariff(path if is_file or path.suffix else name)
            self.tariff_paths += [path] if is_file else []
        return self._tariffs[name]


def _merged(defaults: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Devices and channels are filled in key by key. A tariff is taken whole."""
    merged = defaults | own
    for name in defaults.keys() & own.keys() - {"tariff"}:
        if isinstance(defaults[name], dict) and isinstance(own[name], dict):
            merged[name] = _merged(defaults[name], own[name])
    return merged


def _holiday_region(region: str) -> str:
    region = "none" if region.lower() == "none" else region.upper()
    public_holidays(region, 2024)
    return region


def _channel(name: str, given: Any, entry: RegistryEntry) -> ChannelSettings:
    keys = {"role": given} if isinstance(given, str) else given
    if isinstance(keys, dict):
        role = keys.get("role")
        if role is not None and (role := str(role).lower()) not in ROLES:
            raise entry.error(
                f"channels.{name}.role", f"expected one of {', '.join(ROLES)}, not {quoted(role)}"
            )
        if keys.get("sign", 1) not in (1, -1):
            raise entry.error(f"channels.{name}.sign", f"expected 1 or -1, not {keys['sign']!r}")
        keys = keys | {"role": role, "sign": int(keys.get("sign", 1))}
    return _converted(ChannelSettings, keys, entry, f"channels.{name}")


def _check_keys(kind: type[msgspec.Struct], keys: Any, entry: RegistryEntry, within: str = "") -> None:
    known = kind.__struct_fields__
    for key in keys if isinstance(keys, dict) else ():
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, 1)
            expected = f"did you mean {close[0]}?" if close else f"expected one of {', '.join(known)}"
            raise entry.error(f"{within}.{key}".lstrip("."), f"unknown key; {expected}")


def _converted(kind: type[Settings], keys: Any, entry: RegistryEntry, within: str = "") -> Settings:
    _check_keys(kind, keys, entry, within)
    try:
        return msgspec.convert(keys, kind)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).partition(" - at `$")
        path = path.strip(".`")
        if missing := re.search(r"missing required field `(\w+)`", cause):
            path, cause = f"{path}.{missing[1]}", "expected a value, but it is missing"
        cause = re.sub(r"`(\w+)( \| \w+)*`", lambda word: _TYPE_WORDS.get(word[1], word[0]), cause)
        if cause.startswith("Invalid enum value") and (choices := get_args(get_type_hints(kind).get(path))):
            cause = f"expected one of {', '.join(map(str, choices))}"
        given = keys.get(path) if isinstance(keys, dict) else None
        shown = f" ({quoted(str(given))})" if isinstance(given, str | int | float) else ""
        raise entry.error(
            ".".join(filter(None, (within, path.strip(".")))), cause[0].lower() + cause[1:] + shown
        ) from None


def _check_devices(settings: SiteSettings, entry: RegistryEntry) -> None:
    if settings.battery and settings.battery.reserve_fraction >= 1:
        raise entry.error("battery.reserve_fraction", "expected a fraction below 1")
