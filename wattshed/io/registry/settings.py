"""Read a site registry, check its entries, and convert them to settings for sites and feeders.

The registry is the user's file of settings.
"""

import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import msgspec

from wattshed.io.alike_ids import lookalikes, standard_id
from wattshed.io.options import ReadOptions
from wattshed.io.origin import Origin, quoted
from wattshed.io.registry.damaged_toml import sound_part
from wattshed.io.registry.dated import all_keys, history_of
from wattshed.io.registry.entries import RegistryEntries, RegistryEntry, entries_in_table, entries_in_toml
from wattshed.io.registry.restrictions import readable_restrictions
from wattshed.io.registry.site_builder import SiteBuilder, convert_entry
from wattshed.io.tables.containers import MIB, file_bytes, read_parts
from wattshed.io.tables.encodings import as_utf8
from wattshed.io.terminal import warn
from wattshed_common.errors import InputError
from wattshed_common.messages.settings.history import NEVER_S, SettingsHistory
from wattshed_common.messages.sites import DEFAULT_ZONE, FeederSettings, SiteSettings

_MAX_BYTES = 128 * MIB
#: How a zip, a gzip or a Parquet file begins. Each holds a table, and not TOML.
_PACKED_SIGNATURES = (b"PK", b"\x1f\x8b", b"PAR1\x15")
#: How a TOML file begins: with a [table] heading or ``key =``. Excel's first line ``sep=;`` is not one.
_TOML_START = re.compile(r"""\[|[\w."' -]+=(?![,;]$)""")
#: The subject of a fault in the defaults, among a registry's ``other_faults``.
_DEFAULTS = "defaults"


class SiteFault(NamedTuple):
    """Why a site's entry cannot be used."""

    cause: str
    #: True if the defaults cannot be used either.
    is_from_defaults: bool
    #: What can still be read of control and the limits, by key.
    restrictions: dict[str, SettingsHistory]


@dataclass(frozen=True)
class Registry:
    """The settings of the sites and feeders that a registry lists, by id.

    Where a site has dated entries, ``sites`` and ``defaults`` hold the settings after the last of them.
    """

    sites: dict[str, SiteSettings] = field(default_factory=dict)
    feeders: dict[str, FeederSettings] = field(default_factory=dict)
    #: For a site that is not listed.
    defaults: SiteSettings = field(default_factory=lambda: SiteSettings("default"))
    #: Only the zones that the file itself states.
    site_zones: dict[str, str] = field(default_factory=dict)
    default_zone: str | None = None
    #: The file, the tariff files it names, and the plans that those name.
    paths: tuple[Path, ...] = ()
    #: The history of each site that has a date in its entries or in the defaults.
    histories: dict[str, SettingsHistory] = field(default_factory=dict)
    default_history: SettingsHistory | None = None
    #: The sites that ``read_sound_entries`` left out.
    faults: dict[str, SiteFault] = field(default_factory=dict)
    #: The cause of each other fault, by ``defaults``, ``feeder NAME`` or ``file``.
    other_faults: dict[str, str] = field(default_factory=dict)
    #: False if the file is damaged, so that a site or a feeder may be missing from it by mistake.
    is_complete: bool = True

    def settings_for(self, site: str) -> SiteSettings:
        """A site's own settings, or the defaults if it is not listed."""
        if settings := self.sites.get(site):
            return settings
        # A live site keeps the spelling that its monitor sends, which need not be the standard one.
        return msgspec.structs.replace(self.sites.get(standard_id(site), self.defaults), site=site)

    def history_for(self, site: str) -> SettingsHistory:
        """A site's settings through time."""
        listed_id = site if site in self.sites else standard_id(site)
        history = self.histories.get(listed_id) if listed_id in self.sites else self.default_history
        return SettingsHistory.of(self.settings_for(site)) if history is None else history.for_site(site)

    def lists(self, site: str) -> bool:
        return site in self.sites or standard_id(site) in self.sites

    def fault_of(self, site: str) -> SiteFault | None:
        return self.faults.get(site) or self.faults.get(standard_id(site))

    def speaks_for(self, site: str) -> bool:
        """Whether the file gives the site usable settings, by its own entry or by the defaults."""
        has_defaults = self.is_complete and _DEFAULTS not in self.other_faults
        return self.lists(site) or (has_defaults and self.fault_of(site) is None)

    def speaks_for_feeder(self, feeder: str) -> bool:
        """Whether a feeder that has no usable entry is meant to have no limits."""
        return self.is_complete and f"feeder {feeder}" not in self.other_faults


