"""``wattshed community``: estimate the load of a town or a feeder from household profiles."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from wattshed.cli.options.files import FileInputs, file_command
from wattshed_common.errors import InputError

if TYPE_CHECKING:
    from wattshed.studies.community.study import CommunityOptions


def _option(metavar: str, text: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False, **limits)


@file_command(optional=True)
def command(
    inputs: FileInputs,
    out: Annotated[Path, _option("DIR", "Folder for the tables and the report.")],
    homes: Annotated[
        int | None, _option("N", "Occupied homes [those in the files, or Heyfield's 754].", min=1, max=10**9)
    ] = None,
    scale: Annotated[
        Literal["shares", "occupancy"] | None,
        _option("shares|occupancy", "One household size for all, or a mix of sizes [shares]."),
    ] = None,
    occupants: Annotated[float | None, _option("N", "Mean household size, to scale by shares.")] = None,
    occupancy: Annotated[
        list[str] | None, _option("PEOPLE=SHARE", "Homes of one size, to scale by occupancy. May repeat.")
    ] = None,
    hvac: Annotated[str | None, _option("SHARE", "Homes with HVAC, such as 0.3 or 30%.")] = None,
    hot_water: Annotated[
        list[str] | None,
        _option("TYPE:RATE=SHARE", "Homes with a water heater, such as element:night=20%. May repeat."),
    ] = None,
    resistive_group: Annotated[
        str | None, _option("GROUP", "The group in --sites whose homes have only resistive heating.")
    ] = None,
    resistive: Annotated[str | None, _option("SHARE", "Homes with only resistive heating.")] = None,
    solar: Annotated[str | None, _option("SHARE", "Homes with solar.")] = None,
    system_kw: Annotated[float | None, _option("KW", "Size of a typical solar system.")] = None,
    reference_homes: Annotated[float | None, _option("N", "Homes on a feeder whose solar is known.")] = None,
    reference_kw: Annotated[float | None, _option("KW", "Solar installed on that feeder.")] = None,
    solar_from: Annotated[
        Literal["homes", "export", "reference"], typer.Option(help="The solar estimate for the net load.")
    ] = "homes",
    measured: Annotated[
        list[Path] | None,
        _option("FILE", "A measured feeder to compare with; its sites are summed. May repeat."),
    ] = None,
    drop_outliers: Annotated[
        bool, typer.Option("--drop-outliers", help="Leave outliers out as published, losing their energy.")
    ] = False,
    markov: Annotated[
        Literal["keep-energy", "printed"], typer.Option(help="The Markov layer; as printed, it loses energy.")
    ] = "keep-energy",
) -> None:
    """Scale household profiles up to a town or feeder, and compare them with a measured one.

    Profiles and shares are learned from the homes in FILE..., or with no files are those published
    for Heyfield, Victoria. The flags replace the shares with your community's.
    """
    from wattshed.studies.community.study import CommunityOptions
    from wattshed_models.profiles.community.households import Shares

    if measured and homes is None:
        raise InputError("--measured needs --homes: the number of occupied homes behind that file")
    if not inputs.files and (resistive_group or drop_outliers or markov == "printed"):
        raise InputError(
            "--resistive-group, --drop-outliers and --markov act on meter files, and none is given"
        )
    scale = scale or ("occupancy" if occupancy else "shares")
    shares = Shares(
        occupancy=_shares_by_household_size(scale, occupants, occupancy),
        hvac=_parse_share("--hvac", hvac),
        resistive=_parse_share("--resistive", resistive),
        heaters=_shares_by_heater(hot_water) if hot_water else None,
    )
    options = CommunityOptions(
        homes=homes,
        scale=scale,
        shares=shares,
        resistive_group=resistive_group,
        solar_share=_parse_share("--solar", solar),
        system_kw=None if system_kw is None else _checked_positive("--system-kw", system_kw),
        reference=_reference_feeder(reference_homes, reference_kw),
        solar_from=solar_from,
        drop_outliers=drop_outliers,
        markov=markov,
    )
    _run_study(inputs, measured or [], options, out)


def _run_study(
    inputs: FileInputs, measured_files: list[Path], options: "CommunityOptions", out: Path
) -> None:
    from wattshed.io.meters.by_site import site_series
    from wattshed.io.meters.readings import read_readings
    from wattshed.io.terminal import track
    from wattshed.reporting.community import community_report
    from wattshed.studies.community.study import hourly_or_finer, read_sample, study_community
    from wattshed.studies.community.tables import write_tables

    sample, measured = [], []
    if inputs.files:
        homes = track(inputs.series(), "Reading homes", inputs.readings()["site"].nunique())
        sample = read_sample(homes, options.resistive_group)
    if measured_files:
        table = read_readings(measured_files, inputs.options)
        measured = list(hourly_or_finer(site_series(table, inputs.settings_for)))
        if not measured or len(measured) < table["site"].nunique():
            raise InputError("--measured: each of its sites needs a grid channel, read hourly or more often")
    # The community is where the measured feeder is, or else the sample, or else in the default zone.
    places = [series.settings for series in measured] + [home.hours.settings for home in sample]
    place = places[0] if places else inputs.settings_for("community")
    community = study_community(place, sample, measured, options)
    write_tables(community, out)
    community_report(community).write(out / "report.html")
    for estimate in community.solar.values():
        if estimate.match and estimate.match.hours:
            print(f"MAPE {estimate.match.mape_percent:.1f}% with solar from {estimate.way}: {estimate.basis}")


def _number_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _checked_positive(flag: str, value: float) -> float:
    if not 0 < value <= 1e9:
        raise InputError(f"{flag}: expected a number above 0")
    return value


def _parse_share(flag: str, text: str | None) -> float | None:
    """Read a share written as ``0.3`` or ``30%``."""
    if text is None:
        return None
    share = _number_or_nan(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    if not 0 <= share <= 1:
        raise InputError(f"{flag}: expected a share from 0 to 1, or a percentage such as 30%, not {text!r}")
    return share


def _parse_named_shares(flag: str, values: list[str], example: str) -> dict[str, float]:
    """Read the values of a repeated flag, each written as ``NAME=SHARE``."""
    shares = {}
    for text in values:
        name, _, share = text.rpartition("=")
        name = name.strip().lower().replace("-", "_")
        if not name:
            raise InputError(f"{flag}: expected a value such as {example}, not {text!r}")
        if name in shares:
            raise InputError(f"{flag}: {name} is given twice")
        shares[name] = _parse_share(flag, share) or 0.0
    return shares


def _shares_by_household_size(
    scale: str, occupants: float | None, occupancy: list[str] | None
) -> dict[float, float] | None:
    if (scale == "shares" and occupancy) or (scale == "occupancy" and occupants is not None):
        raise InputError("--occupants goes with --scale shares, and --occupancy with --scale occupancy")
    if occupancy:
        shares = _parse_named_shares("--occupancy", occupancy, "1.5=67%")
        return {
            _checked_positive("--occupancy PEOPLE", _number_or_nan(people)): share
            for people, share in shares.items()
        }
    return None if occupants is None else {_checked_positive("--occupants", occupants): 1.0}


def _shares_by_heater(values: list[str]) -> dict[tuple[str, str], float]:
    """Read each ``TYPE:RATE=SHARE`` of ``--hot-water``. The single value ``none`` means no heaters."""
    if values == ["none"]:
        return {}
    shares = {}
    for name, share in _parse_named_shares("--hot-water", values, example="element:night=20%").items():
        heater, colon, rate = name.partition(":")
        if not colon:
            raise InputError(f"--hot-water: give {name} a rate, such as {name}:day or {name}:night")
        shares[heater, rate] = share
    return shares


def _reference_feeder(homes: float | None, solar_kw: float | None) -> tuple[float, float] | None:
    if homes is None and solar_kw is None:
        return None
    if homes is None or solar_kw is None:
        raise InputError("give both --reference-homes and --reference-kw")
    _checked_positive("--reference-homes", homes)
    # A reference feeder may have no solar at all.
    if solar_kw != 0:
        _checked_positive("--reference-kw", solar_kw)
    return homes, solar_kw
