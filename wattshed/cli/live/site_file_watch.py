"""Keep a running service's site and feeder settings equal to those in a site registry file."""

import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from wattshed.io.registry.settings import Registry, SiteFault, read_sound_entries
from wattshed_common.errors import InputError
from wattshed_common.messages.settings.edits import FeederEdit, Patch, Register, SettingsEdit
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_common.messages.wire import Input
from wattshed_models.core.alerts import AlertKind
from wattshed_models.settings.editing import edited
from wattshed_models.settings.restrictions import stricter_values
from wattshed_stream.store import Store
from wattshed_stream.store.queries.alerts import AlertSearch

log = logging.getLogger(__name__)

BAD_REGISTRY = AlertKind(
    "bad_registry",
    severity="warning",
    advice="Correct the file and save it. Until then, what it affects keeps its last good settings.",
)
POLL_EVERY_S = 1.0
#: How often to look in the store for sites that have started sending and need the registry's defaults.
_NEW_SITES_EVERY_S = 10.0
#: Faults are reported again this often, because a restore clears the alerts that nothing has raised again.
_REPORT_EVERY_S = 3600
_MAX_FAULTS_LOGGED = 10
#: A file's inode, size and modification time, which change when it is saved.
_FileStamp = tuple[int, int, int]
#: The cause of each alert, by its site and its subject. Both are empty for a fault of the whole file.
_Faults = dict[tuple[str, str], str]


