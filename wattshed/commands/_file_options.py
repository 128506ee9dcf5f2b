"""The arguments and flags that every file command shares."""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from models.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from models.messages.feeds import Prices, Weather
    from models.messages.sites import SiteSettings
    from models.site_series import SiteSeries
    from models.stations import Stations
    from wattshed.readers import ReadOptions, Registry


@dataclass
class FileInputs:
    """The files a command was given. Each is read when first asked for, and once."""

    files: list[Path]
    options: "ReadOptions"
    registry: "Registry"
    weather_files: list[Path] = field(default_factory=list)
    price_files: list[Path] = field(default_factory=list)
    _read: dict[str, Any] = field(default_factory=dict, repr=False)

    def _once(self, reader_name: str, paths: list[Path]) -> Any:
        from wattshed import readers

        if reader_name not in self._read:
            self._read[reader_name] = getattr(readers, reader_name)(paths, self.options)
        return self._read[reader_name]

    def readings(self) -> "pd.DataFrame":
        """As the files give them: the registry's role and sign overrides are not applied."""
        return self._once("read_readings", self.files)

    def weather(self) -> "list[Weather]":
        return self._once("read_weather", self.weather_files)

    def prices(self) -> "list[Prices]":
        return self._once("read_prices", self.price_files)

    def settings_for(self, site: str) -> "SiteSettings":
        return self.registry.settings_for(site)

    def series(self, include_estimated: bool = False) -> "Iterator[SiteSeries]":
        from wattshed.readers import site_series

        return site_series(self.readings(), self.settings_for, include_estimated)

    def stations(self) -> "Stations":
        from models.stations import Stations

        return Stations.holding(self.weather())


_CHOICES = {
    "unit": ("kWh", "Wh", "MWh", "J", "kW", "W", "MW"),
    "stamps": ("start", "end"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "columns_are": ("channels", "sites"),
    "on_conflict": ("first", "last"),
    "temp_unit": ("C", "F", "K"),
}


def _flag(name: str, kind: Any, text: str, metavar: str | None = None, spelt: str = "") -> inspect.Parameter:
    metavar = "|".join(_CHOICES[name]) if name in _CHOICES else metavar
    option = typer.Option(
        spelt or f"--{name.replace('_', '-')}", help=text, metavar=metavar, show_default=False
    )
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        f"file_{name}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


_TZ = _flag(
    "tz",
    str,
    "Zone of times with no offset, and of sites that --sites does not place [Australia/Sydney].",
    "ZONE",
)
_SITES = _flag("sites", Path, "Site registry, TOML or CSV.", "FILE")
_WEATHER = (
    _flag(
        "weather", list[Path], "Temperatures: plain, Bureau of Meteorology or Open-Meteo. May repeat.", "FILE"
    ),
    _flag("temp_unit", str, "Unit of a temperature column that names none."),
)
_PRICES = _flag("prices", list[Path], "Dynamic prices: plain, AEMO or Amber. May repeat.", "FILE")
_TABLE_FLAGS = (
    _flag("clock", str, "The files' own clock where it is not the sites' zone, such as AEST or UTC.", "ZONE"),
    _flag("unit", str, "Unit of value columns that name none."),
    _flag("cumulative", bool, "Whether values are running totals.", spelt="--cumulative/--no-cumulative"),
    _flag("stamps", str, "Which end of its interval a time marks."),
    _flag("minutes", float, "Interval length, where the file does not show it.", "N"),
    _flag("date_order", str, "How to read a date such as 01/02/2024."),
    _flag("decimal", str, "The decimal mark, for a number such as 1,234."),
    _flag("encoding", str, "Text encoding, if not UTF-8, UTF-16 or Windows-1252.", "NAME"),
    _flag("sheet", str, "The one worksheet to read.", "NAME"),
    _flag("site", str, "Site of files that name none [the file's name].", "ID"),
    _flag("time_column", str, "The column of times.", "NAME"),
    _flag("site_column", str, "The column of site ids.", "NAME"),
    _flag("channel_column", str, "The column of channel names.", "NAME"),
    _flag(
        "columns", list[str], "A value column to read, and its role. May repeat.", "NAME[=ROLE]", "--column"
    ),
    _flag("columns_are", str, "What a wide table's value columns stand for."),
    _flag("on_conflict", str, "Which to keep of two different values for one interval [refuse]."),
)


def file_command(
    weather: bool | Literal["required"] = False,
    sites: bool = True,
    prices: bool = False,
    optional: bool = False,
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace a command's ``inputs: FileInputs`` parameter with ``FILE...`` and the shared flags.

    The files take the place of ``inputs`` among the positional arguments; ``optional`` allows none.
    """
    flags = [
        _TZ,
        *([_SITES] if sites else []),
        *(_WEATHER if weather else []),
        *([_PRICES] if prices else []),
    ]
    flags += _TABLE_FLAGS
    argument = typer.Argument(
        metavar="FILE...", help="Meter data in any supported format.", show_default=False
    )
    files = inspect.Parameter(
        "file_paths",
        inspect.Parameter.KEYWORD_ONLY,
        default=None if optional else inspect.Parameter.empty,
        annotation=Annotated[list[Path], argument],
    )

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            stated = {flag.name.removeprefix("file_"): given.pop(flag.name, None) for flag in (files, *flags)}
            if weather == "required" and not stated["weather"]:
                raise InputError("this command needs temperatures: give --weather FILE")
            command(inputs=_inputs_from(stated), **given)

        parameters = [
            files if own.name == "inputs" else own.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for own in inspect.signature(command).parameters.values()
        ] + flags
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _inputs_from(stated: dict[str, Any]) -> FileInputs:
    from models.messages.sites import DEFAULT_ZONE, SiteSettings
    from wattshed.readers import ReadOptions, Registry, read_registry

    files, weather_files, price_files = (
        stated.pop(name, None) or [] for name in ("paths", "weather", "prices")
    )
    sites_file = stated.pop("sites", None)
    stated["columns"] = tuple(stated["columns"] or ())
    stated |= {name: _choice(name, stated[name]) for name in _CHOICES if stated.get(name) is not None}
    zone = ReadOptions(**stated).tz
    if sites_file:
        registry = read_registry(sites_file, zone)
    else:
        registry = Registry(defaults=SiteSettings("default", zone=zone or DEFAULT_ZONE))
    options = ReadOptions(**stated, site_zones=registry.site_zones, default_zone=registry.default_zone)
    return FileInputs(files, options, registry, weather_files, price_files)


def _choice(name: str, given: str) -> str:
    for choice in _CHOICES[name]:
        if choice.lower() == {".": "point", ",": "comma"}.get(given, given.lower()):
            return choice
    raise InputError(
        f"--{name.replace('_', '-')}: expected one of {', '.join(_CHOICES[name])}, not {given!r}"
    )
