"""Read the settings file. An error names the file, the key and what was expected."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar, get_args

import msgspec
from msgspec.structs import replace

from wattshed_common.errors import InputError
from wattshed_common.messages.base import ROLES, Name
from wattshed_common.messages.devices import DeviceKind
from wattshed_edge.config.settings import (
    TOPIC_PATTERN,
    ActuatorSettings,
    BrokerSettings,
    EdgeSettings,
    EdgeSite,
    MonitorSettings,
)

T = TypeVar("T")

_MAX_BYTES = 2**24
#: Unknown keys with these names are probably secrets, so their error says where a secret belongs.
_SECRET_KEYS = ("password", "key", "api_key", "token")


def read_settings(path: Path) -> EdgeSettings:
    """Read and check a TOML settings file. Relative paths in it start from the file's own folder."""
    document = _read_toml(path)
    sites = document.pop("sites", {})
    if not isinstance(sites, dict):
        raise InputError(f"{path}: sites: expected tables such as [sites.my-home]")
    settings = _convert(table=document, kind=EdgeSettings, path=path, key="")
    # Convert the sites one at a time, because msgspec's errors do not say which key of a mapping failed.
    sites = {
        checked_site_name(name, f"{path}: sites"): _convert(
            table=table, kind=EdgeSite, path=path, key=f"sites.{name}"
        )
        for name, table in sites.items()
    }
    return _with_paths_from(path.parent, replace(settings, sites=sites))


def checked_site_name(name: str, place: str) -> str:
    """Return the name if it is a valid site id, or raise an ``InputError`` that names ``place``."""
    try:
        name.encode()
        return str(msgspec.convert(name, Name))
    except ValueError:
        raise InputError(
            f"{place}: a site's id must be 1 to 128 printable characters, not {name!r}"
        ) from None


def _read_toml(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        raw = file.read(_MAX_BYTES + 1)
    if len(raw) > _MAX_BYTES:
        raise InputError(f"{path}: too large for a settings file")
    try:
        text = raw.decode("utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeError:
        text = raw.decode("cp1252", "replace")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _convert(table: object, kind: type[T], path: Path, key: str) -> T:
    """Convert the TOML table at ``key`` to ``kind``, rewording msgspec's errors for the user."""
    try:
        return msgspec.convert(table, kind)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `")
        place = _with_entry_name(place.rpartition("$")[2].rstrip("`"), table, kind)
        cause = cause.replace(f"`str` matching regex {TOPIC_PATTERN!r}", "a topic with no + or #")
        choices = _choices_at(place)
        if cause.startswith("Invalid") and choices:
            cause += f"; expected one of {', '.join(choices)}"
        unknown = re.search(r"unknown field `(\w+)`", cause)
        if unknown and unknown[1] in _SECRET_KEYS:
            cause += "; secrets go in the environment, or in a file that password_file or key_file names"
        raise InputError(f"{path}: {(key + place).lstrip('.') or 'top level'}: {cause}") from None


def _choices_at(place: str) -> tuple[str, ...]:
    """Return the values that a key allows, or none if it is not a choice."""
    kinds = MonitorSettings if place.startswith(".monitors") else ActuatorSettings
    return {
        "type": tuple(kind.__struct_config__.tag for kind in get_args(kinds)),
        "role": ROLES,
        "sign": ("1", "-1"),
        "power_unit": ("W", "kW"),
        "energy_unit": ("Wh", "kWh"),
        "actuators": get_args(DeviceKind),
    }.get(place.rpartition(".")[2], ())


def _with_entry_name(place: str, table: Any, kind: type) -> str:
    """Turn ``.actuators[...]`` into ``.actuators.car``, by finding the entry that fails alone."""
    mapping, found, rest = place.partition("[...]")
    if found:
        for name, entry in table.get(mapping[1:], {}).items():
            try:
                msgspec.convert({mapping[1:]: {name: entry}}, kind)
            except msgspec.ValidationError as error:
                if "[...]" in str(error):
                    return f"{mapping}.{name}{rest}"
    return place


def _with_paths_from(folder: Path, settings: EdgeSettings) -> EdgeSettings:
    def resolved(name: str | None) -> str | None:
        return name and str(folder / Path(name).expanduser())

    def broker(broker_settings: BrokerSettings) -> BrokerSettings:
        files = ("password_file", "ca_file", "cert_file", "key_file")
        return replace(broker_settings, **{name: resolved(getattr(broker_settings, name)) for name in files})

    wattwatchers = settings.wattwatchers
    return replace(
        settings,
        spool=resolved(settings.spool),
        mqtt=broker(settings.mqtt),
        local_mqtt=settings.local_mqtt and broker(settings.local_mqtt),
        wattwatchers=wattwatchers and replace(wattwatchers, key_file=resolved(wattwatchers.key_file)),
    )