class SiteFileWatch:
    """A watcher of a registry file, which submits the settings that change.

    Each time the file changes, every site is given the settings in it. A site that is removed from the file
    therefore returns to the defaults, and is no longer controlled. A site whose entry or tariff file has a
    mistake keeps its settings, and gets an alert.
    """

    def __init__(
        self,
        path: Path,
        store: Store,
        submit: Callable[[Sequence[Input]], None],
        clock_s: Callable[[], float] = time.time,
    ) -> None:
        self._path = path
        self._store = store
        self._submit = submit
        self._clock_s = clock_s
        self._actor = f"registry {path.name}"
        self._registry = Registry(paths=(path,))
        self._applied_stamps: list[_FileStamp] | None = None
        self._seen_stamps = self._file_stamps()
        #: What has been submitted, which may not have reached the store yet.
        self._sites: dict[str, SettingsHistory] = {}
        self._feeders: dict[str, FeederSettings] = {}
        self._faults: _Faults = {}
        self._reported_s = 0
        self._sites_listed_s = 0.0

    def _file_stamps(self) -> list[_FileStamp]:
        """Return the stamps of the registry and of the tariff files that it names."""
        found = (path.stat() for path in self._registry.paths if path.exists())
        return [(stat.st_ino, stat.st_size, stat.st_mtime_ns) for stat in found]

    def poll(self) -> None:
        """Check the file once. Call this periodically.

        A file that cannot be read at all changes nothing and raises an alert. At the first call it raises
        ``InputError`` instead, if it is missing or if the service has no earlier settings to run on.
        """
        previous_stamps = self._seen_stamps
        self._seen_stamps = self._file_stamps()
        # Wait for two equal checks, because a half-saved file would seem to list fewer sites.
        is_stable = self._seen_stamps == previous_stamps
        if is_stable and previous_stamps != self._applied_stamps:
            self._read_and_apply()
            self._applied_stamps = previous_stamps
        elif self._faults and self._clock_s() - self._reported_s >= _REPORT_EVERY_S:
            self._report(self._faults, is_complete=False)
        elif time.monotonic() - self._sites_listed_s >= _NEW_SITES_EVERY_S:
            self._give_defaults_to_new_sites()

    def _read_and_apply(self) -> None:
        try:
            registry = read_sound_entries(self._path)
        except (InputError, OSError) as error:
            is_first_call = self._applied_stamps is None
            if is_first_call and not (self._path.is_file() and self._store.sites.settings_histories()):
                raise
            self._report({("", ""): str(error)}, is_complete=False)
        else:
            self._apply(registry)

    def _apply(self, registry: Registry) -> None:
        faults: _Faults = {("", subject): cause for subject, cause in registry.other_faults.items()}
        stored = self._store.sites.settings_histories()
        wanted: dict[str, SettingsHistory] = {}
        changes: list[Input] = []
        for site in dict.fromkeys(
            [*registry.sites, *registry.faults, *self._sites, *self._store.sites.ids()]
        ):
            history = stored.get(site) or SettingsHistory.unset(SiteSettings(site))
            if registry.speaks_for(site):
                wanted[site] = registry.history_for(site)
                try:
                    changes += self._edits(history, Register(wanted[site], registry.lists(site)))
                except InputError as error:
                    faults[site, ""] = f"{self._path}, site {site!r}: {error}"
            elif fault := registry.fault_of(site):
                # A mistake in the defaults has one alert, and not one for each site that takes them.
                if not fault.is_from_defaults:
                    faults[site, ""] = fault.cause
                changes += self._restricting_edits(history, fault)
        feeders, feeder_changes = self._feeder_edits(registry)
        changes += feeder_changes
        if changes:
            self._submit(changes)
        log.info("%s: %d sites listed, %d changes", self._path, len(registry.sites), len(changes))
        self._registry = registry
        self._sites = wanted
        self._feeders = feeders
        self._report(faults)

    def _edit(self, site: str, request: Register | Patch) -> SettingsEdit:
        return SettingsEdit(site, request, at_s=int(self._clock_s()), actor=self._actor)

    def _edits(self, stored: SettingsHistory, request: Register) -> list[SettingsEdit]:
        """The request as an input, if it differs from what is stored or from what was last submitted."""
        differs_from_stored = edited(stored, request, int(self._clock_s())) is not stored
        differs_from_submitted = request.history != self._sites.get(stored.site, request.history)
        return [self._edit(stored.site, request)] if differs_from_stored or differs_from_submitted else []

    def _restricting_edits(self, stored: SettingsHistory, fault: SiteFault) -> list[SettingsEdit]:
        """An entry with a mistake can still turn control off or lower a limit, but never the reverse."""
        now_s = int(self._clock_s())
        known = (each for each in (stored, self._sites.get(stored.site)) if each and not each.is_unset)
        values = {
            key: stricter[key]
            for history in known
            for key, stated in fault.restrictions.items()
            if key in (stricter := stricter_values(stated.at(now_s), history.in_force(now_s)))
        }
        return [self._edit(stored.site, Patch(values))] if values else []

    def _feeder_edits(self, registry: Registry) -> tuple[dict[str, FeederSettings], list[FeederEdit]]:
        """Every feeder's limits, and the edits that bring them about."""
        stored = self._store.messages.shared(FeederSettings)
        known = {settings.feeder: settings for settings in stored} | self._feeders
        # A feeder that is no longer in the file returns to the defaults.
        feeders = {
            name: FeederSettings(name) if registry.speaks_for_feeder(name) else settings
            for name, settings in known.items()
        } | registry.feeders
        changed = [settings for name, settings in feeders.items() if settings != known.get(name)]
        return feeders, [FeederEdit(settings, int(self._clock_s()), self._actor) for settings in changed]

    def _report(self, faults: _Faults, is_complete: bool = True) -> None:
        """Raise an alert for each fault. If these are all the faults, clear every other alert."""
        for cause in list(dict.fromkeys(faults.values()))[:_MAX_FAULTS_LOGGED]:
            log.error("%s", cause)
        stored = self._store.alerts.search(AlertSearch("open", kind=BAD_REGISTRY.name)).items
        raised = [*self._faults, *((row.site, row.subject) for row in stored)]
        causes = dict.fromkeys(raised if is_complete else ()) | faults
        now_s = int(self._clock_s())
        if causes:
            self._submit(
                [
                    BAD_REGISTRY.report(site, now_s, cause, subject)
                    for (site, subject), cause in causes.items()
                ]
            )
        self._reported_s = now_s
        self._faults = faults if is_complete else self._faults | faults

    def _give_defaults_to_new_sites(self) -> None:
        """Submit the registry's default settings for sites that have appeared since it was applied."""
        self._sites_listed_s = time.monotonic()
        registry = self._registry
        new = {
            site: registry.history_for(site)
            for site in self._store.sites.ids()
            if site not in self._sites and registry.speaks_for(site)
        }
        edits = [
            self._edit(site, Register(history, registry.lists(site), only_if_unset=True))
            for site, history in new.items()
            if history != SettingsHistory.of(SiteSettings(site))
        ]
        if edits:
            self._submit(edits)
        self._sites |= new
