"""The sub-loads that a household is built from: the published ones, or those of a sample of homes.

Each is a ``Year``: kWh by calendar month, day type (weekday first) and clock hour, NaN if unknown.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from wattshed_common.errors import InputError
from wattshed_common.messages.profiles import EndUse
from wattshed_models.core.local_time import HOUR_S, Calendar
from wattshed_models.core.state import Floats
from wattshed_models.profiles import heyfield
from wattshed_models.profiles.groups import GroupDays, group_days
from wattshed_models.profiles.hours import SiteHours
from wattshed_models.profiles.markov import SwitchChain, fit_chain
from wattshed_models.profiles.monthly import column_moments
from wattshed_models.solar.clear_sky import beam_on_roof

Year = Floats
#: A water heater's type and rate. The type is ``unknown`` where its channel did not show it.
Heater = tuple[str, str]
#: ``printed`` multiplies each switched load by its chance of being on, and so loses energy.
Markov = Literal["keep-energy", "printed"]

#: The highest hour of a rooftop array, over its rating.
_PEAK_SHARE_OF_RATING = 0.8
_SEASON_OF_MONTH = np.arange(1, 13) % 12 // 3


@dataclass(frozen=True, eq=False)
class SampleHome:
    hours: SiteHours
    #: ``None`` without a hot-water channel.
    heater: Heater | None = None
    #: Heated only by resistive heaters, which have no circuit of their own.
    is_resistive: bool = False


@dataclass(eq=False)
class SubLoads:
    underlying: Year
    hvac: Year
    #: Per occupant.
    hot_water: dict[Heater, Year]
    solar_per_kw: Year
    system_kw: float = heyfield.SOLAR_SYSTEM_KW
    #: What a home with solar exports, where it was measured.
    export: Year | None = None
    #: Homes with only resistive heating, less the others. Signed.
    resistive: Year | None = None
    #: For each sub-load that comes from the sample, by name, the number of homes behind it.
    homes: dict[str, int] = field(default_factory=dict)
    #: By the sub-load's name and the season.
    chains: dict[tuple[str, str], SwitchChain] = field(default_factory=dict)


def heater_name(heater: Heater) -> str:
    return ":".join(heater)


def days_by_month(calendar: Calendar) -> Floats:
    """Days of each month and day type in a common year, by which a ``Year`` is weighted."""
    days = np.zeros((12, 2))
    for offset in range(365):
        day = calendar.day_on(dt.date(2023, 1, 1) + dt.timedelta(days=offset))
        days[day.date.month - 1, int(not day.is_workday)] += 1
    return days


def published_sub_loads(calendar: Calendar, latitude: float, longitude: float) -> SubLoads:
    seasons = [calendar.season_of(month) for month in range(1, 13)]

    def year(by_month: Sequence[Floats]) -> Year:
        return np.stack([by_month, by_month], axis=1)

    solar = year([_clear_day(calendar, month, latitude, longitude) for month in range(1, 13)])
    solar *= heyfield.SOLAR_KWH_PER_KW_YEAR / (days_by_month(calendar) * solar.sum(axis=2)).sum()
    return SubLoads(
        year([heyfield.underlying_kwh(season) for season in seasons]),
        year([heyfield.hvac_kwh(season) for season in seasons]),
        {kind: year([heyfield.hot_water_kwh(each, *kind) for each in seasons]) for kind in heyfield.HEATERS},
        solar,
    )


def _clear_day(calendar: Calendar, month: int, latitude: float, longitude: float) -> Floats:
    """The shape of the light on a roof that faces the equator, by clock hour."""
    day = calendar.day_on(dt.date(2023, month, 15))
    times_s = day.start_s + (np.arange(4 * day.hours) + 0.5) * HOUR_S / 4
    light = beam_on_roof(times_s, latitude, longitude)
    return np.bincount(np.repeat(day.clock_hours, 4), light, 24).astype(np.float64)


def learned_sub_loads(
    sample: Sequence[SampleHome], published: SubLoads, drop_outliers: bool, markov: Markov
) -> SubLoads:
    """The sample's sub-loads, with the published ones for those that no home in it meters."""
    loads = SubLoads(published.underlying, published.hvac, dict(published.hot_water), published.solar_per_kw)

    def learn(name: str, use: EndUse, homes: Sequence[SampleHome]) -> Year | None:
        if (days := group_days([home.hours for home in homes], use)) is None:
            return None
        loads.homes[name] = len(np.unique(days.sites))
        kwh = days.usual_kwh if drop_outliers else days.kwh
        if use in ("hvac", "hot_water"):
            kwh = kwh.astype(np.float64)
            for season, rows in days.by_season():
                chain = loads.chains[name, season] = fit_chain(kwh[rows], _follows(days, rows))
                kwh[rows] *= chain.on_chance if markov == "printed" else 1.0
        return _mean_year(days.dates, days.is_workday, kwh)

    underlying = learn("underlying", "underlying", [home for home in sample if not home.is_resistive])
    if underlying is None:
        raise InputError(
            "no home has a calendar month that is 95% measured, leaving aside any with unmetered solar or "
            "resistive heating; give longer files, or none to use the published profiles"
        )
    loads.underlying = underlying
    if (heated := learn("resistive", "underlying", [h for h in sample if h.is_resistive])) is not None:
        loads.resistive = heated - underlying
    if (hvac := learn("hvac", "hvac", sample)) is not None:
        loads.hvac = hvac
    for heater in sorted({home.heater for home in sample if home.heater}):
        owners = [home for home in sample if home.heater == heater]
        if (water := learn(heater_name(heater), "hot_water", owners)) is not None:
            loads.hot_water[heater] = water
    if (solar := learn("solar", "solar", sample)) is not None:
        _add_solar(loads, solar, [home.hours for home in sample if "solar" in home.hours.kwh])
    return loads


def _add_solar(loads: SubLoads, solar: Year, sites: Sequence[SiteHours]) -> None:
    sizes_kw = [
        site.settings.solar.capacity_kw
        if site.settings.solar
        else float(np.nanquantile(site.kwh["solar"], 0.999)) / _PEAK_SHARE_OF_RATING
        for site in sites
    ]
    if np.nanmean(solar) <= 0 or min(sizes_kw) <= 0:
        site = sites[int(np.argmin(sizes_kw))].settings.site
        raise InputError(f"site {site}: its solar generates nothing; correct its role or sign in --sites")
    loads.system_kw = float(np.mean(sizes_kw))
    loads.solar_per_kw = solar / loads.system_kw
    parts = [(site.dates, site.is_workday, np.maximum(-site.grid_kwh, 0)) for site in sites]
    loads.export = _mean_year(*map(np.concatenate, zip(*parts, strict=True)))


def _follows(days: GroupDays, rows: np.ndarray) -> np.ndarray:
    return np.append(False, (np.diff(days.dates[rows].astype(int)) == 1) & (np.diff(days.sites[rows]) == 0))


def _mean_year(dates: np.ndarray, is_workday: np.ndarray, kwh: Floats) -> Year:
    """A month or day type with no readings takes those of its season."""
    months = dates.astype("datetime64[M]").astype(int) % 12
    year = np.full((12, 2, 24), np.nan)
    for month, day_type in np.ndindex(12, 2):
        is_alike = is_workday != bool(day_type)
        in_season = _SEASON_OF_MONTH[months] == _SEASON_OF_MONTH[month]
        for rows in (is_alike & (months == month), is_alike & in_season, in_season):
            count, mean, _ = column_moments(kwh[rows].astype(np.float64))
            if count.all():
                year[month, day_type] = mean
                break
    return year
