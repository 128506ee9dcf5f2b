"""Follow a registry file while a service runs."""

from collections.abc import Callable, Sequence
from pathlib import Path

from models.errors import InputError
from models.messages.sites import FeederSettings, SiteSettings
from wattshed.readers.registry import Registry, read_registry
from wattshed.terminal import warn

Change = SiteSettings | FeederSettings


def changes_between(old: Registry, new: Registry) -> list[Change]:
    """A site that is no longer listed goes back to the defaults, and such a feeder loses its limits."""
    feeders = [new.feeders.get(name, FeederSettings(name)) for name in old.feeders | new.feeders]
    sites = [new.settings_for(site) for site in old.sites | new.sites]
    return [
        *(feeder for feeder in feeders if feeder != old.feeders.get(feeder.feeder)),
        *(settings for settings in sites if settings != old.sites.get(settings.site)),
    ]


class RegistryWatcher:
    """Submits every entry once, and then those that edits change.

    A mistake at the start raises InputError. A later one is reported, and the last good settings stay.
    """

    def __init__(
        self,
        path: Path,
        submit: Callable[[Sequence[Change]], None],
        zone: str | None = None,
        warn: Callable[[str], None] = warn,
    ) -> None:
        self._path, self._submit, self._zone, self._warn = path, submit, zone, warn
        self._submitted = Registry()
        before = _fingerprints([path])
        self.registry = read_registry(path, zone, warn)
        self._as_read = self._as_last_seen = _fingerprints(self.registry.paths) | before

    def poll(self) -> None:
        """Call it about once a second. If ``submit`` raises, the next call sends the same changes."""
        seen = _fingerprints(self.registry.paths)
        # An editor may be half-way through saving, so a change must hold still from one look to the next.
        if seen != self._as_read and seen == self._as_last_seen:
            self._reload(seen)
        self._as_last_seen = seen
        if self._submitted is not self.registry:
            if changes := changes_between(self._submitted, self.registry):
                self._submit(changes)
            self._submitted = self.registry

    def _reload(self, seen: dict[Path, tuple | None]) -> None:
        self._as_read = seen
        try:
            registry = read_registry(self._path, self._zone, self._warn)
        except InputError as error:
            self._warn(f"{error}; the edit is ignored, and the last good settings stay")
            return
        if self.registry.sites and self._path.stat().st_size == 0:
            self._warn(f"{self._path} is now empty; the last good settings stay")
        elif _fingerprints(list(seen)) == seen:
            self.registry = registry


def _fingerprints(paths: Sequence[Path]) -> dict[Path, tuple | None]:
    prints: dict[Path, tuple | None] = {}
    for path in paths:
        try:
            status = path.stat()
            prints[path] = (status.st_mtime_ns, status.st_ctime_ns, status.st_size, status.st_ino)
        except OSError:
            prints[path] = None
    return prints
