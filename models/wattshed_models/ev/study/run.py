"""Run the two-period EV study: apply its filters in turn, and find each home's charging.

The filters and their order follow Li, Li, Huang and Wang (Monash University, for C4NET), *EV charging profile
extraction methodology and results*. A home's *uplift* is its load with the car less its load without it.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Station, Stations
from wattshed_models.ev.study.chargers import find_charging
from wattshed_models.ev.study.extremes import remove_extreme_day_sessions
from wattshed_models.ev.study.homes import Owner, StudyHome, prepare_home
from wattshed_models.ev.study.options import StudyOptions

#: Periods that begin further apart in the year than this differ by season as well as by the car.
_MAX_SEASON_OFFSET_DAYS = 30
_YEAR_DAYS = 365.25
#: A margin that keeps floating-point error from dropping a home that is exactly at the stability limit.
_ROUNDING_KW = 1e-9


@dataclass(frozen=True)
class FilterStep:
    """One row of the study's table of filters."""

    name: str
    #: What a home must show to pass, or "not applied".
    rule: str
    #: The number of homes that remain after the filter.
    homes: int


@dataclass
class Study:
    """The result of a study."""

    options: StudyOptions
    #: All the homes, including those that a filter dropped.
    homes: list[StudyHome]
    #: The filters, in the order in which they ran.
    stages: list[FilterStep] = field(default_factory=list)
    #: Warnings that a reader needs before trusting the figures.
    cautions: list[str] = field(default_factory=list)

    @property
    def kept(self) -> list[StudyHome]:
        """The homes that have passed every filter so far."""
        return [home for home in self.homes if home.dropped_by is None]

    def keep(self, name: str, is_on: bool, rule: str, passes: Callable[[StudyHome], bool]) -> None:
        """Apply a filter: drop the homes that do not pass, and add a row to ``stages``."""
        if is_on:
            for home in self.kept:
                if not passes(home):
                    home.dropped_by = name
        self.stages.append(FilterStep(name, rule=rule if is_on else "not applied", homes=len(self.kept)))


def run_study(
    sites: Iterable[SiteSeries],
    options: StudyOptions,
    owners: Mapping[str, Owner] | None = None,
    stations: Stations | None = None,
) -> Study:
    """Estimate each home's EV charging from the rise in its load between two periods.

    Parameters
    ----------
    sites
        Each home's readings, covering the periods in ``options``.
    options
        The periods, and the thresholds of the filters.
    owners
        The list of EV owners, by site. Without it, every home is a candidate.
    stations
        Temperatures for the extreme-weather check. Without them, it is skipped with a caution.
    """
    study = Study(options, homes=[])
    station_by_site = {}
    for series in sites:
        study.homes.append(prepare_home(series, options))
        station_by_site[series.site] = stations.station_for(series.settings) if stations else None
    study.stages.append(FilterStep("all", rule="in the readings", homes=len(study.homes)))

    _warn_if_seasons_differ(study)
    _filter_by_owner_and_site(study, owners)
    _filter_by_stability(study)
    find_charging(study.kept, options)
    _filter_by_charging(study)
    if options.extreme_sd and options.envelope_sd:
        _apply_weather_check(study, station_by_site)
    return study


def _warn_if_seasons_differ(study: Study) -> None:
    offset_days = abs((study.options.after.first - study.options.before.first).days) % _YEAR_DAYS
    if min(offset_days, _YEAR_DAYS - offset_days) > _MAX_SEASON_OFFSET_DAYS:
        study.cautions.append(
            "the periods begin in different seasons, so heating or cooling may pass for a car"
        )


