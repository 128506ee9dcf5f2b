"""The files that a command or a library function was given, with the flags that say how to read them.

The readers are imported inside the methods, because ``wattshed --help`` imports this module and must not load
pandas.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec

from wattshed.io.mapping import UNIT_NAMES, with_mapping
from wattshed.io.terminal import abridged_list
from wattshed_common.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from wattshed.io.meters.readings import MeterData
    from wattshed.io.options import ReadOptions
    from wattshed.io.registry.settings import Registry
    from wattshed_common.messages.feeds import Prices, Weather
    from wattshed_common.messages.settings.history import SettingsHistory
    from wattshed_common.messages.sites import SiteSettings
    from wattshed_models.core.site_series import SiteSeries
    from wattshed_models.core.stations import Stations

T = TypeVar("T")


@dataclass
class FileInputs:
    """The files a command was given. Each is read when first asked for, and once."""

    files: list[Path]
    options: "ReadOptions"
    registry: "Registry"
    weather_files: list[Path] = field(default_factory=list)
    price_files: list[Path] = field(default_factory=list)
    _results: dict[str, Any] = field(default_factory=dict, repr=False)
    #: The zones that the meter files give to the sites for which the user states none.
    _file_zones: dict[str, str] = field(default_factory=dict, repr=False)
    #: The doubts of each site that misses its entry in the registry only by its spelling.
    _id_doubts: dict[str, list[str]] = field(default_factory=dict, repr=False)

    def _read_once(self, read: Callable[[list[Path], "ReadOptions"], T], paths: list[Path]) -> T:
        if read.__name__ not in self._results:
            self._results[read.__name__] = read(paths, self.options)
        return self._results[read.__name__]

    def meter_data(self) -> "MeterData":
        from wattshed.io.meters.readings import read_meter_data

        is_first_call = read_meter_data.__name__ not in self._results
        data = self._read_once(read_meter_data, self.files)
        if is_first_call:
            self._match_with_registry(data)
        return data

    def _match_with_registry(self, data: "MeterData") -> None:
        from wattshed.io.registry.matching import doubts_of_unmatched_ids, warn_of_alike_sites

        channels_by_site: dict[str, set[str]] = defaultdict(set)
        for source in data.sources:
            channels_by_site[source.site].add(source.channel)
            if source.explanation.site_zone and not self.options.stated_zone(source.site):
                self._file_zones[source.site] = source.explanation.site_zone
        warn_of_alike_sites(list(channels_by_site), self.options.warn)
        self._id_doubts = doubts_of_unmatched_ids(self.registry, channels_by_site, self.options.warn)

    def readings(self) -> "pd.DataFrame":
        """The table of readings as the files give it, without the registry's role and sign overrides."""
        return self.meter_data().table

    def doubts(self) -> dict[str, list[str]]:
        """What is unclear in the meter files, by site. Such a site must be given no total."""
        doubts = self.meter_data().doubts(self.settings_for)
        return doubts | {site: [*doubts.get(site, []), *texts] for site, texts in self._id_doubts.items()}

    def refuse_doubts(self) -> None:
        """Raise an error if any site is in doubt. This is for results that add the sites together."""
        if doubts := list(dict.fromkeys(text for texts in self.doubts().values() for text in texts)):
            raise InputError(f"no total can be given until this is settled: {abridged_list(doubts, 3)}")

    def weather(self) -> "list[Weather]":
        from wattshed.io.feeds.weather import read_weather

        return self._read_once(read_weather, self.weather_files)

    def prices(self) -> "list[Prices]":
        from wattshed.io.feeds.prices import read_prices

        return self._read_once(read_prices, self.price_files)

    def history_for(self, site: str) -> "SettingsHistory":
        """A site's settings through time, in the zone that its meter files give if the user states none."""
        history = self.registry.history_for(site)
        if zone := self._file_zones.get(site):
            return msgspec.structs.replace(history, first=msgspec.structs.replace(history.first, zone=zone))
        return history

    def settings_for(self, site: str) -> "SiteSettings":
        """A site's settings at the time of its last reading, or its first settings if it has no readings."""
        history = self.history_for(site)
        return history.at(self._last_starts_s.get(site, 0) if history.changes and self.files else 0)

    @cached_property
    def _last_starts_s(self) -> dict[str, int]:
        starts_s = self.readings().groupby("site", sort=False)["start_s"].max()
        return {str(site): int(start_s) for site, start_s in starts_s.items()}

    def series(self, include_estimated: bool = False, *, finest: bool = False) -> "Iterator[SiteSeries]":
        """Each site's end uses at a regular step, with the registry's overrides applied."""
        from wattshed.io.meters.by_site import site_series

        return site_series(self.readings(), self.history_for, include_estimated, finest=finest)

    def stations(self) -> "Stations":
        from wattshed_models.core.stations import Stations

        return Stations.holding(self.weather())


#: The values that each flag with a fixed set of them may take.
FLAG_CHOICES = {
    "unit": UNIT_NAMES,
    "stamps": ("start", "end"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "columns_are": ("channels", "sites"),
    "on_conflict": ("first", "last"),
    "temp_unit": ("C", "F", "K"),
}


def inputs_from_flags(flags: dict[str, Any]) -> FileInputs:
    """Check the flags and read the registry.

    The keys are ``paths``, ``weather``, ``prices``, ``sites``, ``mapping``, ``roles`` and the fields of
    ``ReadOptions``.
    """
    from wattshed.io.options import ReadOptions
    from wattshed.io.registry.settings import Registry, read_registry
    from wattshed_common.messages.sites import DEFAULT_ZONE, SiteSettings

    files, weather_files, price_files = (
        flags.pop(name, None) or [] for name in ("paths", "weather", "prices")
    )
    sites_file = flags.pop("sites", None)
    flags = with_mapping(flags)
    flags["columns"] = tuple(flags.get("columns") or ())
    flags |= {
        name: _canonical_choice(name, flags[name]) for name in FLAG_CHOICES if flags.get(name) is not None
    }
    zone = ReadOptions(**flags).tz
    if sites_file:
        registry = read_registry(sites_file, zone)
    else:
        registry = Registry(defaults=SiteSettings("default", zone=zone or DEFAULT_ZONE))
    options = ReadOptions(
        **flags,
        site_zones=registry.site_zones,
        default_zone=registry.default_zone,
        settings_for=registry.settings_for,
    )
    return FileInputs(files, options, registry, weather_files, price_files)


def _canonical_choice(name: str, given: str) -> str:
    """A flag's value as it is listed. Any letter case is accepted, and "." or "," for a decimal mark."""
    choices = FLAG_CHOICES[name]
    wanted = {".": "point", ",": "comma"}.get(given, given.lower())
    for choice in choices:
        if choice.lower() == wanted:
            return choice
    raise InputError(f"--{name.replace('_', '-')}: expected one of {', '.join(choices)}, not {given!r}")
