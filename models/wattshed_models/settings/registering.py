"""Bring a site's history of settings into line with what a registry file says of it.

The file's dated entries are copied to the history. Whatever else differs at present holds from now, because
a file does not say when it was edited.
"""

import msgspec

from wattshed_common.messages.settings.edits import Register
from wattshed_common.messages.settings.history import SettingsChange, SettingsHistory
from wattshed_common.messages.settings.keys import (
    OPERATING_KEYS,
    differing_keys,
    field_of,
    value_of,
    with_keys,
    with_whole_location,
)
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import Tariff
from wattshed_models.settings.changes import changed_from_now, with_change, without_keys


def registered(history: SettingsHistory, request: Register, now_s: int) -> SettingsHistory:
    stated = request.history
    if request.only_if_unset and not history.is_unset:
        return history
    if history.is_unset and (stated.first.from_s or 0) <= now_s:
        says_nothing = not request.is_listed and not stated.changes and stated.first == history.first
        return history if says_nothing else stated.with_changes(map(_from_registry, stated.changes))

    dated = [*_first_entry_as_change(history, stated, now_s), *stated.changes]
    dates_s = {change.from_s for change in dated}
    dated = [_keeping_past_prices(history, _from_registry(change), dates_s, now_s) for change in dated]
    # A site that stops overriding the defaults takes them from now, and does not take their past changes.
    passed_by = {pair for pair in history.overridden_defaults if pair[0] <= now_s}
    dated = [_without_passed_by(history, change, passed_by) for change in dated]
    overridden = tuple(sorted({*passed_by, *stated.overridden_defaults}))
    history = msgspec.structs.replace(history, overridden_defaults=overridden)
    wanted = stated.at(now_s)
    if (stated.first.from_s or 0) > now_s:
        # The file says nothing of the present. Even so, turning control off does not wait for its date.
        in_force = history.in_force(now_s)
        wanted = msgspec.structs.replace(in_force, control=in_force.control and wanted.control)
    history = _without_retracted(history, request, dated, now_s)
    for change in dated:
        history = with_change(history, change)
    return changed_from_now(history, wanted, now_s)


def _from_registry(change: SettingsChange) -> SettingsChange:
    return msgspec.structs.replace(change, is_from_registry=True)


def _without_passed_by(
    history: SettingsHistory, change: SettingsChange, passed_by: set[tuple[int, str]]
) -> SettingsChange:
    recorded = _recorded(history, change.from_s)
    new_keys = {*change.keys} - {*(recorded.keys if recorded else ())} if change.is_from_defaults else set()
    return without_keys(change, {key for key in new_keys if (change.from_s, field_of(key)) in passed_by})


def _recorded(history: SettingsHistory, from_s: int) -> SettingsChange | None:
    """The change that a registry has already made for this date."""
    changes = (change for change in history.changes if change.is_from_registry and change.from_s == from_s)
    return next(changes, None)


def _first_entry_as_change(
    history: SettingsHistory, stated: SettingsHistory, now_s: int
) -> list[SettingsChange]:
    """If the file's earliest entry has a date, and the site has settings, it is a change to them."""
    first, from_s = stated.first, stated.first.from_s
    if from_s is None or from_s == history.first.from_s:
        return []
    if from_s > now_s:
        return [SettingsChange.of(first, differing_keys(history.in_force(now_s), first), from_s)]
    # The date is for what was edited along with it. Later edits to the entry hold from when they are made.
    if recorded := _recorded(history, from_s):
        return [recorded]
    others = history.with_changes(change for change in history.changes if not change.is_from_registry)
    keys = differing_keys(others.at(from_s), first) - OPERATING_KEYS
    edited_keys = keys & differing_keys(others.in_force(now_s), stated.at(now_s))
    return [SettingsChange.of(first, edited_keys or keys, from_s)]


def _keeping_past_prices(
    history: SettingsHistory, change: SettingsChange, dates_s: set[int], now_s: int
) -> SettingsChange:
    """A past entry keeps the prices that its tariff file had, even if it is moved to another date.

    An edit to that file has no date of its own. ``dates_s`` are the dates that the registry now states.
    """
    same_entries = [
        other
        for other in history.changes
        if other.is_from_registry
        and (other.from_s == change.from_s or (other.from_s not in dates_s and other.from_s <= now_s))
        and other.tariff_file == change.tariff_file
        and "tariff" in other.keys
    ]
    if not (same_entries and change.tariff_file and "tariff" in change.keys and change.from_s <= now_s):
        return change
    recorded = min(same_entries, key=lambda other: abs(other.from_s - change.from_s))
    return msgspec.structs.replace(change, values=with_keys(change.values, recorded.values, ["tariff"]))


def _without_retracted(
    history: SettingsHistory, request: Register, dated: list[SettingsChange], now_s: int
) -> SettingsHistory:
    """Remove what the file once dated and now takes back."""
    stated_keys = {change.from_s: change.keys for change in dated}
    new_changes = [change for change in dated if _recorded(history, change.from_s) is None]
    kept: list[SettingsChange] = []
    before = history.first
    for change in history.changes:
        gone = {*change.keys} - {*stated_keys.get(change.from_s, ())} if change.is_from_registry else set()
        if gone and change.from_s <= now_s:
            gone = {key for key in gone if _is_taken_back(key, change, before, request, new_changes)}
            if not stated_keys.get(change.from_s):
                # What stays is now plain history, which no later edit of the file can take back.
                change = msgspec.structs.replace(change, is_from_registry=False)
        # Latitude and longitude go together or not at all.
        kept.append(without_keys(change, {*change.keys} - with_whole_location({*change.keys} - gone)))
        before = kept[-1].applied_to(before)
    return history.with_changes(kept)


def _is_taken_back(
    key: str, past: SettingsChange, before: SiteSettings, request: Register, new_changes: list[SettingsChange]
) -> bool:
    """Whether the file takes back a past change that it no longer has.

    It does if it now says that the value before it went on, or has moved it to an earlier date. Otherwise old
    entries were only tidied away, and the bills that rest on them must stay.
    """
    was_taken_out = not request.is_listed and not past.is_from_defaults
    if was_taken_out or (past.from_s, field_of(key)) in request.history.overridden_defaults:
        return False
    stated, old, new = (
        value_of(each, key) for each in (request.history.at(past.from_s), before, past.values)
    )
    if all(isinstance(each, Tariff) for each in (stated, old, new)) and old.name != new.name:
        # The prices in either tariff's file may have been edited since.
        stated, old, new = stated.name, old.name, new.name
    is_set_earlier = any(key in change.keys and change.from_s < past.from_s for change in new_changes)
    return bool(stated == old or (is_set_earlier and stated == new))
