"""``wattshed community``: estimate the load of a town or a feeder from household profiles.

The method and the default profiles are from Mohseni, Rutovitz, Smith and McCoy, "Residential load profiles
for Heyfield, Victoria" (2023).
"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from wattshed.cli.options.files import FileInputs, file_command
from wattshed_common.errors import InputError

if TYPE_CHECKING:
    from wattshed.studies.community.study import CommunityOptions


#: Our own upper limit on a count or a size. It only catches mistyped and infinite values.
_MAX_FLAG_VALUE = 10**9


def _option(metavar: str, text: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False, **limits)


@file_command(optional=True)
def command(
    inputs: FileInputs,
    out: Annotated[Path, _option("DIR", "Folder for the tables and the report.")],
    homes: Annotated[
        int | None,
        _option(
            "N",
            "The number of occupied homes. Default: the number in the files, or with no files "
            "Heyfield's 754.",
            min=1,
            max=_MAX_FLAG_VALUE,
        ),
    ] = None,
    scale: Annotated[
        Literal["shares", "occupancy"] | None,
        _option(
            "shares|occupancy",
            "shares gives every home the mean household size, and occupancy uses a mix of sizes. "
            "Default: shares, unless --occupancy is given.",
        ),
    ] = None,
    occupants: Annotated[float | None, _option("N", "The mean household size, for --scale shares.")] = None,
    occupancy: Annotated[
        list[str] | None,
        _option(
            "PEOPLE=SHARE", "The share of homes with this many people, for --scale occupancy. Repeatable."
        ),
    ] = None,
    hvac: Annotated[
        str | None, _option("SHARE", "The share of homes with air conditioning (HVAC), such as 0.3 or 30%.")
    ] = None,
    hot_water: Annotated[
        list[str] | None,
        _option(
            "TYPE:RATE=SHARE",
            "The share of homes with this type of water heater on this rate, such as "
            "element:night=20%. Repeatable.",
        ),
    ] = None,
    resistive_group: Annotated[
        str | None, _option("GROUP", "The group in --sites whose homes have only resistive heating.")
    ] = None,
    resistive: Annotated[
        str | None, _option("SHARE", "The share of homes with only resistive heating.")
    ] = None,
    solar: Annotated[str | None, _option("SHARE", "The share of homes with solar.")] = None,
    system_kw: Annotated[float | None, _option("KW", "Size of a typical solar system.")] = None,
    reference_homes: Annotated[
        float | None,
        _option("N", "The number of homes on a reference feeder, whose installed solar is known."),
    ] = None,
    reference_kw: Annotated[
        float | None, _option("KW", "The solar capacity installed on the reference feeder.")
    ] = None,
    solar_from: Annotated[
        Literal["homes", "export", "reference"],
        typer.Option(
            help="Estimate the installed solar from the share of homes that have it, the export in "
            "--measured, or the reference feeder."
        ),
    ] = "homes",
    measured: Annotated[
        list[Path] | None,
        _option("FILE", "Meter data of a feeder to compare with. Its sites are summed. Repeatable."),
    ] = None,
    drop_outliers: Annotated[
        bool,
        typer.Option(
            "--drop-outliers",
            help="Leave outlying hours out of the profiles, as the Heyfield study does. Their energy is "
            "lost.",
        ),
    ] = False,
    markov: Annotated[
        Literal["keep-energy", "printed"],
        typer.Option(
            help="How to fit the on/off Markov chains of HVAC and hot water. keep-energy preserves the "
            "mean day's energy. printed follows the Heyfield study, and loses some."
        ),
    ] = "keep-energy",
) -> None:
    """Scale household profiles up to a town or feeder, and compare them with a measured one.

    Profiles and shares are learned from the homes in FILE..., or with no files are those published
    for Heyfield, Victoria. Use the flags to give your own community's shares.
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
        measured = list(hourly_or_finer(site_series(table, inputs.history_for)))
        if not measured or len(measured) < table["site"].nunique():
            raise InputError("--measured: each of its sites needs a grid channel, read hourly or more often")
    # The community takes the location of the measured feeder, or else of the first sample home, or else of
    # the default time zone.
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
    if not 0 < value <= _MAX_FLAG_VALUE:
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
