"""Choose the sub-loads and the households, scale them up, and compare with a feeder."""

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
from wattshed_models.profiles.community.feeder import Match, MeasuredFeeder
from wattshed_models.profiles.community.households import Mix, Shares
from wattshed_models.profiles.community.sub_loads import Markov, SampleHome, SubLoads, Year, heater_name
from wattshed_models.profiles.groups import eligible_days
from wattshed_models.profiles.hot_water import recognise_heater
from wattshed_models.profiles.hours import site_hours

Scale = Literal["shares", "occupancy"]
SolarWay = Literal["homes", "export", "reference"]
_NEEDS = {
    "export": "a --measured file with an export channel, in months that have a solar profile",
    "reference": "--reference-homes and --reference-kw",
}


@dataclass(frozen=True)
class CommunityOptions:
    homes: int | None = None
    scale: Scale = "shares"
    shares: Shares = field(default_factory=Shares)
    resistive_group: str | None = None
    solar_share: float | None = None
    system_kw: float | None = None
    #: Homes and installed kW of a feeder whose solar is known.
    reference: tuple[float, float] | None = None
    solar_from: SolarWay = "homes"
    drop_outliers: bool = False
    markov: Markov = "keep-energy"


@dataclass(frozen=True, eq=False)
class SolarEstimate:
    way: str
    basis: str
    capacity_kw: float
    #: With a measured feeder: its gross load under this estimate, and how ours matches that.
    gross_kwh: Floats | None = None
    match: Match | None = None


@dataclass(frozen=True, eq=False)
class Community:
    options: CommunityOptions
    calendar: Calendar
    homes: int
    loads: SubLoads
    mix: Mix
    #: Of the whole community.
    parts_kwh: dict[str, Year]
    solar: dict[str, SolarEstimate]
    feeder: MeasuredFeeder | None

    @property
    def load_kwh(self) -> Year:
        return np.sum(list(self.parts_kwh.values()), axis=0)

    @property
    def solar_kwh(self) -> Year:
        return _generation(self.loads, self.solar[self.options.solar_from].capacity_kw)

    def yearly_kwh(self, kwh: Year) -> float:
        """NaN unless every month is known."""
        return float((sub_loads.days_by_month(self.calendar) * kwh.sum(axis=2)).sum())


def read_sample(all_series: Iterable[SiteSeries], resistive_group: str | None) -> list[SampleHome]:
    """The homes whose gross load is known for at least one eligible month."""
    homes, cars = [], 0
    for series in hourly_or_finer(all_series):
        hours, found = site_hours(series), recognise_heater(series)
        heater = (found.heater or "unknown", found.rate or "unknown") if "hot_water" in hours.kwh else None
        homes.append(SampleHome(hours, heater, series.settings.group == resistive_group))
        cars += "ev" in series.kwh
    if cars:
        warn(f"the car circuits of {cars} of {len(homes)} homes are no part of the profiles or the community")
    if not homes:
        raise InputError("the files hold no home with a grid channel and readings of an hour or less")
    if resistive_group is not None and not any(home.is_resistive for home in homes):
        raise InputError(f"--resistive-group: --sites puts none of these homes in group {resistive_group!r}")
    last_date = max(home.hours.dates[-1] for home in homes)
    known = [home for home in homes if not home.hours.hides_solar]
    kept = [
        home
        for home in known
        if "underlying" in home.hours.kwh and eligible_days(home.hours, "underlying", last_date).any()
    ]
    for count, cause in (
        (len(homes) - len(known), "unmetered solar hides their load"),
        (len(known) - len(kept), "no calendar month of theirs is 95% measured"),
    ):
        if count:
            warn(f"{count} of {len(homes)} homes are left out: {cause}")
    if not kept:
        raise InputError(
            "no home is left to learn from; give other files, or none to use the published profiles"
        )
    return kept


def hourly_or_finer(all_series: Iterable[SiteSeries]) -> Iterator[SiteSeries]:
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
    """With no sample, the profiles and shares are Heyfield's. ``place`` gives the seasons and the sun."""
    calendar = calendar_of(place)
    if any(calendar_of(home.hours.settings).southern != calendar.southern for home in sample):
        raise InputError("the homes and the community are not all in one hemisphere, so their months differ")
    loads = sub_loads.published_sub_loads(calendar, *site_location(place))
    if sample:
        loads = sub_loads.learned_sub_loads(sample, loads, options.drop_outliers, options.markov)
    mix = _mix(sample, loads, options)
    homes = options.homes or len(sample) or heyfield.TOWN_HOMES
    parts_kwh = {part: homes * kwh for part, kwh in households.mean_home_kwh(mix, loads).items()}
    feeder = feeders.feeder_of(measured) if measured else None
    community = Community(options, calendar, homes, loads, mix, parts_kwh, {}, feeder)
    solar = {estimate.way: estimate for estimate in _solar_estimates(community, sample)}
    if options.solar_from not in solar:
        raise InputError(f"--solar-from {options.solar_from} needs {_NEEDS[options.solar_from]}")
    if feeder is not None:
        solar = _compared(solar, feeder, community)
    community = replace(community, solar=solar)
    if sample:
        _warn_of_stand_ins(community)
    return community


