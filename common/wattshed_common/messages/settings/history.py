"""The settings that a site has had, and those that it is due to have."""

from bisect import bisect_right
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import NamedTuple, Self

import msgspec

from wattshed_common.messages.base import Message, Name, UnixSeconds
from wattshed_common.messages.settings.keys import differing_keys, is_key, undated, with_keys
from wattshed_common.messages.sites import SiteSettings

#: Later than any time that a message can hold.
NEVER_S = 2**40


class SettingsChange(msgspec.Struct, frozen=True, omit_defaults=True):
    """New values for some keys. Each holds from ``from_s`` until a later change sets that key again."""

    from_s: UnixSeconds
    keys: tuple[str, ...]
    #: The values of ``keys``. Its other fields mean nothing.
    values: SiteSettings
    #: False if the change named no date, so that ``from_s`` is when it was made.
    is_dated: bool = True
    #: True if a registry file stated the change, and so may also take it back.
    is_from_registry: bool = False
    #: True if it was stated in the registry's defaults, and not in the site's own entry.
    is_from_defaults: bool = False
    #: The tariff's file, as the registry names it.
    tariff_file: str = ""
    #: A checksum of the whole settings that made this change, by which a repeat of them is recognised.
    request_crc: int = 0

    def __post_init__(self) -> None:
        if unknown := [key for key in self.keys if not is_key(key)]:
            raise ValueError(f"{unknown[0]!r} is not a key of a site's settings")

    @classmethod
    def of(cls, source: SiteSettings, keys: Collection[str], from_s: int, is_dated: bool = True) -> Self:
        """The change that gives these keys the values that they have in ``source``."""
        values = with_keys(SiteSettings(source.site), source, keys)
        return cls(from_s, tuple(sorted(keys)), values, is_dated)

    @property
    def position(self) -> tuple[int, bool]:
        """Orders a history, which has one change at most in each position."""
        return self.from_s, not self.is_dated

    def applied_to(self, settings: SiteSettings) -> SiteSettings:
        return with_keys(settings, self.values, self.keys)


class SettingsSpan(NamedTuple):
    """A stretch of time with one set of settings."""

    start_s: int
    end_s: int
    settings: SiteSettings


class SettingsHistory(Message, frozen=True, tag="settings_history", dict=True, gc=True):
    """A site's first settings, which cover all its past, and each change to them.

    >>> history = SettingsHistory.of(
    ...     SiteSettings("home", tariff="flat"), SiteSettings("home", tariff="tou", from_s=1000)
    ... )
    >>> [(span.start_s, span.end_s, span.settings.tariff) for span in history.spans(400, 1600)]
    [(400, 1000, 'flat'), (1000, 1600, 'tou')]
    """

    site: Name
    #: Its ``from_s`` is the date that it named, if any. It holds before that date too.
    first: SiteSettings
    #: In order of ``position``.
    changes: tuple[SettingsChange, ...] = ()
    #: True until the site is given any settings. ``first`` is then the defaults that it runs on.
    is_unset: bool = False
    #: The number of edits so far.
    revision: int = 0
    #: The time and the field of each change in a registry's defaults that the site's own entry overrode.
    overridden_defaults: tuple[tuple[int, str], ...] = ()

    @classmethod
    def of(cls, first: SiteSettings, *later: SiteSettings) -> Self:
        """A history from whole settings in time order. Each but the first needs its ``from_s``."""
        changes = []
        for previous, settings in zip((first, *later), later, strict=False):
            if settings.from_s is None:
                raise ValueError("only a site's first settings may have no date")
            changes.append(SettingsChange.of(settings, differing_keys(previous, settings), settings.from_s))
        return cls(first.site, first).with_changes(changes)

    @classmethod
    def unset(cls, defaults: SiteSettings) -> Self:
        """The history of a site that has never been given settings."""
        return cls(defaults.site, defaults, is_unset=True)

    @cached_property
    def entries(self) -> tuple[SettingsSpan, ...]:
        """All time, divided wherever the settings differ. The settings have no ``from_s`` of their own."""
        settings = undated(self.first)
        by_start = {0: settings}
        for change in self.changes:
            settings = by_start[change.from_s] = change.applied_to(settings)
        entries: list[SettingsSpan] = []
        for start_s, settings in by_start.items():
            if entries and not differing_keys(entries[-1].settings, settings):
                continue
            if entries:
                entries[-1] = entries[-1]._replace(end_s=start_s)
            entries.append(SettingsSpan(start_s, NEVER_S, settings))
        return tuple(entries)

    @property
    def ever_has_devices(self) -> bool:
        return any(entry.settings.has_devices for entry in self.entries)

    def entry_at(self, time_s: int) -> SettingsSpan:
        """The whole stretch of time that has the same settings as this moment."""
        if not self.changes:  # Most sites have none, and so need no cache.
            return SettingsSpan(0, NEVER_S, undated(self.first))
        index = bisect_right(self.entries, time_s, key=lambda entry: entry.start_s)
        return self.entries[max(index - 1, 0)]

    def at(self, time_s: int) -> SiteSettings:
        return self.entry_at(time_s).settings

    def spans(self, start_s: int, end_s: int) -> list[SettingsSpan]:
        """This stretch of time, divided wherever the settings differ."""
        return [
            SettingsSpan(max(entry.start_s, start_s), min(entry.end_s, end_s), entry.settings)
            for entry in self.entries
            if max(entry.start_s, start_s) < min(entry.end_s, end_s)
        ]

    def in_force(self, now_s: int) -> SiteSettings:
        """The settings to obey at present.

        A change that named no date is in force once it is made, even if its maker's clock was ahead.
        """
        settings = self.at(now_s)
        for change in self.changes:
            if change.from_s > now_s and not change.is_dated:
                settings = change.applied_to(settings)
        return settings

    def with_changes(self, changes: Iterable[SettingsChange]) -> Self:
        """This history with these changes in place of its own. Of two in one position, the later is kept."""
        by_position = {change.position: change for change in changes}
        ordered = tuple(change for _, change in sorted(by_position.items()) if change.keys)
        return msgspec.structs.replace(self, changes=ordered)

    def for_site(self, site: str) -> Self:
        """The same history under another site's id."""
        if site == self.site:
            return self
        replace = msgspec.structs.replace
        changes = tuple(replace(change, values=replace(change.values, site=site)) for change in self.changes)
        return replace(self, site=site, first=replace(self.first, site=site), changes=changes)

    def merged(self, other: "SettingsHistory") -> "SettingsHistory":
        """The changes of both. This one's first settings win, as do its changes to a key at one time."""
        if self.is_unset or other.is_unset:
            return other if self.is_unset and not other.is_unset else self
        changes = {change.position: change for change in other.changes}
        for change in self.changes:
            changes[change.position] = combined(changes.get(change.position), change)
        merged = self.with_changes(changes.values())
        return msgspec.structs.replace(merged, revision=max(self.revision, other.revision))


def as_history(settings: SiteSettings | SettingsHistory) -> SettingsHistory:
    return settings if isinstance(settings, SettingsHistory) else SettingsHistory.of(settings)


def combined(earlier: SettingsChange | None, later: SettingsChange) -> SettingsChange:
    """One change that does what two in the same position do. The later one wins where both set a key."""
    if earlier is None:
        return later
    keys = tuple(sorted({*earlier.keys, *later.keys}))
    return msgspec.structs.replace(later, keys=keys, values=later.applied_to(earlier.values))
