"""What differs between two versions of a site's or a feeder's settings."""

from collections.abc import Iterator
from typing import Any

import msgspec

from wattshed_common.messages.settings.edits import FeederEdit, FieldChange, SettingsEdit, SettingsLogEntry
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.settings.keys import OPERATING_KEYS, differing_keys, value_of
from wattshed_common.messages.sites import FeederSettings
from wattshed_common.messages.tariff import Tariff

#: Bills are worked out when they are asked for, so nothing that is stored depends on the tariff either.
_KEYS_WITH_NO_STORED_RESULTS = OPERATING_KEYS | {"tariff"}


def _differences(before: SettingsHistory, after: SettingsHistory) -> Iterator[tuple[int, str, Any, Any]]:
    """Each time from which a key differs in a new way, with the key and its two values."""
    previous: dict[str, tuple[Any, Any]] = {}
    for start_s in sorted({entry.start_s for entry in (*before.entries, *after.entries)}):
        old, new = before.at(start_s), after.at(start_s)
        keys = () if old == new else sorted(differing_keys(old, new))
        values = {key: (value_of(old, key), value_of(new, key)) for key in keys}
        yield from ((start_s, key, *pair) for key, pair in values.items() if previous.get(key) != pair)
        previous = values


def first_change_to_results_s(before: SettingsHistory, after: SettingsHistory) -> int | None:
    """The earliest time at which the two differ in what stored values, models or group sums depend on."""
    differences = _differences(before, after)
    return next((at_s for at_s, key, _, _ in differences if key not in _KEYS_WITH_NO_STORED_RESULTS), None)


def site_log_entries(
    edit: SettingsEdit, before: SettingsHistory, after: SettingsHistory, at_s: int
) -> list[SettingsLogEntry]:
    """The record of an edit, unless it left every value as it was."""
    fields = tuple(
        change
        for start_s, key, old, new in _differences(before, after)
        for change in _field_changes(key, start_s or None, old, new)
    )
    action = str(edit.request.__struct_config__.tag)
    return [SettingsLogEntry(at_s, edit.actor, action, fields, after.revision, edit.site)] if fields else []


def feeder_log_entries(
    edit: FeederEdit, before: FeederSettings, at_s: int, revision: int
) -> list[SettingsLogEntry]:
    """The record of an edit, unless it left every value as it was."""
    fields = tuple(
        change
        for name in before.__struct_fields__
        for change in _field_changes(name, at_s, getattr(before, name), getattr(edit.settings, name))
    )
    entry = SettingsLogEntry(at_s, edit.actor, "replace", fields, revision, feeder=before.feeder)
    return [entry] if fields else []


def _field_changes(field: str, from_s: int | None, old: Any, new: Any) -> Iterator[FieldChange]:
    """A device that stays is compared field by field. A tariff is kept whole, so that it can be put back."""
    if isinstance(old, msgspec.Struct) and type(old) is type(new) and not isinstance(old, Tariff):
        for name in old.__struct_fields__:
            yield from _field_changes(f"{field}.{name}", from_s, getattr(old, name), getattr(new, name))
    elif old != new:
        yield FieldChange(field, from_s, before=_plain(old), after=_plain(new))


def _plain(value: Any) -> Any:
    return msgspec.json.decode(msgspec.json.encode(value))
