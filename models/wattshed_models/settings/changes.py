"""Add one change to a site's history of settings, either from now or from a date."""

from collections.abc import Collection

import msgspec

from wattshed_common.messages.settings.history import SettingsChange, SettingsHistory, combined
from wattshed_common.messages.settings.keys import OPERATING_KEYS, differing_keys, with_keys
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import PriceChange, Tariff

#: The most that a tariff can hold.
_MAX_PRICE_CHANGES = 100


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

    A site's first tariff covers its past. In a new edition of a tariff, the price changes and billing dates
    that were added name their own dates.
    """
    past = history.spans(0, now_s + 1)
    if all(span.settings.tariff is None for span in past):
        return msgspec.structs.replace(history, first=with_keys(history.first, wanted, ["tariff"]))
    old, new = history.in_force(now_s).tariff, wanted.tariff
    if not (isinstance(old, Tariff) and isinstance(new, Tariff) and old.name == new.name):
        return history
    for start_s, _, settings in past:
        if not (isinstance(settings.tariff, Tariff) and settings.tariff.name == new.name):
            continue
        amended = msgspec.structs.replace(settings, tariff=_with_new_dates(settings.tariff, old, new))
        if amended == settings:
            continue
        # Each edition is amended where it was set. Its days before the new dates keep their prices.
        if start_s == 0:
            history = msgspec.structs.replace(history, first=with_keys(history.first, amended, ["tariff"]))
        history = history.with_changes(
            msgspec.structs.replace(change, values=with_keys(change.values, amended, ["tariff"]))
            if change.from_s == start_s and "tariff" in change.keys
            else change
            for change in history.changes
        )
    return history


def _with_new_dates(edition: Tariff, old: Tariff, new: Tariff) -> Tariff:
    """A past edition of a tariff, with the dated parts that ``new`` has and ``old`` lacks.

    A part that was only removed is taken as tidying, which asks for nothing.
    """
    added = [change for change in new.changes if change not in old.changes]
    if added:
        # A price change that was moved to another day replaces the one on its old day.
        kept = [
            change
            for change in edition.changes
            if change.start not in {each.start for each in added}
            and not (change not in new.changes and _is_among(change, added))
        ]
        changes = tuple(sorted([*kept, *added], key=lambda change: change.start))
        edition = msgspec.structs.replace(edition, changes=changes[-_MAX_PRICE_CHANGES:])
    if (
        edition.billing == old.billing
        and old.billing.starts
        and {*new.billing.starts} > {*old.billing.starts}
    ):
        edition = msgspec.structs.replace(edition, billing=new.billing)
    return edition


def _is_among(change: PriceChange, others: list[PriceChange]) -> bool:
    return any(msgspec.structs.replace(other, start=change.start) == change for other in others)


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