def _filter_by_owner_and_site(study: Study, owners: Mapping[str, Owner] | None) -> None:
    """Keep the listed, fully measured, residential homes that have no battery and no solar."""
    options, listed = study.options, owners or {}
    unmatched = sorted(set(listed) - {home.site for home in study.homes})
    if unmatched:
        study.cautions.append(
            f"{len(unmatched)} of the listed owners have no readings, such as {unmatched[0]!r}"
        )
    study.keep(
        "owner",
        is_on=owners is not None,
        rule="listed as having a car",
        passes=lambda home: home.site in listed and listed[home.site].has_car,
    )
    study.keep(
        "complete",
        is_on=True,
        rule=f"{options.min_coverage:.0%} of both periods measured, hourly or finer",
        passes=lambda home: home.coverage >= options.min_coverage and not np.isnan(home.uplift_kw).all(),
    )

    max_daily_kwh = options.max_daily_kwh or np.inf
    limit_text = f", and at most {max_daily_kwh:g} kWh a day before" if options.max_daily_kwh else ""

    def is_residential(home: StudyHome) -> bool:
        return listed.get(home.site, Owner()).is_residential and home.earlier_daily_kwh <= max_daily_kwh

    study.keep(
        "residential",
        is_on=not options.keep_non_residential,
        rule=f"not classed otherwise{limit_text}",
        passes=is_residential,
    )
    study.keep(
        "no battery",
        is_on=not options.keep_batteries,
        rule="none metered or declared, and no export beyond the array",
        passes=lambda home: not home.has_battery,
    )
    study.keep(
        "no solar",
        is_on=not options.keep_solar,
        rule="none metered or declared, and no export",
        passes=lambda home: not home.has_solar,
    )


def _filter_by_stability(study: Study) -> None:
    """Drop the homes whose load changed unusually much between the two periods without the car."""
    deviations = study.options.stability_sd
    instability_kw = np.array([home.instability_kw for home in study.kept])
    unmeasured_count = np.isnan(instability_kw).sum()
    if deviations and not study.options.reference:
        study.cautions.append(
            "the stability filter did not run: it needs --reference, a second period with no car"
        )
    elif deviations and unmeasured_count:
        study.cautions.append(
            f"{unmeasured_count} homes have no readings in the reference period, and count as stable"
        )

    known_kw = instability_kw[~np.isnan(instability_kw)]
    max_kw = known_kw.mean() + deviations * known_kw.std() if len(known_kw) else np.inf
    study.keep(
        "stable",
        is_on=deviations > 0 and len(known_kw) > 0,
        rule=f"the two periods with no car differ by at most {max_kw:.2f} kW RMS (mean + {deviations:g} sd)",
        # Written with "not", so that a home whose instability is NaN passes.
        passes=lambda home: not home.instability_kw > max_kw + _ROUNDING_KW,
    )


def _filter_by_charging(study: Study) -> None:
    """Keep the homes that have a charger, and use it as much as a car in regular use would."""
    options = study.options
    study.keep(
        "charger",
        is_on=True,
        rule=f"an uplift at a charger's level for {options.min_minutes:g} minutes",
        passes=lambda home: home.charger_kw is not None,
    )
    study.keep(
        "above peak",
        is_on=options.above_earlier_peak,
        rule="a charger level above the earlier peak",
        passes=lambda home: (home.charger_kw or 0.0) > home.earlier_peak_kw,
    )
    study.keep(
        "travel",
        is_on=options.min_km_a_year > 0,
        rule=f"{options.min_km_a_year:,g} km a year at {options.kwh_per_km:g} kWh/km",
        passes=lambda home: home.kwh_a_year / options.kwh_per_km >= options.min_km_a_year,
    )
    study.keep(
        "frequency",
        is_on=options.min_hours_a_year > 0,
        rule=f"{options.min_hours_a_year:g} hours of charging a year",
        passes=lambda home: home.hours_a_year >= options.min_hours_a_year,
    )


def _apply_weather_check(study: Study, station_by_site: Mapping[str, Station | None]) -> None:
    """Run the extreme-weather check on each remaining home, and warn of those without temperatures."""
    skipped = 0
    for home in study.kept:
        station = station_by_site[home.site]
        was_checked = station is not None and remove_extreme_day_sessions(home, station, study.options)
        if not was_checked:
            skipped += 1
    if skipped:
        study.cautions.append(
            f"the extreme-weather check skipped {skipped} homes: it needs --weather for the later period"
        )
