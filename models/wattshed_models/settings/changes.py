"""Add one change to a site's history of settings, either from now or from a date."""

import datetime as dt
from collections.abc import Collection

import msgspec

from wattshed_common.messages.settings.history import SettingsChange, SettingsHistory, combined
from wattshed_common.messages.settings.keys import OPERATING_KEYS, differing_keys, with_keys
from wattshed_common.messages.sites import SiteSettings, zone_named
from wattshed_common.messages.tariff import Tariff


def local_time_s(local: dt.datetime | dt.date, zone: str) -> int:
    """A local time, or the start of a local day, in Unix seconds. A time with an offset keeps it."""
    time = local if isinstance(local, dt.datetime) else dt.datetime.combine(local, dt.time())
    return max(0, int(time.replace(tzinfo=time.tzinfo or zone_named(zone)).timestamp()))


def with_change(history: SettingsHistory, change: SettingsChange) -> SettingsHistory:
    """The history with one more change, which joins any that is already in its position."""
    existing = next((other for other in history.changes if other.position == change.position), None)
    return history.with_changes([*history.changes, combined(existing, change)]) if change.keys else history


def without_keys(change: SettingsChange, keys: Collection[str]) -> SettingsChange:
    kept = tuple(key for key in change.keys if key not in keys)
    if kept == change.keys:
        return change
    values = with_keys(SiteSettings(change.values.site), change.values, kept)
    return msgspec.structs.replace(change, keys=kept, values=values)


def changed_from_now(history: SettingsHistory, wanted: SiteSettings, now_s: int) -> SettingsHistory:
    """Make ``wanted`` the settings in force, and leave the past and the changes that are due as they are."""
    in_force = history.in_force(now_s)
    keys = differing_keys(in_force, wanted)
    if "tariff" in keys:
        history = _with_tariff_in_past(history, wanted, now_s)
        keys = differing_keys(history.in_force(now_s), wanted)
    return _set_from_now(history, wanted, keys, now_s)


def _set_from_now(
    history: SettingsHistory, wanted: SiteSettings, keys: Collection[str], now_s: int
) -> SettingsHistory:
    # An earlier edit can have a later time if its maker's clock was ahead. It must not undo this one.
    history = history.with_changes(
        change if change.is_dated or change.from_s <= now_s else without_keys(change, keys)
        for change in history.changes
    )
    return with_change(history, SettingsChange.of(wanted, keys, now_s, is_dated=False))


def _with_tariff_in_past(history: SettingsHistory, wanted: SiteSettings, now_s: int) -> SettingsHistory:
    """Apply a new tariff to the past in the two cases in which it speaks of the past.

    A site's first tariff covers its past. A new edition of a tariff holds from the earliest of its own price
    changes that is new, because that names a date.
    """
    past = history.spans(0, now_s + 1)
    if all(span.settings.tariff is None for span in past):
        return msgspec.structs.replace(history, first=with_keys(history.first, wanted, ["tariff"]))
    old, new = history.in_force(now_s).tariff, wanted.tariff
    if not (isinstance(old, Tariff) and isinstance(new, Tariff) and old.name == new.name):
        return history
    # A price change that was only removed is taken as tidying, which asks for nothing.
    days = [change.start for change in new.changes if change not in old.changes]
    from_s = local_time_s(min(days), wanted.zone) if days else now_s
    for span in past:
        tariff = span.settings.tariff
        if span.end_s > from_s and from_s < now_s and isinstance(tariff, Tariff) and tariff.name == new.name:
            start_s = max(from_s, span.start_s)
            history = history.with_changes(
                without_keys(change, ["tariff"]) if change.position == (start_s, True) else change
                for change in history.changes
            )
            history = with_change(history, SettingsChange.of(wanted, ["tariff"], start_s, is_dated=False))
    return history


def changed_from_date(history: SettingsHistory, change: SettingsChange, now_s: int) -> SettingsHistory:
    """Add a change that names a date. Later changes to the same keys stand."""
    if change.from_s <= now_s:
        # Control and limits cannot act in the past. Dating them back could leave a later change in force, and
        # so control on at a site whose operator has just turned it off.
        in_force = history.in_force(now_s)
        operating = differing_keys(in_force, change.applied_to(in_force)) & OPERATING_KEYS
        history = _set_from_now(history, change.values, operating, now_s)
        change = without_keys(change, OPERATING_KEYS)
    # A date that is read from the history corrects the change that was made at that time.
    history = history.with_changes(
        without_keys(other, change.keys) if other.from_s == change.from_s and not other.is_dated else other
        for other in history.changes
    )
    first = history.first
    first_from_s = first.from_s or 0
    if change.from_s > first_from_s or not change.keys:
        return with_change(history, change)
    # The change is now the earliest entry for its keys, so it is what covers the past.
    if change.from_s < first_from_s:
        later = SettingsChange.of(first, change.keys, first_from_s)
        history = history.with_changes([later, *history.changes])
    new_first = msgspec.structs.replace(change.applied_to(first), from_s=change.from_s or None)
    return msgspec.structs.replace(history, first=new_first)