def _mix(sample: Sequence[SampleHome], loads: SubLoads, options: CommunityOptions) -> Mix:
    base, shares = households.sample_mix(sample) if sample else households.published_mix(), options.shares
    if options.scale == "shares" and shares.occupancy is None:
        occupants = sum(household.occupants * share for household, share in base.items())
        shares = replace(
            shares, occupancy={round(occupants, 2) if sample else heyfield.TYPICAL_OCCUPANTS: 1.0}
        )
    # A sample's heater with no eligible month of its own never got a profile.
    unknown = {each.heater for each in base if each.heater and each.heater not in loads.hot_water}
    if unknown and shares.heaters is None:
        names = ", ".join(sorted(map(heater_name, unknown)))
        raise InputError(f"no {names} water heater has a month that is 95% measured; give --hot-water shares")
    return households.mix_with(base, shares)


def _solar_estimates(community: Community, sample: Sequence[SampleHome]) -> Iterator[SolarEstimate]:
    options, loads, homes = community.options, community.loads, community.homes
    system_kw = options.system_kw or loads.system_kw
    if community.feeder is not None:
        home_export = loads.export if loads.export is not None and not options.system_kw else None
        if home_export is None:
            home_export = np.maximum(system_kw * loads.solar_per_kw - community.load_kwh / homes, 0)
        if math.isfinite(
            capacity_kw := feeders.solar_kw_from_export(community.feeder, home_export, system_kw)
        ):
            basis = f"metered export, as from {capacity_kw / system_kw:,.1f} systems of {system_kw:.1f} kW"
            yield SolarEstimate("export", basis, capacity_kw)
    share = options.solar_share
    if share is None:
        with_solar = sum("solar" in home.hours.kwh for home in sample)
        share = with_solar / len(sample) if sample else heyfield.SOLAR_SHARE
    basis = f"{100 * share:.3g}% of the homes, with {system_kw:.1f} kW each"
    yield SolarEstimate("homes", basis, feeders.solar_kw_from_homes(homes, share, system_kw))
    if reference := options.reference or (None if sample else heyfield.REFERENCE_FEEDER):
        name = "a feeder" if options.reference else "Heyfield's feeder 18"
        basis = f"as on {name}, with {reference[1]:g} kW on {reference[0]:g} homes"
        yield SolarEstimate("reference", basis, feeders.solar_kw_from_reference(homes, *reference))


def _generation(loads: SubLoads, capacity_kw: float) -> Year:
    return capacity_kw * loads.solar_per_kw if capacity_kw else np.zeros_like(loads.underlying)


def _compared(
    solar: dict[str, SolarEstimate], feeder: MeasuredFeeder, community: Community
) -> dict[str, SolarEstimate]:
    estimates = [*solar.values(), SolarEstimate("none", "no solar is used on site", 0.0)]
    generated = [_generation(community.loads, each.capacity_kw)[feeder.places] for each in estimates]
    if feeder.solar_kwh is not None:
        estimates.append(SolarEstimate("metered", "the file's own solar channel", math.nan))
        generated.append(feeder.solar_kwh)
    compared = {}
    for estimate, solar_kwh in zip(estimates, generated, strict=True):
        gross_kwh = feeder.gross_kwh(solar_kwh)
        match = feeders.match_of(feeder, community.load_kwh, gross_kwh)
        compared[estimate.way] = replace(estimate, gross_kwh=gross_kwh, match=match)
    if not any(each.match and each.match.hours for each in compared.values()):
        raise InputError("--measured: it has no load above zero in a season that the profiles cover")
    return compared


def used_sub_loads(community: Community) -> list[str]:
    names = ["underlying", *sorted({household.heating for household in community.mix} - {"none"})]
    names += sorted({heater_name(household.heater) for household in community.mix if household.heater})
    return names + ["solar"] * any(each.capacity_kw > 0 for each in community.solar.values())


def _warn_of_stand_ins(community: Community) -> None:
    if borrowed := [name for name in used_sub_loads(community) if name not in community.loads.homes]:
        twice = "; any such load that the homes do have is counted twice" * (borrowed != ["solar"])
        warn(f"no home meters {', '.join(borrowed)}, so the published figures stand in{twice}")
    unknown = np.isnan(community.load_kwh).any(axis=(1, 2))
    if unknown.all():
        raise InputError("the homes' sub-loads have no season in common")
    if unknown.any():
        seasons = sorted(
            {community.calendar.season_of(month + 1) for month in np.flatnonzero(unknown).tolist()}
        )
        warn(f"the files do not cover {', '.join(seasons)}, which the results leave out")
