"""Read control and the limits from an entry that has a mistake elsewhere, so that they can be obeyed."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

from wattshed.io.registry.dated import all_keys, history_of
from wattshed.io.registry.entries import DATE_KEYS, RegistryEntry
from wattshed.io.registry.site_builder import SiteBuilder
from wattshed_common.errors import InputError
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.settings.restrictions import RESTRICTING_KEYS

_KNOWN_KEYS = {*SiteSettings.__struct_fields__, *DATE_KEYS, "changes"}


def readable_restrictions(
    site: str, entries: list[RegistryEntry], defaults: list[RegistryEntry], builder: SiteBuilder
) -> dict[str, SettingsHistory]:
    """For each restricting key that can be read, a history in which only that key means anything."""
    given = {key for keys in all_keys([*defaults, *entries]) for key in keys}
    histories = {}
    for key in RESTRICTING_KEYS:
        if key not in given and not given <= _KNOWN_KEYS:
            continue  # It may be the one that is misspelt.
        kept = {key, "zone", *DATE_KEYS}
        with suppress(InputError):
            histories[key] = history_of(site, _only(kept, entries), _only(kept, defaults), builder)
    if "control" not in histories and _is_control_always_off(entries):  # Its dates then do not matter.
        histories["control"] = SettingsHistory.of(SiteSettings(site, control=False))
    return histories


def _only(kept: Collection[str], entries: list[RegistryEntry]) -> list[RegistryEntry]:
    def reduced(keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        changes = keys.get("changes", [])
        own = {key: value for key, value in keys.items() if key in kept}
        return own | {"changes": list(map(reduced, changes))} if changes and type(changes) is list else own

    return [replace(entry, keys=reduced(entry.keys)) for entry in entries]


def _is_control_always_off(entries: list[RegistryEntry]) -> bool:
    stated = [keys["control"] for keys in all_keys(entries) if "control" in keys]
    return entries[0].keys.get("control") is False and all(control is False for control in stated)
