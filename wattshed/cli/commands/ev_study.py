"""``wattshed ev-study``: find EV charging by comparing a period with the car against one without it."""

import datetime as dt
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wattshed.cli.options.files import FileInputs, file_command
from wattshed_common.errors import InputError

if TYPE_CHECKING:
    from wattshed_models.ev.study import Period

_YEARS = range(1971, 2200)


def _option(text: str, metavar: str = "N") -> Any:
    return typer.Option(help=text, metavar=metavar)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def _parse_period(flag: str, text: str) -> "Period":
    """Read a year, or two dates with ``/`` or ``..`` between them."""
    from wattshed_models.ev.study import Period

    dates = f"{text}-01-01/{text}-12-31" if re.fullmatch(r"\d{4}", text) else text
    try:
        first, last = (dt.date.fromisoformat(part.strip()) for part in re.split(r"/|\.\.", dates))
    except ValueError:
        raise InputError(
            f"{flag}: expected a year, or dates such as 2020-01-01/2020-06-30, not {text!r}"
        ) from None
    if first.year not in _YEARS or last.year not in _YEARS:
        raise InputError(f"{flag}: expected years from {_YEARS[0]} to {_YEARS[-1]}, not {text!r}")
    return Period(first, last)


def _parse_levels_kw(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(","))
    except ValueError:
        raise InputError(f"--levels-kw: expected powers such as 2.3,3.7,7.4, not {text!r}") from None


@file_command(weather=True)
def command(
    inputs: FileInputs,
    before: Annotated[str, _option("The period without the car: 2020, or 2020-01-01/2020-06-30.", "PERIOD")],
    after: Annotated[str, _option("The period with the car.", "PERIOD")],
    out: Annotated[Path, _option("Folder for the report and tables.", "DIR")],
    reference: Annotated[
        str | None, _option("A second period without it, to test stability.", "PERIOD")
    ] = None,
    owners: Annotated[Path | None, _option("The homes known to have a car [all].", "FILE")] = None,
    min_coverage: Annotated[float, _option("Share of each period that must be measured.")] = 0.95,
    keep_non_residential: Annotated[
        bool, _switch("--keep-non-residential", "Whatever their class or use.")
    ] = False,
    max_daily_kwh: Annotated[float, _option("Earlier use above this is not residential. 0: off.")] = 60,
    keep_batteries: Annotated[bool, _switch("--keep-batteries", "Keep homes with a battery.")] = False,
    keep_solar: Annotated[bool, _switch("--keep-solar", "Keep homes with solar.")] = False,
    stability_sd: Annotated[float, _option("Drop homes this far above the mean change. 0: off.")] = 3,
    levels_kw: Annotated[str, _option("Charger levels.", "N,N")] = "2.3,3.7,7.4,11,22",
    day_parts: Annotated[
        int, _option("Seek levels in the busier of this many parts of the day. 1: off.")
    ] = 4,
    tolerance: Annotated[float, _option("Slack on a level, as a share of the earlier peak.")] = 0.05,
    above_earlier_peak: Annotated[bool, _switch("--above-earlier-peak", "Require a level above it.")] = False,
    min_minutes: Annotated[float, _option("Shortest session. 0: off.")] = 60,
    min_km_a_year: Annotated[float, _option("Least travel that the charging must supply. 0: off.")] = 5000,
    kwh_per_km: Annotated[float, _option("The car's consumption.")] = 0.18,
    min_hours_a_year: Annotated[float, _option("Least time spent charging. 0: off.")] = 200,
    extreme_sd: Annotated[float, _option("A day this far from the mean is extreme. 0: off.")] = 2,
    envelope_sd: Annotated[float, _option("Width of the envelope of normal charging. 0: off.")] = 3,
) -> None:
    """Extract EV charging by comparing a period with the car against one without it."""
    from wattshed.io.ev_owners import read_owners
    from wattshed.io.terminal import warn
    from wattshed.reporting.ev_study import ev_study_report
    from wattshed.studies.ev_tables import write_tables
    from wattshed_models.ev.study import StudyOptions, run_study

    options = StudyOptions(
        before=_parse_period("--before", before),
        after=_parse_period("--after", after),
        reference=_parse_period("--reference", reference) if reference else None,
        min_coverage=min_coverage,
        keep_non_residential=keep_non_residential,
        max_daily_kwh=max_daily_kwh,
        keep_batteries=keep_batteries,
        keep_solar=keep_solar,
        stability_sd=stability_sd,
        levels_kw=_parse_levels_kw(levels_kw),
        day_parts=day_parts,
        tolerance=tolerance,
        above_earlier_peak=above_earlier_peak,
        min_minutes=min_minutes,
        min_km_a_year=min_km_a_year,
        kwh_per_km=kwh_per_km,
        min_hours_a_year=min_hours_a_year,
        extreme_sd=extreme_sd,
        envelope_sd=envelope_sd,
    )
    owners_by_site = read_owners(owners, inputs.options) if owners else None
    study = run_study(inputs.series(), options, owners_by_site, inputs.stations())
    if not any(home.coverage for home in study.homes):
        raise InputError(
            f"no site has measured readings, hourly or finer, in both {options.before} and {options.after}"
        )
    write_tables(study, out)
    ev_study_report(study).write(out / "report.html")
    for caution in study.cautions:
        warn(caution)
    if not study.kept:
        warn(f"no home passed every filter; {out / 'homes.csv'} names the one that removed each")
    for stage in study.stages:
        print(f"{stage.homes:>7,}  {stage.name}: {stage.rule}")
