"""Estimate a community's load from household profiles, and compare it with a measured feeder.

The load is built from sub-loads (underlying load, heating and cooling, hot water) and a mix of household
types. Both are learned from a sample of homes, or else are those published for Heyfield, Victoria. The
installed solar is estimated in up to three ways. ``docs/community.md`` gives the method, which is from
Mohseni, Rutovitz, Smith and McCoy (2023).
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from wattshed.io.terminal import warn
from wattshed_common.errors import InputError
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import HOUR_S, Calendar, calendar_of
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.core.zones import site_location
from wattshed_models.profiles import heyfield
from wattshed_models.profiles.community import feeder as feeders
from wattshed_models.profiles.community import households, sub_loads
from wattshed_models.profiles.community.feeder import FeederComparison, MeasuredFeeder
from wattshed_models.profiles.community.households import Mix, Shares
from wattshed_models.profiles.community.sub_loads import Markov, SampleHome, SubLoads, Year, heater_name
from wattshed_models.profiles.groups import eligible_days
from wattshed_models.profiles.hot_water import recognise_heater
from wattshed_models.profiles.hours import site_hours

#: Whether all homes have one mean household size ("shares"), or there is a mix of sizes ("occupancy").
Scale = Literal["shares", "occupancy"]
#: Solar is estimated from the share of homes that have it, a feeder's metered export, or a reference feeder.
SolarMethod = Literal["homes", "export", "reference"]
_SOLAR_METHOD_NEEDS = {
    "export": "a --measured file with an export channel, in months that have a solar profile",
    "reference": "--reference-homes and --reference-kw",
}


@dataclass(frozen=True)
class CommunityOptions:
    """The flags of ``wattshed community``. Whatever is unset comes from the sample, or from Heyfield."""

    homes: int | None = None
    scale: Scale = "shares"
    shares: Shares = field(default_factory=Shares)
    resistive_group: str | None = None
    solar_share: float | None = None
    system_kw: float | None = None
    #: Homes and installed kW of a feeder whose solar is known.
    reference: tuple[float, float] | None = None
    solar_from: SolarMethod = "homes"
    drop_outliers: bool = False
    markov: Markov = "keep-energy"


@dataclass(frozen=True, eq=False)
class SolarEstimate:
    """One estimate of the solar installed in the community."""

    #: A ``SolarMethod``, or for comparison with a feeder also ``none`` or ``metered``.
    way: str
    #: A description of how the estimate was made.
    basis: str
    capacity_kw: float
    #: The measured feeder's hourly load with this solar added back, and how well our load matches that.
    gross_kwh: Floats | None = None
    match: FeederComparison | None = None


@dataclass(frozen=True, eq=False)
class Community:
    """The result of a study. Each ``Year`` is kWh by month, day type and hour."""

    options: CommunityOptions
    calendar: Calendar
    homes: int
    loads: SubLoads
    mix: Mix
    #: The whole community's load, by sub-load.
    parts_kwh: dict[str, Year]
    #: Each estimate by its ``way``. ``options.solar_from`` chooses the one for the net load.
    solar: dict[str, SolarEstimate]
    feeder: MeasuredFeeder | None

    @property
    def load_kwh(self) -> Year:
        return np.sum(list(self.parts_kwh.values()), axis=0)

    @property
    def solar_kwh(self) -> Year:
        return _generation_kwh(self.loads, self.solar[self.options.solar_from].capacity_kw)

    def yearly_kwh(self, kwh: Year) -> float:
        """The total over a year of mean days. It is NaN unless every month is known."""
        return float((sub_loads.days_by_month(self.calendar) * kwh.sum(axis=2)).sum())


def read_sample(all_series: Iterable[SiteSeries], resistive_group: str | None) -> list[SampleHome]:
    """The homes to learn from: those whose gross load is known for a month that is at least 95% measured.

    Homes in ``resistive_group`` are taken to have only resistive heating.
    """
    homes, car_count = [], 0
    for series in hourly_or_finer(all_series):
        hours, recognised = site_hours(series), recognise_heater(series)
        heater = None
        if "hot_water" in hours.kwh:
            heater = (recognised.heater or "unknown", recognised.rate or "unknown")
        homes.append(SampleHome(hours, heater, is_resistive=series.settings.group == resistive_group))
        car_count += "ev" in series.kwh
    if car_count:
        warn(
            f"the car circuits of {car_count} of {len(homes)} homes are no part of the profiles "
            "or the community"
        )
    if not homes:
        raise InputError("the files hold no home with a grid channel and readings of an hour or less")
    if resistive_group is not None and not any(home.is_resistive for home in homes):
        raise InputError(f"--resistive-group: --sites puts none of these homes in group {resistive_group!r}")
    return _usable_homes(homes)


def _usable_homes(homes: Sequence[SampleHome]) -> list[SampleHome]:
    last_date = max(home.hours.dates[-1] for home in homes)
    with_known_load = [home for home in homes if not home.hours.has_unmetered_solar]
    usable = [
        home
        for home in with_known_load
        if "underlying" in home.hours.kwh and eligible_days(home.hours, "underlying", last_date).any()
    ]
    if count := len(homes) - len(with_known_load):
        warn(f"{count} of {len(homes)} homes are left out: unmetered solar hides their load")
    if count := len(with_known_load) - len(usable):
        warn(f"{count} of {len(homes)} homes are left out: no calendar month of theirs is 95% measured")
    if not usable:
        raise InputError(
            "no home is left to learn from; give other files, or none to use the published profiles"
        )
    return usable


def hourly_or_finer(all_series: Iterable[SiteSeries]) -> Iterator[SiteSeries]:
    """Leave out, with a warning, the sites whose readings are longer than an hour."""
    for series in all_series:
        if series.step_s > HOUR_S:
            warn(f"site {series.site} is left out: readings longer than an hour do not show a day's shape")
        else:
            yield series


def study_community(
    place: SiteSettings,
    sample: Sequence[SampleHome],
    measured: Sequence[SiteSeries],
    options: CommunityOptions,
) -> Community:
    """Scale the profiles of the ``sample`` homes up to a community.

    With no sample, the profiles and shares are those published for Heyfield. ``place`` gives the seasons and
    the sun's path. The ``measured`` series, if any, are summed into one feeder to compare with.
    """
    calendar = calendar_of(place)
    if any(calendar_of(home.hours.settings).southern != calendar.southern for home in sample):
        raise InputError("the homes and the community are not all in one hemisphere, so their months differ")
    loads = sub_loads.published_sub_loads(calendar, *site_location(place))
    if sample:
        loads = sub_loads.learned_sub_loads(sample, loads, options.drop_outliers, options.markov)
    mix = _household_mix(sample, loads, options)
    homes = options.homes or len(sample) or heyfield.TOWN_HOMES
    parts_kwh = {part: homes * kwh for part, kwh in households.mean_home_kwh(mix, loads).items()}
    feeder = feeders.feeder_of(measured) if measured else None
    community = Community(
        options=options,
        calendar=calendar,
        homes=homes,
        loads=loads,
        mix=mix,
        parts_kwh=parts_kwh,
        solar={},
        feeder=feeder,
    )
    solar = {estimate.way: estimate for estimate in _solar_estimates(community, sample)}
    if options.solar_from not in solar:
        raise InputError(f"--solar-from {options.solar_from} needs {_SOLAR_METHOD_NEEDS[options.solar_from]}")
    if feeder is not None:
        solar = _compare_with_feeder(solar, feeder, community)
    community = replace(community, solar=solar)
    if sample:
        _warn_of_missing_sub_loads(community)
    return community


def _household_mix(sample: Sequence[SampleHome], loads: SubLoads, options: CommunityOptions) -> Mix:
    """The share of each household type in the sample, or else in Heyfield, changed by any shares given."""
    base_mix = households.sample_mix(sample) if sample else households.published_mix()
    shares = options.shares
    if options.scale == "shares" and shares.occupancy is None:
        mean_occupants = sum(household.occupants * share for household, share in base_mix.items())
        occupants = round(mean_occupants, 2) if sample else heyfield.TYPICAL_OCCUPANTS
        shares = replace(shares, occupancy={occupants: 1.0})
    # A type of heater in the sample has no profile if none of its homes had a month that was at least 95%
    # measured.
    heaters = {household.heater for household in base_mix if household.heater}
    without_profile = heaters - set(loads.hot_water)
    if without_profile and shares.heaters is None:
        names = ", ".join(sorted(map(heater_name, without_profile)))
        raise InputError(f"no {names} water heater has a month that is 95% measured; give --hot-water shares")
    return households.mix_with(base_mix, shares)


def _solar_estimates(community: Community, sample: Sequence[SampleHome]) -> list[SolarEstimate]:
    """An estimate by each method that the inputs allow."""
    system_kw = community.options.system_kw or community.loads.system_kw
    estimates = (
        _solar_from_export(community, system_kw),
        _solar_from_homes(community, sample, system_kw),
        _solar_from_reference(community, sample),
    )
    return [estimate for estimate in estimates if estimate is not None]


def _solar_from_export(community: Community, system_kw: float) -> SolarEstimate | None:
    """Count how many typical solar homes it takes to give the feeder's metered export."""
    if community.feeder is None:
        return None
    loads = community.loads
    home_export_kwh = loads.export
    if home_export_kwh is None or community.options.system_kw:
        # The sample's own export is unknown or is for another size of system, so model it.
        home_load_kwh = community.load_kwh / community.homes
        home_export_kwh = np.maximum(system_kw * loads.solar_per_kw - home_load_kwh, 0)
    capacity_kw = feeders.solar_kw_from_export(community.feeder, home_export_kwh, system_kw)
    if not math.isfinite(capacity_kw):
        return None
    basis = f"metered export, as from {capacity_kw / system_kw:,.1f} systems of {system_kw:.1f} kW"
    return SolarEstimate("export", basis, capacity_kw)


