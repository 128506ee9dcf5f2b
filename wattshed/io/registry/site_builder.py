"""Check the keys of a registry's entry, and convert them to a site's or a feeder's settings.

Every error names the file, the entry and the key, so that a misspelt limit is never silently ignored.
"""

import difflib
import re
from pathlib import Path
from typing import Any, TypeVar, get_args, get_type_hints

import msgspec

from wattshed.io.options import zone_key
from wattshed.io.origin import quoted
from wattshed.io.registry.entries import RegistryEntry
from wattshed.io.tariffs.loading import find_tariff, with_standard_feed
from wattshed_common.errors import InputError
from wattshed_common.messages.base import ROLES
from wattshed_common.messages.devices import Battery, Car, HotWater, Solar
from wattshed_common.messages.sites import ChannelSettings, SiteSettings
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.local_time import public_holidays

# The parts of msgspec's errors, as in "Expected `float | null`, got `str` - at `$.power_kw`".
_ERROR_PATH_MARK = " - at `$"
_ERROR_TYPE = re.compile(r"`(?P<first_type>\w+)( \| \w+)*`")
_ERROR_MISSING_FIELD = re.compile(r"missing required field `(?P<field>\w+)`")
_DEVICES: dict[str, type[msgspec.Struct]] = {
    "battery": Battery,
    "hot_water": HotWater,
    "car": Car,
    "solar": Solar,
}
#: Plain words for the types that msgspec's errors name.
_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text in quotes",
    "bool": "true or false",
    "object": "a table of keys",
    "array": "a list",
}

Settings = TypeVar("Settings", bound=msgspec.Struct)


class SiteBuilder:
    """A builder of each site's settings from its entry and the defaults. It reads each tariff only once."""

    def __init__(self, path: Path, zone: str) -> None:
        self._folder = path.parent
        self._zone = zone
        #: Each tariff by the name that the registry gives, or the reason that it cannot be read.
        self._tariffs: dict[str, Tariff | str] = {}
        self.tariff_paths: list[Path] = []

    def site(self, entry: RegistryEntry, defaults: dict[str, Any]) -> SiteSettings:
        """Build one site's settings.

        Devices and channels are converted one by one first, so that an error can name which is wrong.
        """
        keys = overridden({"zone": self._zone, **defaults}, entry.keys) | {"site": entry.name}
        _check_keys(SiteSettings, keys, entry)
        for name, struct_type in _DEVICES.items():
            # `battery = false` takes away a device that the defaults give.
            device = keys.pop(name, False)
            if device is not False:
                keys[name] = convert_entry(struct_type, device, entry, name)
        if isinstance(channels := keys.get("channels"), dict):
            keys["channels"] = {
                name: _channel_settings(name, given, entry) for name, given in channels.items()
            }
        for name, check in (("zone", zone_key), ("holidays", _holiday_region), ("tariff", self._load_tariff)):
            if isinstance(keys.get(name), str):
                try:
                    keys[name] = check(keys[name])
                except ValueError as error:
                    raise entry.error(name, str(error)) from None
        # A tariff that is written out in the registry is named for its site, unless it names itself.
        if isinstance(tariff := keys.get("tariff"), dict):
            keys["tariff"] = {"name": entry.name, **with_standard_feed(tariff)}
        settings = convert_entry(SiteSettings, keys, entry)
        _check_devices(settings, entry)
        return settings

    def _load_tariff(self, name: str) -> Any:
        """A name with an extension is a file beside the registry. Any other is tried as a built-in tariff."""
        if name not in self._tariffs:
            path = self._folder / name
            if path.suffix:  # A file that is missing or wrong is watched too, for its correction.
                self.tariff_paths.append(path)
            try:
                found = find_tariff(path if path.suffix else name)
            except InputError as error:
                self._tariffs[name] = str(error)
            else:
                self._tariffs[name] = found.tariff
                if found.is_override and found.plan:
                    plan_path, _ = found.plan
                    self.tariff_paths.append(plan_path)
        if isinstance(tariff := self._tariffs[name], str):
            raise InputError(tariff)
        return tariff


