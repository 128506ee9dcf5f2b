"""``wattshed weather``: find the heating and cooling in each site's load.

The model is that of Feilberg, Sæle and Morch, SINTEF report TR A7340 (2013).
"""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from wattshed.cli.options.files import FileInputs, file_command
from wattshed_common.errors import InputError


@file_command(weather="required")
def command(
    inputs: FileInputs,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the tables and the report.")],
    method: Annotated[
        Literal["pooled", "sintef"],
        typer.Option(
            help="pooled fits the hours of the day together. sintef fits each hour and day type "
            "separately, as in SINTEF report TR A7340."
        ),
    ] = "pooled",
    by_season: Annotated[bool, typer.Option("--by-season", help="Fit each season on its own.")] = False,
    least_weight: Annotated[
        float,
        typer.Option(
            min=0,
            max=1,
            metavar="SHARE",
            help="The model uses a weighted mean of today's and yesterday's temperatures. This is the "
            "lowest weight that the fit may give to today.",
        ),
    ] = 0.6,
    normal_weather: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Several years of temperatures, from which to estimate the use in a year of average "
            "weather and the coincident peak. Default: the --weather files.",
        ),
    ] = None,
    stratum: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GROUP=SHARE",
            help="The share of the population that a group in --sites represents. It weights that group's "
            "sites. Repeatable.",
        ),
    ] = None,
    homes: Annotated[
        list[int] | None,
        typer.Option(
            min=1,
            max=10**9,
            metavar="N",
            help="A number of homes for which to estimate the coincident (combined) peak. Repeatable. "
            "Default: 1, 10, 100 and 1000.",
        ),
    ] = None,
    confidence: Annotated[
        float,
        typer.Option(help="The probability that the load in the worst hour stays below the coincident peak."),
    ] = 0.95,
) -> None:
    """Fit each site's heating and cooling, and give its expected use for every hour."""
    from wattshed.io.feeds.weather import read_weather
    from wattshed.io.terminal import track
    from wattshed.reporting.weather import weather_report
    from wattshed.studies.weather.study import WeatherStudyOptions, study_weather
    from wattshed.studies.weather.tables import write_tables
    from wattshed_models.core.stations import Stations
    from wattshed_models.weather import Grid

    # The fit tries each weight of today's temperature from 1 down to --least-weight, in tenths.
    weights = tuple(tenths / 10 for tenths in range(10, -1, -1) if tenths / 10 >= least_weight) or (1.0,)
    options = WeatherStudyOptions(
        method=method,
        by_season=by_season,
        grid=Grid(weights=weights),
        stratum_shares=_parse_stratum_shares(stratum or []),
        homes=homes or WeatherStudyOptions.homes,
        confidence=confidence,
    )
    stations = inputs.stations()
    normal_stations = stations
    if normal_weather:
        normal_stations = Stations.holding(read_weather(normal_weather, inputs.options))
    sites = track(inputs.series(), "Fitting", total=inputs.readings()["site"].nunique())
    study = study_weather(sites, stations, normal_stations, options)
    write_tables(study, out)
    weather_report(study).write(out / "report.html")


def _parse_stratum_shares(values: list[str]) -> dict[str, float]:
    shares = {}
    for text in values:
        group, _, share = text.rpartition("=")
        try:
            value = float(share.removesuffix("%")) / (100 if share.endswith("%") else 1)
        except ValueError:
            value = math.nan
        if not group or not 0 <= value < math.inf:
            raise InputError(f"--stratum: expected GROUP=SHARE, such as families=0.28, not {text!r}")
        if group in shares:
            raise InputError(f"--stratum: {group!r} is given twice")
        shares[group] = value
    return shares