def _solar_from_homes(community: Community, sample: Sequence[SampleHome], system_kw: float) -> SolarEstimate:
    share = community.options.solar_share
    if share is None:
        solar_homes = sum("solar" in home.hours.kwh for home in sample)
        share = solar_homes / len(sample) if sample else heyfield.SOLAR_SHARE
    basis = f"{100 * share:.3g}% of the homes, with {system_kw:.1f} kW each"
    return SolarEstimate("homes", basis, feeders.solar_kw_from_homes(community.homes, share, system_kw))


def _solar_from_reference(community: Community, sample: Sequence[SampleHome]) -> SolarEstimate | None:
    """Assume as much solar for each home as on another feeder, whose solar is known."""
    if community.options.reference:
        name = "a feeder"
        reference_homes, reference_kw = community.options.reference
    elif not sample:
        name = "Heyfield's feeder 18"
        reference_homes, reference_kw = heyfield.REFERENCE_FEEDER
    else:
        return None
    basis = f"as on {name}, with {reference_kw:g} kW on {reference_homes:g} homes"
    capacity_kw = feeders.solar_kw_from_reference(community.homes, reference_homes, reference_kw)
    return SolarEstimate("reference", basis, capacity_kw)


def _generation_kwh(loads: SubLoads, capacity_kw: float) -> Year:
    return capacity_kw * loads.solar_per_kw if capacity_kw else np.zeros_like(loads.underlying)


