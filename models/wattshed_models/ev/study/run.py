"""The study's filters, in the paper's order."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Station, Stations
from wattshed_models.ev.study.chargers import find_charging
from wattshed_models.ev.study.extremes import check_extreme_days
from wattshed_models.ev.study.homes import Owner, StudyHome, prepare
from wattshed_models.ev.study.options import StudyOptions

#: Periods that begin further apart in the year than this differ by their season as well as by the car.
_SAME_SEASON_DAYS = 30


@dataclass(frozen=True)
class FilterStep:
    name: str
    #: What a home must show to stay, or why the filter did not run.
    rule: str
    homes: int


@dataclass
class Study:
    options: StudyOptions
    #: Dropped ones included.
    homes: list[StudyHome]
    stages: list[FilterStep] = field(default_factory=list)
    #: What a reader must know before trusting the figures.
    cautions: list[str] = field(default_factory=list)

    @property
    def kept(self) -> list[StudyHome]:
        return [home for home in self.homes if home.dropped_by is None]

    def keep(self, name: str, is_on: object, rule: str, passes: Callable[[StudyHome], object]) -> None:
        for home in self.kept if is_on else []:
            if not passes(home):
                home.dropped_by = name
        self.stages.append(FilterStep(name, rule if is_on else "not applied", len(self.kept)))


def _choose_homes(study: Study, owners: Mapping[str, Owner] | None) -> None:
    options, listed = study.options, owners or {}
    if unmatched := sorted(set(listed) - {home.site for home in study.homes}):
        study.cautions.append(
            f"{len(unmatched)} of the listed owners have no readings, such as {unmatched[0]!r}"
        )
    study.keep(
        "owner", owners is not None, "listed as having a car",
        lambda home: home.site in listed and listed[home.site].has_car,
    )  # fmt: skip
    study.keep(
        "complete", True, f"{options.min_coverage:.0%} of both periods measured, hourly or finer",
        lambda home: home.coverage >= options.min_coverage and not np.isnan(home.uplift_kw).all(),
    )  # fmt: skip
    most_kwh = options.max_daily_kwh or np.inf
    limit = f", and at most {most_kwh:g} kWh a day before" if options.max_daily_kwh else ""
    study.keep(
        "residential", not options.keep_non_residential, f"not classed otherwise{limit}",
        lambda home: listed.get(home.site, Owner()).is_residential and home.earlier_daily_kwh <= most_kwh,
    )  # fmt: skip
    study.keep(
        "no battery", not options.keep_batteries, "none metered or declared, and no export beyond the array",
        lambda home: not home.has_battery,
    )  # fmt: skip
    study.keep(
        "no solar", not options.keep_solar, "none metered or declared, and no export",
        lambda home: not home.has_solar,
    )  # fmt: skip


def _keep_stable(study: Study) -> None:
    deviations = study.options.stability_sd
    norms_kw = np.array([home.instability_kw for home in study.kept])
    unmeasured, norms_kw = np.isnan(norms_kw).sum(), norms_kw[~np.isnan(norms_kw)]
    if deviations and not study.options.reference:
        study.cautions.append(
            "the stability filter did not run: it needs --reference, a second period with no car"
        )
    elif deviations and unmeasured:
        study.cautions.append(
            f"{unmeasured} homes have no readings in the reference period, and count as stable"
        )
    most_kw = norms_kw.mean() + deviations * norms_kw.std() if len(norms_kw) else np.inf
    study.keep(
        "stable", deviations and len(norms_kw),
        f"the two periods with no car differ by at most {most_kw:.2f} kW RMS (mean + {deviations:g} sd)",
        lambda home: not home.instability_kw > most_kw + 1e-9,
    )  # fmt: skip


def _keep_drivers(study: Study) -> None:
    options = study.options
    study.keep(
        "charger", True, f"an uplift at a charger's level for {options.min_minutes:g} minutes",
        lambda home: home.charger_kw,
    )  # fmt: skip
    study.keep(
        "above peak", options.above_earlier_peak, "a charger level above the earlier peak",
        lambda home: (home.charger_kw or 0.0) > home.earlier_peak_kw,
    )  # fmt: skip
    study.keep(
        "travel", options.min_km_a_year,
        f"{options.min_km_a_year:,g} km a year at {options.kwh_per_km:g} kWh/km",
        lambda home: home.kwh_a_year / options.kwh_per_km >= options.min_km_a_year,
    )  # fmt: skip
    study.keep(
        "frequency", options.min_hours_a_year, f"{options.min_hours_a_year:g} hours of charging a year",
        lambda home: home.hours_a_year >= options.min_hours_a_year,
    )  # fmt: skip


def _check_weather(study: Study, station_of: Mapping[str, Station | None]) -> None:
    unchecked = 0
    for home in study.kept:
        station = station_of[home.site]
        unchecked += station is None or not check_extreme_days(home, station, study.options)
    if unchecked:
        study.cautions.append(
            f"the extreme-weather check skipped {unchecked} homes: it needs --weather for the later period"
        )


def run_study(
    sites: Iterable[SiteSeries],
    options: StudyOptions,
    owners: Mapping[str, Owner] | None = None,
    stations: Stations | None = None,
) -> Study:
    """With no list of owners, every home is a candidate."""
    study, station_of = Study(options, []), {}
    for series in sites:
        study.homes.append(prepare(series, options))
        station_of[series.site] = stations.station_for(series.settings) if stations else None
    study.stages.append(FilterStep("all", "in the readings", len(study.homes)))
    apart_days = abs((options.after.first - options.before.first).days) % 365.25
    if min(apart_days, 365.25 - apart_days) > _SAME_SEASON_DAYS:
        study.cautions.append(
            "the periods begin in different seasons, so heating or cooling may pass for a car"
        )

    _choose_homes(study, owners)
    _keep_stable(study)
    find_charging(study.kept, options)
    _keep_drivers(study)
    if options.extreme_sd and options.envelope_sd:
        _check_weather(study, station_of)
    return study
