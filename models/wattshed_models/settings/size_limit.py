"""Keep a site's history of settings small enough for one record of the log."""

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.settings.keys import OPERATING_KEYS, with_keys
from wattshed_models.settings.changes import without_keys

#: A program may switch control or move a limit many times a day. The settings log keeps every such change.
_OPERATING_CHANGES_KEPT = 100
_MAX_BYTES = 400_000
#: A change of control or of a limit adds less than this.
_SMALL_CHANGE_BYTES = 1000


def without_old_operating_changes(history: SettingsHistory, now_s: int) -> SettingsHistory:
    """Fold all but the latest past changes of control, limits and the like into the first settings."""
    past = [
        change for change in history.changes if change.from_s <= now_s and OPERATING_KEYS & {*change.keys}
    ]
    if len(past) <= _OPERATING_CHANGES_KEPT:
        return history
    until_s = past[-_OPERATING_CHANGES_KEPT - 1].from_s
    first = with_keys(history.first, history.at(until_s), OPERATING_KEYS)
    return msgspec.structs.replace(history, first=first).with_changes(
        without_keys(change, OPERATING_KEYS) if change.from_s <= until_s else change
        for change in history.changes
    )


def check_size(before: SettingsHistory, after: SettingsHistory, now_s: int) -> None:
    """Refuse an edit that makes the history too large. Control and limits can always be changed."""
    size = len(msgspec.json.encode(after))
    if size <= _MAX_BYTES:
        return
    growth = size - len(msgspec.json.encode(before))
    new_changes = [change for change in after.changes if change not in before.changes]
    is_operating = all(change.from_s <= now_s and {*change.keys} <= OPERATING_KEYS for change in new_changes)
    if growth > (_SMALL_CHANGE_BYTES if is_operating else 0):
        raise InputError(
            f"the site's history of settings would be over {_MAX_BYTES:,} bytes; cancel changes that no bill "
            "rests on"
        )
