"""The arguments and flags that every file command shares."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from wattshed.io.file_inputs import CHOICES, FileInputs, inputs_from
from wattshed_common.errors import InputError

__all__ = ["FileInputs", "file_command"]


def _flag(name: str, kind: Any, text: str, metavar: str | None = None, spelt: str = "") -> inspect.Parameter:
    metavar = "|".join(CHOICES[name]) if name in CHOICES else metavar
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
            command(inputs=inputs_from(stated), **given)

        parameters = [
            files if own.name == "inputs" else own.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for own in inspect.signature(command).parameters.values()
        ] + flags
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
