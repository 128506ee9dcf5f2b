"""Apply a request to a site's history of settings."""

import datetime as dt
import zlib
from typing import Any

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.settings.edits import Cancel, Patch, Register, Replace, SettingsRequest
from wattshed_common.messages.settings.history import SettingsChange, SettingsHistory, SettingsSpan
from wattshed_common.messages.settings.keys import (
    OPERATING_KEYS,
    differing_keys,
    is_key,
    undated,
    with_whole_location,
)
from wattshed_common.messages.sites import ChannelSettings, SiteSettings
from wattshed_models.core.local_time import calendar_of
from wattshed_models.settings.changes import changed_from_date, changed_from_now
from wattshed_models.settings.dates import local_time_s
from wattshed_models.settings.registering import registered
from wattshed_models.settings.restrictions import stricter_values
from wattshed_models.settings.size_limit import check_size
from wattshed_models.tariffs import tariff_of

#: A time in 2001, at which to try a site's calendar.
_ARBITRARY_TIME_S = 10**9
_MAX_UTC_OFFSET_S = 15 * 3600


def edited(history: SettingsHistory, request: SettingsRequest, now_s: int) -> SettingsHistory:
    """The history after a request. It is the same object if nothing has changed.

    Raises ``InputError`` if the request is invalid, or if it is not clear what it asks for.
    """
    match request:
        case Replace():
            new = _replaced(history, request.settings, now_s)
        case Patch():
            new = _patched(history, request, now_s)
        case Cancel():
            new = _cancelled(history, request.from_s)
        case Register():
            new = registered(history, request, now_s)
    if new == history:
        return history
    for settings in (new.first, *(change.values for change in new.changes)):
        if settings.site != history.site:
            raise InputError(f"the settings are for {settings.site!r}, and not for {history.site!r}")
        # These raise InputError for an unknown holiday region or tariff.
        calendar_of(settings).day_at(_ARBITRARY_TIME_S)
        tariff_of(settings)
    check_size(history, new, now_s)
    return msgspec.structs.replace(new, is_unset=False, revision=history.revision + 1)


def _replaced(history: SettingsHistory, settings: SiteSettings, now_s: int) -> SettingsHistory:
    from_s = settings.from_s
    if history.is_unset and (from_s or 0) <= now_s:
        return SettingsHistory(history.site, settings)
    if from_s is None:
        return changed_from_now(history, settings, now_s)
    request_crc = zlib.crc32(msgspec.json.encode(settings, order="deterministic"))
    is_repeat = any(change.request_crc == request_crc for change in history.changes)
    if is_repeat or settings == history.first:
        # A repeat must not undo what came between, unless it is to turn control off or to lower a limit.
        in_force = history.in_force(now_s)
        stricter = stricter_values(settings, in_force) if from_s <= now_s else {}
        return changed_from_now(history, msgspec.structs.replace(in_force, **stricter), now_s)
    keys = differing_keys(history.in_force(now_s), settings) or _keys_to_redate(history, settings, now_s)
    change = msgspec.structs.replace(SettingsChange.of(settings, keys, from_s), request_crc=request_crc)
    return changed_from_date(history, change, now_s)


def _keys_to_redate(history: SettingsHistory, settings: SiteSettings, now_s: int) -> set[str]:
    """What is meant when the settings in force are sent again with a date: the one change since that date."""
    from_s = settings.from_s or 0
    keys = differing_keys(history.at(from_s), undated(settings)) - OPERATING_KEYS
    earlier_s, later_s = sorted((from_s, now_s))
    changes = [
        change for change in history.changes if earlier_s < change.from_s <= later_s and keys & {*change.keys}
    ]
    if len({frozenset(keys & {*change.keys}) for change in changes}) > 1:
        raise InputError(
            f"these settings are already in force, and {', '.join(sorted(keys))} changed at different times; "
            "use PATCH to say which of them the date is for"
        )
    return keys


def _patched(history: SettingsHistory, patch: Patch, now_s: int) -> SettingsHistory:
    if patch.start is None:
        wanted = _with_patch(history.in_force(now_s), patch.fields)
        if history.is_unset:
            return SettingsHistory(history.site, wanted)
        return changed_from_now(history, wanted, now_s)
    from_s = _start_s(history, patch.start, patch.fields)
    before = history.at(from_s)
    # A named key is kept even if its value is the same, so that the order of requests does not matter.
    change = SettingsChange.of(_with_patch(before, patch.fields), named_keys(patch.fields, before), from_s)
    return changed_from_date(history, change, now_s)


def _start_s(history: SettingsHistory, start: int | dt.datetime, fields: dict[str, Any]) -> int:
    """A patch's start. A local time is in the zone that the site has from that time on."""
    if isinstance(start, int):
        return start
    # The later zone is tried first, so that a change of zone that names this same local time is found.
    for zone in dict.fromkeys(span.settings.zone for span in reversed(_spans_near(history, start))):
        start_s = local_time_s(start, zone)
        if history.at(start_s).zone == zone:
            break
    return local_time_s(start, _with_patch(history.at(start_s), fields).zone)


def _spans_near(history: SettingsHistory, local: dt.datetime) -> list[SettingsSpan]:
    as_if_utc_s = local_time_s(local, "UTC")
    return history.spans(max(0, as_if_utc_s - _MAX_UTC_OFFSET_S), as_if_utc_s + _MAX_UTC_OFFSET_S)


def _with_patch(settings: SiteSettings, fields: dict[str, Any]) -> SiteSettings:
    plain = msgspec.json.decode(msgspec.json.encode(settings))
    if "tariff" in fields:  # Two tariffs are never mixed.
        plain.pop("tariff", None)
    try:
        return msgspec.convert(_merged(plain, fields) | {"site": settings.site, "from_s": None}, SiteSettings)
    except msgspec.ValidationError as error:
        raise InputError(str(error)) from None


def _merged(target: Any, patch: Any) -> Any:
    """Apply a JSON merge patch."""
    if not isinstance(patch, dict):
        return patch
    target = target if isinstance(target, dict) else {}
    merged = target | {name: _merged(target.get(name), value) for name, value in patch.items()}
    return {name: value for name, value in merged.items() if value is not None}


def named_keys(fields: dict[str, Any], before: SiteSettings) -> set[str]:
    """The keys that some valid fields speak of. ``before`` has the channels that a null would remove."""
    keys = fields.keys() - {"type", "site", "from_s", "channels"}
    channels = fields.get("channels", {})
    for name, given in (dict.fromkeys(before.channels) if channels is None else channels).items():
        named = ChannelSettings.__struct_fields__ if given is None else given
        keys.update(f"channels.{name}.{field}" for field in named)
    return with_whole_location(key for key in keys if is_key(key))


def _cancelled(history: SettingsHistory, from_s: int) -> SettingsHistory:
    kept = [change for change in history.changes if change.from_s != from_s]
    if len(kept) == len(history.changes):
        raise InputError(f"no change to the site's settings holds from {from_s}")
    return history.with_changes(kept)
