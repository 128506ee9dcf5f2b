"""Turn a site's dated entries, and those of the defaults, into its history of settings."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec

from wattshed.io.origin import quoted
from wattshed.io.registry.entries import DATE_KEYS, RegistryEntry, with_standard_ids
from wattshed.io.registry.site_builder import SiteBuilder, overridden
from wattshed.io.tables.dates import DATE_ORDERS, days_since_1970, split_timestamp
from wattshed_common.errors import InputError
from wattshed_common.messages.settings.history import SettingsChange, SettingsHistory, combined
from wattshed_common.messages.settings.keys import differing_keys, field_of
from wattshed_models.settings.dates import local_time_s, parse_start
from wattshed_models.settings.editing import named_keys


class _Step(NamedTuple):
    """Keys that hold from a time, or from the beginning if ``start`` is ``None``."""

    start: int | dt.datetime | None
    entry: RegistryEntry
    is_default: bool

    def start_s(self, zone: str) -> int | None:
        return local_time_s(self.start, zone) if isinstance(self.start, dt.datetime) else self.start


def history_of(
    site: str, entries: Sequence[RegistryEntry], defaults: Sequence[RegistryEntry], builder: SiteBuilder
) -> SettingsHistory:
    """A site's history. A dated entry changes the keys that it gives, and keeps the rest.

    ``entries`` is empty for a site that is not listed. An error is then put down to the defaults.
    """
    own_steps = _steps(entries, is_default=False)
    steps = [*_steps(defaults, is_default=True), *own_steps]
    # Dates are put in order before their zone is known. That is wrong only for two within a day of each other
    # of which one has an offset.
    steps.sort(key=lambda step: -1 if step.start is None else step.start_s("UTC") or 0)
    # The site's earliest entry covers its past, with the defaults as they stood then.
    first_step = own_steps[0] if own_steps else _Step(None, defaults[0], is_default=True)
    first_count = steps.index(first_step) + 1 if own_steps else sum(step.start is None for step in steps)
    keys: dict[bool, dict[str, Any]] = {True: {}, False: {}}
    for step in steps[:first_count]:
        keys[step.is_default] = overridden(keys[step.is_default], step.entry.keys)
    previous = builder.site(RegistryEntry(first_step.entry.place, site, keys[False]), keys[True])
    first = msgspec.structs.replace(previous, from_s=first_step.start_s(previous.zone))

    changes: dict[int, SettingsChange] = {}
    overridden_defaults: list[tuple[int, str]] = []
    for step in steps[first_count:]:
        keys[step.is_default] = overridden(keys[step.is_default], step.entry.keys)
        settings = builder.site(RegistryEntry(step.entry.place, site, keys[False]), keys[True])
        changed = differing_keys(previous, settings)
        from_s = step.start_s(settings.zone) or 0
        if step.is_default:
            fields = (step.entry.keys.keys() & keys[False].keys()) - set(map(field_of, changed))
            overridden_defaults += [(from_s, field) for field in sorted(fields)]
        else:
            changed |= named_keys({key: None for key in step.entry.keys if key != "channels"}, previous)
        tariff = overridden(keys[True], keys[False]).get("tariff")
        change = msgspec.structs.replace(
            SettingsChange.of(settings, changed, from_s),
            is_from_defaults=step.is_default,
            tariff_file=tariff if isinstance(tariff, str) else "",
        )
        changes[from_s] = combined(changes.get(from_s), change)
        previous = settings
    history = SettingsHistory(site, first, overridden_defaults=tuple(overridden_defaults))
    return history.with_changes(changes.values())


def all_keys(entries: list[RegistryEntry]) -> list[dict[str, Any]]:
    """The keys of each entry and of each of its changes, as far as they are tables."""
    tables = [entry.keys for entry in entries]
    changes = [table["changes"] for table in tables if isinstance(table.get("changes"), list)]
    return tables + [keys for listed in changes for keys in listed if isinstance(keys, dict)]


def _steps(entries: Sequence[RegistryEntry], is_default: bool) -> list[_Step]:
    """The entries and their ``changes`` in time order, without the keys that give dates."""
    steps: dict[object, _Step] = {}
    for entry in (each for listed in entries for each in _with_changes(listed)):
        given = [entry.keys[key] for key in DATE_KEYS if key in entry.keys]
        try:
            start = parse_start(_in_iso_form(given[0])) if given else None
        except ValueError as error:
            raise entry.error("from", str(error)) from None
        if len(given) > 1 or start in steps:
            raise entry.error("from", "expected each date once, but this one is given twice")
        keys = {key: value for key, value in entry.keys.items() if key not in (*DATE_KEYS, "changes")}
        steps[start] = _Step(start, RegistryEntry(entry.place, entry.name, keys), is_default)
    return sorted(steps.values(), key=lambda step: -1 if step.start is None else step.start_s("UTC") or 0)


def _in_iso_form(given: Any) -> Any:
    """A date as a spreadsheet saves it, rewritten in ISO 8601. It must have only one possible meaning."""
    if not isinstance(given, str) or given.isdecimal():
        return given
    try:
        parts = split_timestamp(given)
    except ValueError:
        return given
    if not parts.date or not math.isnan(parts.offset_s):
        return given
    days = {day for order in DATE_ORDERS if (day := days_since_1970(parts.date, order)) is not None}
    if len(days) > 1:
        raise ValueError(f"{quoted(given)} could be more than one day; write it as year-month-day")
    if not days:
        return given
    return (dt.datetime.fromisoformat("1970-01-01") + dt.timedelta(days.pop(), parts.seconds)).isoformat()


def _with_changes(entry: RegistryEntry) -> list[RegistryEntry]:
    if entry.fault:
        raise InputError(entry.fault)
    changes = entry.keys.get("changes", [])
    if not isinstance(changes, list) or not all(isinstance(keys, dict) for keys in changes):
        raise entry.error("changes", "expected tables such as [[sites.ID.changes]]")
    entries = [entry]
    for number, keys in enumerate(changes, start=1):
        change = RegistryEntry(f"{entry.place}, change {number}", entry.name, with_standard_ids(keys))
        if not any(key in keys for key in DATE_KEYS):
            raise change.error("from", "expected the date from which the change holds, but it is missing")
        if misplaced := keys.keys() & {"changes", "site"}:
            raise change.error(min(misplaced), "expected only settings and their date in a change")
        entries.append(change)
    return entries
