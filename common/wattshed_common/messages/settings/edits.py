"""Requests to change settings, and the record of what each one changed.

The engine applies a request to the settings as they stand in the log, so its sender need not know them.
"""

import datetime as dt
from typing import Annotated, Any

import msgspec

from wattshed_common.messages.base import Message, Name, UnixSeconds
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import FeederSettings, SiteSettings

#: A time on the clock of a site's own zone.
LocalTime = Annotated[dt.datetime, msgspec.Meta(tz=False)]


class _Request(msgspec.Struct, frozen=True, omit_defaults=True, tag_field="kind"):
    pass


class Replace(_Request, frozen=True, tag="replace"):
    """Whole settings, of which only the keys that differ from those in force are changed."""

    settings: SiteSettings


class Patch(_Request, frozen=True, tag="patch"):
    """Some settings as a JSON merge patch (RFC 7396), in which null restores a default."""

    fields: dict[str, Any]
    #: Unix seconds or a local time. The default is now.
    start: UnixSeconds | LocalTime | None = None


class Cancel(_Request, frozen=True, tag="cancel"):
    """Take back the change that holds from this time."""

    from_s: UnixSeconds


class Register(_Request, frozen=True, tag="register"):
    """All that a registry file says of the site."""

    history: SettingsHistory
    #: False if the file does not list the site, so that the history is only the file's defaults.
    is_listed: bool = True
    #: True if a site that already has settings is to be left as it is.
    only_if_unset: bool = False


SettingsRequest = Replace | Patch | Cancel | Register


class SettingsEdit(Message, frozen=True, tag="settings_edit"):
    """A request about one site's settings, with who made it and when."""

    site: Name
    request: SettingsRequest
    #: The default is the time of the engine's latest tick.
    at_s: UnixSeconds | None = None
    #: The name of a token, or of a registry file.
    actor: str = ""


class FeederEdit(Message, frozen=True, tag="feeder_edit"):
    """A feeder's new limits, with who set them and when."""

    settings: FeederSettings
    at_s: UnixSeconds | None = None
    actor: str = ""


class FieldChange(msgspec.Struct, frozen=True):
    """One field's value before and after an edit, as plain JSON."""

    #: A name such as ``tariff``, ``battery.power_kw`` or ``channels.E2.sign``.
    field: str
    #: When the new value holds from. It is null if the value covers all the past.
    from_s: int | None
    before: Any
    after: Any


class SettingsLogEntry(Message, frozen=True, tag="settings_log_entry"):
    """What one edit changed of a site's or a feeder's settings."""

    at_s: int
    #: Empty if the settings were written straight to the log.
    actor: str
    #: ``replace``, ``patch``, ``cancel`` or ``register``.
    action: str
    fields: tuple[FieldChange, ...]
    #: Tells apart the edits of one site or feeder that were made in the same second.
    revision: int
    site: str = ""
    feeder: str = ""
