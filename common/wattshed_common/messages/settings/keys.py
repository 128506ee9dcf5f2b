"""Compare and copy a site's settings key by key.

A key is a field of ``SiteSettings``, such as ``tariff`` or ``battery``, or a channel's ``channels.NAME.role``
or ``channels.NAME.sign``. Each key has a history of its own.
"""

from collections.abc import Collection, Iterable
from typing import Any

import msgspec

from wattshed_common.messages.sites import ChannelSettings, SiteSettings

#: These say what may be done to a site from now on. Nothing that is stored or learned depends on them.
OPERATING_KEYS = frozenset(
    {"name", "control", "dispatch_opt_out", "import_limit_kw", "export_limit_kw", "silent_after_minutes"}
)
_WHOLE_KEYS = tuple(
    name for name in SiteSettings.__struct_fields__ if name not in ("site", "from_s", "channels")
)
_LOCATION_KEYS = {"latitude", "longitude"}
_PLAIN_CHANNEL = ChannelSettings()


def _channel_and_field(key: str) -> tuple[str, str]:
    channel, _, field = key.removeprefix("channels.").rpartition(".")
    return channel, field


def field_of(key: str) -> str:
    """The field of ``SiteSettings`` that holds a key."""
    return key.partition(".")[0]


def is_key(key: str) -> bool:
    if key.startswith("channels."):
        return _channel_and_field(key)[1] in ChannelSettings.__struct_fields__
    return key in _WHOLE_KEYS


def value_of(settings: SiteSettings, key: str) -> Any:
    if key in _WHOLE_KEYS:
        return getattr(settings, key)
    channel, field = _channel_and_field(key)
    return getattr(settings.channels.get(channel, _PLAIN_CHANNEL), field)


def channel_keys(channels: Iterable[str]) -> list[str]:
    return [f"channels.{name}.{field}" for name in channels for field in ChannelSettings.__struct_fields__]


def with_whole_location(keys: Iterable[str]) -> set[str]:
    """The keys, with both latitude and longitude if either is there. One alone is not a valid setting."""
    keys = set(keys)
    return keys | _LOCATION_KEYS if keys & _LOCATION_KEYS else keys


def differing_keys(one: SiteSettings, other: SiteSettings) -> set[str]:
    """The keys that have different values in the two.

    >>> differing_keys(SiteSettings("home"), SiteSettings("home", channels={"C4": ChannelSettings(sign=-1)}))
    {'channels.C4.sign'}
    """
    keys = (*_WHOLE_KEYS, *channel_keys(one.channels.keys() | other.channels.keys()))
    return with_whole_location(key for key in keys if value_of(one, key) != value_of(other, key))


def with_keys(settings: SiteSettings, source: SiteSettings, keys: Collection[str]) -> SiteSettings:
    """The settings, with these keys' values taken from ``source``."""
    fields = {key: getattr(source, key) for key in keys if key in _WHOLE_KEYS}
    channels = dict(settings.channels)
    for key in sorted(key for key in keys if key not in _WHOLE_KEYS):
        name, field = _channel_and_field(key)
        channel = channels.get(name, _PLAIN_CHANNEL)
        channels[name] = msgspec.structs.replace(channel, **{field: value_of(source, key)})
        if channels[name] == _PLAIN_CHANNEL:
            del channels[name]
    return msgspec.structs.replace(settings, channels=channels, **fields)


def undated(settings: SiteSettings) -> SiteSettings:
    return settings if settings.from_s is None else msgspec.structs.replace(settings, from_s=None)