def _compare_with_feeder(
    solar: dict[str, SolarEstimate], feeder: MeasuredFeeder, community: Community
) -> dict[str, SolarEstimate]:
    """Add each estimate's solar back to the feeder's net load, and score the community's load on that."""
    estimates = [*solar.values(), SolarEstimate("none", "no solar is used on site", capacity_kw=0.0)]
    hourly_solar_kwh = [
        _generation_kwh(community.loads, estimate.capacity_kw)[feeder.places] for estimate in estimates
    ]
    if feeder.solar_kwh is not None:
        estimates.append(SolarEstimate("metered", "the file's own solar channel", capacity_kw=math.nan))
        hourly_solar_kwh.append(feeder.solar_kwh)
    compared = {}
    for estimate, solar_kwh in zip(estimates, hourly_solar_kwh, strict=True):
        gross_kwh = feeder.gross_kwh(solar_kwh)
        match = feeders.compare_with_feeder(feeder, community.load_kwh, gross_kwh)
        compared[estimate.way] = replace(estimate, gross_kwh=gross_kwh, match=match)
    if not any(estimate.match and estimate.match.hours for estimate in compared.values()):
        raise InputError("--measured: it has no load above zero in a season that the profiles cover")
    return compared


def used_sub_loads(community: Community) -> list[str]:
    """The names of the sub-loads that some household in the community has."""
    names = ["underlying", *sorted({household.heating for household in community.mix} - {"none"})]
    names += sorted({heater_name(household.heater) for household in community.mix if household.heater})
    if any(estimate.capacity_kw > 0 for estimate in community.solar.values()):
        names.append("solar")
    return names


def _warn_of_missing_sub_loads(community: Community) -> None:
    """Warn of the sub-loads and the seasons that the sample does not cover."""
    unmetered = [name for name in used_sub_loads(community) if name not in community.loads.homes]
    if unmetered:
        message = f"no home meters {', '.join(unmetered)}, so the published figures stand in"
        if unmetered != ["solar"]:
            message += "; any such load that the homes do have is counted twice"
        warn(message)
    is_unknown_month = np.isnan(community.load_kwh).any(axis=(1, 2))
    if is_unknown_month.all():
        raise InputError("the homes' sub-loads have no season in common")
    if is_unknown_month.any():
        months = (np.flatnonzero(is_unknown_month) + 1).tolist()
        seasons = sorted({community.calendar.season_of(month) for month in months})
        warn(f"the files do not cover {', '.join(seasons)}, which the results leave out")