def read_registry(path: Path | str, zone: str | None = None, warn: Callable[[str], None] = warn) -> Registry:
    """Read a registry from TOML, CSV, xlsx or Parquet.

    ``zone`` is the time zone of any site for which the file states none. Tariff files are found relative to
    the registry's folder.
    """
    registry = _read(Path(path), zone, warn, keeps_going=False)
    for cause in (*registry.other_faults.values(), *(fault.cause for fault in registry.faults.values())):
        raise InputError(cause)
    return registry


def read_sound_entries(path: Path) -> Registry:
    """Read a registry for a running service. An entry with a mistake is left out, and its fault is noted."""
    return _read(path, zone=None, warn=warn, keeps_going=True)


def _read(path: Path, zone: str | None, warn: Callable[[str], None], keeps_going: bool) -> Registry:
    origin = Origin(str(path), path.stem, ReadOptions(warn=warn))
    entries = _read_entries(path, origin, keeps_going)
    builder = SiteBuilder(path, zone or DEFAULT_ZONE)
    other_faults = {"file": entries.fault} if entries.fault else {}
    try:
        default_history = history_of("default", (), entries.defaults, builder)
    except InputError as error:
        other_faults[_DEFAULTS] = str(error)
        default_history = SettingsHistory.of(SiteSettings("default"))

    histories, faults = {}, {}
    for site, own in entries.sites.items():
        try:
            histories[site] = history_of(site, own, entries.defaults, builder)
        except InputError as error:
            restrictions = readable_restrictions(site, own, entries.defaults, builder)
            faults[site] = SiteFault(str(error), _DEFAULTS in other_faults, restrictions)
    feeders = {}
    for feeder, (entry, *_) in entries.feeders.items():
        try:
            if entry.fault:
                raise InputError(entry.fault)
            feeders[feeder] = convert_entry(FeederSettings, {"feeder": feeder, **entry.keys}, entry)
        except InputError as error:
            other_faults[f"feeder {feeder}"] = str(error)

    sites = {site: history.at(NEVER_S) for site, history in histories.items()}
    if not faults and not other_faults:
        _warn_of_likely_mistakes(origin, sites, feeders)
    defaults = default_history.at(NEVER_S)
    return Registry(
        sites=sites,
        feeders=feeders,
        defaults=defaults,
        site_zones={site: sites[site].zone for site in sites if _states_zone(entries.sites[site])},
        default_zone=defaults.zone if _states_zone(entries.defaults) else None,
        paths=(path, *builder.tariff_paths),
        histories={site: history for site, history in histories.items() if _is_dated(history)},
        default_history=default_history if _is_dated(default_history) else None,
        faults=faults,
        other_faults=other_faults,
        is_complete=entries.is_complete,
    )


def _is_dated(history: SettingsHistory) -> bool:
    return bool(history.changes or history.overridden_defaults) or history.first.from_s is not None


def _states_zone(entries: list[RegistryEntry]) -> bool:
    return any("zone" in keys for keys in all_keys(entries))


def _warn_of_likely_mistakes(
    origin: Origin, sites: dict[str, SiteSettings], feeders: dict[str, FeederSettings]
) -> None:
    for settings in sites.values():
        # A registry that lists no feeders at all uses their names only to group sites.
        if feeders and settings.feeder and settings.feeder not in feeders:
            message = (
                f"site {quoted(settings.site)} is on feeder {quoted(settings.feeder)}, which is not listed"
            )
            origin.warn(message, kind=settings.feeder)
    for key in ("feeder", "group"):
        names = sorted({name for settings in sites.values() if (name := getattr(settings, key))})
        for one, other in lookalikes(names, among=names).items():
            message = f"the {key}s {quoted(one)} and {quoted(other)} look alike, but are kept apart"
            origin.warn(message, kind=f"alike {key}s")


def _read_entries(path: Path, origin: Origin, keeps_going: bool) -> RegistryEntries:
    data = file_bytes(path, origin, _MAX_BYTES)
    if not data.startswith(_PACKED_SIGNATURES):
        text = re.sub("\r\n?", "\n", as_utf8(origin, data).decode())
        if path.suffix.lower() == ".toml" or _looks_like_toml(text):
            try:
                return entries_in_toml(origin, tomllib.loads(text))
            except (tomllib.TOMLDecodeError, RecursionError) as error:
                if keeps_going and (found := sound_part(text)):
                    return entries_in_toml(origin, *found)
                raise origin.error(f"not valid TOML: {error}") from None
    return read_parts(path, origin.options, lambda document: [entries_in_table(document, keeps_going)])[0]


def _looks_like_toml(text: str) -> bool:
    """Whether the first line that is not a comment is TOML. A file of only comments counts as TOML."""
    for line in map(str.strip, text.split("\n")):
        if line and not line.startswith("#"):
            return bool(_TOML_START.match(line))
    return True
