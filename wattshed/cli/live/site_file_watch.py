"""Keeps a running service's settings equal to a site registry file."""

import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from wattshed.io.registry.settings import Registry, read_registry
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_common.messages.wire import Input
from wattshed_stream.store import Store

log = logging.getLogger(__name__)

LOOK_EVERY_S = 1.0
_NEW_SITES_EVERY_S = 10.0
_Stamp = tuple[int, int, int]


class SiteFileWatch:
    """Call ``look`` now and then. A file that cannot be read raises, and changes nothing.

    Each time the file changes, every site is set to what it says. So a site that is taken out of it
    falls back to the defaults, and is no longer controlled.
    """

    def __init__(self, path: Path, store: Store, submit: Callable[[Sequence[Input]], None]) -> None:
        self._path = path
        self._store = store
        self._submit = submit
        self._registry = Registry(paths=(path,))
        self._stamp: list[_Stamp] | None = None
        self._seen_stamp = self._stamp_now()
        #: What we have logged, which the store may not show yet.
        self._sites: dict[str, SiteSettings] = {}
        self._feeders: dict[str, FeederSettings] = {}
        self._listed_s = 0.0

    def _stamp_now(self) -> list[_Stamp]:
        """Of the registry and the tariff files that it names."""
        found = (path.stat() for path in self._registry.paths if path.exists())
        return [(each.st_ino, each.st_size, each.st_mtime_ns) for each in found]

    def look(self) -> None:
        before, self._seen_stamp = self._seen_stamp, self._stamp_now()
        # A file caught while it is being saved would read as one that lists fewer sites.
        if self._seen_stamp == before != self._stamp:
            self._apply(read_registry(self._path))
            self._stamp = before
        elif time.monotonic() - self._listed_s >= _NEW_SITES_EVERY_S:
            self._give_defaults_to_new_sites()

    def _apply(self, registry: Registry) -> None:
        stored = {settings.site: settings for settings in self._store.messages.latest_of_sites(SiteSettings)}
        sites = dict.fromkeys([*registry.sites, *self._sites, *self._store.sites.ids()])
        wanted = {site: registry.settings_for(site) for site in sites}
        changes: list[Input] = []
        for site, settings in wanted.items():
            unset = None if site in registry.sites else SiteSettings(site)
            if settings != stored.get(site, unset) or settings != self._sites.get(site, settings):
                changes.append(settings)
        known = {each.feeder: each for each in self._store.messages.shared(FeederSettings)} | self._feeders
        feeders = {name: FeederSettings(name) for name in known} | registry.feeders
        changes += [settings for name, settings in feeders.items() if settings != known.get(name)]
        if changes:
            self._submit(changes)
        log.info("%s: %d sites listed, %d changes", self._path, len(registry.sites), len(changes))
        self._registry, self._sites, self._feeders = registry, wanted, feeders

    def _give_defaults_to_new_sites(self) -> None:
        self._listed_s = time.monotonic()
        if self._registry.defaults == Registry().defaults:
            return
        new = {
            site: self._registry.settings_for(site)
            for site in self._store.sites.ids()
            if site not in self._sites
        }
        unset = [
            each for site, each in new.items() if self._store.messages.latest(SiteSettings, site) is None
        ]
        if unset:
            self._submit(unset)
        self._sites |= new