def overridden(defaults: dict[str, Any], site_keys: dict[str, Any]) -> dict[str, Any]:
    """The defaults or an earlier entry, overridden by a site's keys.

    Devices and channels merge key by key, but a tariff is taken whole.
    """
    merged = defaults | site_keys
    for name in defaults.keys() & site_keys.keys() - {"tariff"}:
        if isinstance(defaults[name], dict) and isinstance(site_keys[name], dict):
            merged[name] = overridden(defaults[name], site_keys[name])
    return merged


def _holiday_region(region: str) -> str:
    region = "none" if region.lower() == "none" else region.upper()
    # This raises ValueError for an unknown region. Any year would do.
    public_holidays(region, 2024)
    return region


def _channel_settings(name: str, given: Any, entry: RegistryEntry) -> ChannelSettings:
    """One channel's overrides, given as a role alone or as a table of ``role`` and ``sign``."""
    keys = {"role": given} if isinstance(given, str) else given
    if isinstance(keys, dict):
        role = None if keys.get("role") is None else str(keys["role"]).lower()
        if role is not None and role not in ROLES:
            raise entry.error(
                f"channels.{name}.role", f"expected one of {', '.join(ROLES)}, not {quoted(role)}"
            )
        if keys.get("sign", 1) not in (1, -1):
            raise entry.error(f"channels.{name}.sign", f"expected 1 or -1, not {keys['sign']!r}")
        keys = keys | {"role": role, "sign": int(keys.get("sign", 1))}
    return convert_entry(ChannelSettings, keys, entry, f"channels.{name}")


def _check_keys(
    struct_type: type[msgspec.Struct], keys: Any, entry: RegistryEntry, parent_key: str = ""
) -> None:
    """Refuse a key that the type does not have, and suggest the nearest that it does."""
    known = ["from" if field == "from_s" else field for field in struct_type.__struct_fields__]
    for key in keys if isinstance(keys, dict) else ():
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, 1)
            expected = f"did you mean {close[0]}?" if close else f"expected one of {', '.join(known)}"
            raise entry.error(f"{parent_key}.{key}".lstrip("."), f"unknown key; {expected}")


def convert_entry(
    struct_type: type[Settings], keys: Any, entry: RegistryEntry, parent_key: str = ""
) -> Settings:
    """Check the keys, and convert them to a settings type.

    ``parent_key`` is where they lie in the entry, such as ``battery``.
    """
    _check_keys(struct_type, keys, entry, parent_key)
    try:
        return msgspec.convert(keys, struct_type)
    except msgspec.ValidationError as error:
        key, cause = _explain_validation_error(error, struct_type, keys)
        raise entry.error(".".join(filter(None, (parent_key, key))), cause) from None


def _explain_validation_error(
    error: msgspec.ValidationError, struct_type: type[msgspec.Struct], keys: Any
) -> tuple[str, str]:
    """The key that msgspec's error is about, and its cause in a user's words."""
    cause, _, path = str(error).partition(_ERROR_PATH_MARK)
    path = path.strip(".`")
    if missing := _ERROR_MISSING_FIELD.search(cause):
        path = f"{path}.{missing['field']}"
        cause = "expected a value, but it is missing"
    cause = _ERROR_TYPE.sub(lambda match: _TYPE_WORDS.get(match["first_type"], match[0]), cause)
    if cause.startswith("Invalid enum value") and (
        choices := get_args(get_type_hints(struct_type).get(path))
    ):
        cause = f"expected one of {', '.join(map(str, choices))}"
    cause = cause[0].lower() + cause[1:]
    value = keys.get(path) if isinstance(keys, dict) else None
    if isinstance(value, str | int | float):
        cause += f" ({quoted(str(value))})"
    return path.strip("."), cause


def _check_devices(settings: SiteSettings, entry: RegistryEntry) -> None:
    if settings.battery and settings.battery.reserve_fraction >= 1:
        raise entry.error("battery.reserve_fraction", "expected a fraction below 1")
