"""Keep a running service's site and feeder settings equal to those in a site registry file."""

import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from wattshed.io.registry.settings import Registry, read_registry
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_common.messages.wire import Input
from wattshed_stream.store import Store

log = logging.getLogger(__name__)

POLL_EVERY_S = 1.0
#: How often to look in the store for sites that have started sending and need the registry's defaults.
_NEW_SITES_EVERY_S = 10.0
#: A file's inode, size and modification time, which change when it is saved.
_FileStamp = tuple[int, int, int]


class SiteFileWatch:
    """A watcher of a registry file, which submits the settings that change.

    Each time the file changes, every site is given the settings in it. A site that is removed from the file
    therefore returns to the defaults, and is no longer controlled.
    """

    def __init__(self, path: Path, store: Store, submit: Callable[[Sequence[Input]], None]) -> None:
        self._path = path
        self._store = store
        self._submit = submit
        self._registry = Registry(paths=(path,))
        self._applied_stamps: list[_FileStamp] | None = None
        self._seen_stamps = self._file_stamps()
        #: The settings already submitted, which may not have reached the store yet.
        self._sites: dict[str, SiteSettings] = {}
        self._feeders: dict[str, FeederSettings] = {}
        self._sites_listed_s = 0.0

    def _file_stamps(self) -> list[_FileStamp]:
        """Return the stamps of the registry and of the tariff files that it names."""
        found = (path.stat() for path in self._registry.paths if path.exists())
        return [(stat.st_ino, stat.st_size, stat.st_mtime_ns) for stat in found]

    def poll(self) -> None:
        """Check the file once. Call this periodically. An unreadable file raises and changes nothing."""
        previous_stamps = self._seen_stamps
        self._seen_stamps = self._file_stamps()
        # Wait for two equal checks, because a half-saved file would seem to list fewer sites.
        is_stable = self._seen_stamps == previous_stamps
        if is_stable and previous_stamps != self._applied_stamps:
            self._apply(read_registry(self._path))
            self._applied_stamps = previous_stamps
        elif time.monotonic() - self._sites_listed_s >= _NEW_SITES_EVERY_S:
            self._give_defaults_to_new_sites()

    def _apply(self, registry: Registry) -> None:
        stored = {settings.site: settings for settings in self._store.messages.latest_of_sites(SiteSettings)}
        sites = [*registry.sites, *self._sites, *self._store.sites.ids()]
        wanted = {site: registry.settings_for(site) for site in sites}
        changes: list[Input] = []
        for site, settings in wanted.items():
            # A listed site is always submitted once. An unlisted one already runs on the defaults.
            settings_if_none_stored = None if site in registry.sites else SiteSettings(site)
            differs_from_stored = settings != stored.get(site, settings_if_none_stored)
            differs_from_submitted = settings != self._sites.get(site, settings)
            if differs_from_stored or differs_from_submitted:
                changes.append(settings)
        stored_feeders = self._store.messages.shared(FeederSettings)
        known = {settings.feeder: settings for settings in stored_feeders} | self._feeders
        # A feeder that is no longer in the file returns to the defaults.
        feeders = {name: FeederSettings(name) for name in known} | registry.feeders
        changes += [settings for name, settings in feeders.items() if settings != known.get(name)]
        if changes:
            self._submit(changes)
        log.info("%s: %d sites listed, %d changes", self._path, len(registry.sites), len(changes))
        self._registry = registry
        self._sites = wanted
        self._feeders = feeders

    def _give_defaults_to_new_sites(self) -> None:
        """Submit the registry's default settings for sites that have appeared since it was applied."""
        self._sites_listed_s = time.monotonic()
        if self._registry.defaults == Registry().defaults:
            return
        new = {
            site: self._registry.settings_for(site)
            for site in self._store.sites.ids()
            if site not in self._sites
        }
        unset = [
            settings
            for site, settings in new.items()
            if self._store.messages.latest(SiteSettings, site) is None
        ]
        if unset:
            self._submit(unset)
        self._sites |= new
