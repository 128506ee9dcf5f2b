"""The sub-loads from which a household is built: underlying load, heating, hot water and solar.

The sub-loads come from the tables of the Heyfield report (Mohseni, Rutovitz, Smith and McCoy, 2023), or
from a sample of measured homes. *Underlying* load is everything but space heating, cooling and hot water. A
home's month is *eligible* if at least 95% of it was measured.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from wattshed_common.errors import InputError
from wattshed_common.messages.profiles import EndUse
from wattshed_models.core.local_time import HOUR_S, Calendar
from wattshed_models.core.nan_stats import column_moments
from wattshed_models.core.state import Floats
from wattshed_models.profiles import heyfield
from wattshed_models.profiles.groups import GroupDays, group_days
from wattshed_models.profiles.hours import SiteHours
from wattshed_models.profiles.markov import SwitchChain, fit_chain
from wattshed_models.solar.clear_sky import beam_on_roof

#: A year of mean days: kWh by calendar month, day type (weekday, then weekend) and clock hour. It is NaN
#: where it is unknown.
Year = Floats
YEAR_SHAPE = (12, 2, 24)
#: A water heater's type and tariff. The type is ``unknown`` if its channel did not show it.
Heater = tuple[str, str]
#: A switched load (HVAC or hot water) has a Markov chain that models it as turning on and off. This says how
#: the chain is used. ``printed`` multiplies the mean load by the probability of being on, as the report does,
#: and so loses energy. ``keep-energy`` leaves the mean as it is.
Markov = Literal["keep-energy", "printed"]

#: The year whose weekends and holidays weight the mean days. It is not a leap year.
_REFERENCE_YEAR = 2023
_SUN_SAMPLES_PER_HOUR = 4
#: An array of unknown size is rated from its peak hour, which we assume to be this share of its rating.
_PEAK_SHARE_OF_RATING = 0.8
#: The peak hour is taken at this quantile, so that a few bad readings do not set it.
_PEAK_QUANTILE = 0.999
#: For each month from January, its three-month season, counted from December.
_SEASON_OF_MONTH = np.arange(1, 13) % 12 // 3


@dataclass(frozen=True, eq=False)
class SampleHome:
    """A measured home, with what is known of its heating."""

    hours: SiteHours
    #: The water heater's type and tariff, or ``None`` if the home has no water-heater channel.
    heater: Heater | None = None
    #: Whether its only space heating is resistive heaters, which have no circuit of their own.
    is_resistive: bool = False


@dataclass(eq=False)
class SubLoads:
    """The mean of each sub-load, in one home that has it."""

    underlying: Year
    hvac: Year
    #: Water heating per occupant, for each type of heater and tariff.
    hot_water: dict[Heater, Year]
    #: Generation per rated kW.
    solar_per_kw: Year
    #: The rating of a typical solar system.
    system_kw: float = heyfield.SOLAR_SYSTEM_KW
    #: The export of a home with solar, if it was measured.
    export: Year | None = None
    #: The underlying load of the homes with resistive heating, less that of the others. It may be negative.
    resistive: Year | None = None
    #: For each sub-load that comes from the sample, by name, the number of homes that it averages.
    homes: dict[str, int] = field(default_factory=dict)
    #: The on/off chains of the switched loads, by the sub-load's name and the season.
    chains: dict[tuple[str, str], SwitchChain] = field(default_factory=dict)


def heater_name(heater: Heater) -> str:
    """The name that flags and files use, such as ``element:night``."""
    return ":".join(heater)


def days_by_month(calendar: Calendar) -> Floats:
    """The number of days of each month and day type in a 365-day year, for weighting a ``Year``."""
    days = np.zeros((12, 2))
    for offset in range(365):
        day = calendar.day_on(dt.date(_REFERENCE_YEAR, 1, 1) + dt.timedelta(days=offset))
        days[day.date.month - 1, int(not day.is_workday)] += 1
    return days


def published_sub_loads(calendar: Calendar, latitude: float, longitude: float) -> SubLoads:
    """The Heyfield tables, with the seasons of the calendar's hemisphere.

    The report has no solar table. Clear days at the given position are scaled to its annual yield instead.
    """
    months = range(1, 13)
    seasons = [calendar.season_of(month) for month in months]
    solar = _same_on_all_days([_clear_day_shape(calendar, month, latitude, longitude) for month in months])
    annual_total = (days_by_month(calendar) * solar.sum(axis=2)).sum()
    solar *= heyfield.SOLAR_KWH_PER_KW_YEAR / annual_total
    return SubLoads(
        underlying=_same_on_all_days([heyfield.underlying_kwh(season) for season in seasons]),
        hvac=_same_on_all_days([heyfield.hvac_kwh(season) for season in seasons]),
        hot_water={
            (heater, rate): _same_on_all_days(
                [heyfield.hot_water_kwh(season, heater, rate) for season in seasons]
            )
            for heater, rate in heyfield.HEATERS
        },
        solar_per_kw=solar,
    )


def learned_sub_loads(
    sample: Sequence[SampleHome], published: SubLoads, drop_outliers: bool, markov: Markov
) -> SubLoads:
    """The sub-loads of a sample's eligible months. Any that no home meters is taken from ``published``."""
    loads = SubLoads(
        underlying=published.underlying,
        hvac=published.hvac,
        hot_water=dict(published.hot_water),
        solar_per_kw=published.solar_per_kw,
    )

    def learn(name: str, use: EndUse, homes: Sequence[SampleHome]) -> Year | None:
        """The homes' mean for one end use. Their number, and any chains, are recorded under ``name``."""
        days = group_days([home.hours for home in homes], use)
        if days is None:
            return None
        loads.homes[name] = len(np.unique(days.sites))
        kwh = days.usual_kwh if drop_outliers else days.kwh
        if use in ("hvac", "hot_water"):
            kwh = kwh.astype(np.float64)
            for season, rows in days.by_season():
                chain = fit_chain(kwh[rows], _follows_previous_row(days, rows))
                loads.chains[name, season] = chain
                if markov == "printed":
                    kwh[rows] *= chain.on_chance
        return _mean_year(days.dates, days.is_workday, kwh)

    underlying = learn(
        "underlying", use="underlying", homes=[home for home in sample if not home.is_resistive]
    )
    if underlying is None:
        raise InputError(
            "no home has a calendar month that is 95% measured, leaving aside any with unmetered solar or "
            "resistive heating; give longer files, or none to use the published profiles"
        )
    loads.underlying = underlying

    with_resistive = learn(
        "resistive", use="underlying", homes=[home for home in sample if home.is_resistive]
    )
    if with_resistive is not None:
        loads.resistive = with_resistive - underlying

    hvac = learn("hvac", use="hvac", homes=sample)
    if hvac is not None:
        loads.hvac = hvac

    for heater in sorted({home.heater for home in sample if home.heater}):
        owners = [home for home in sample if home.heater == heater]
        hot_water = learn(heater_name(heater), use="hot_water", homes=owners)
        if hot_water is not None:
            loads.hot_water[heater] = hot_water

    solar = learn("solar", use="solar", homes=sample)
    if solar is not None:
        _set_solar(loads, solar, sites=[home.hours for home in sample if "solar" in home.hours.kwh])
    return loads


def _same_on_all_days(by_month: Sequence[Floats]) -> Year:
    return np.stack([by_month, by_month], axis=1)


def _clear_day_shape(calendar: Calendar, month: int, latitude: float, longitude: float) -> Floats:
    """The relative sunlight on a roof in each clock hour, on a clear day in the middle of a month."""
    day = calendar.day_on(dt.date(_REFERENCE_YEAR, month, 15))
    samples = np.arange(_SUN_SAMPLES_PER_HOUR * day.hours)
    times_s = day.start_s + (samples + 0.5) * HOUR_S / _SUN_SAMPLES_PER_HOUR
    clock_hours = np.repeat(day.clock_hours, _SUN_SAMPLES_PER_HOUR)
    beam = beam_on_roof(times_s, latitude, longitude)
    return np.bincount(clock_hours, weights=beam, minlength=24).astype(np.float64)


def _set_solar(loads: SubLoads, solar: Year, sites: Sequence[SiteHours]) -> None:
    """Set the system size, generation and export from the sites with solar, whose mean is ``solar``."""
    sizes_kw = [_array_kw(site) for site in sites]
    if np.nanmean(solar) <= 0 or min(sizes_kw) <= 0:
        site = sites[int(np.argmin(sizes_kw))].settings.site
        raise InputError(f"site {site}: its solar generates nothing; correct its role or sign in --sites")
    loads.system_kw = float(np.mean(sizes_kw))
    loads.solar_per_kw = solar / loads.system_kw
    loads.export = _mean_year(
        dates=np.concatenate([site.dates for site in sites]),
        is_workday=np.concatenate([site.is_workday for site in sites]),
        kwh=np.concatenate([np.maximum(-site.grid_kwh, 0) for site in sites]),
    )


def _array_kw(site: SiteHours) -> float:
    """The array's rating from the site's settings, or else as estimated from its peak generation."""
    if site.settings.solar:
        return site.settings.solar.capacity_kw
    return float(np.nanquantile(site.kwh["solar"], _PEAK_QUANTILE)) / _PEAK_SHARE_OF_RATING


def _follows_previous_row(days: GroupDays, rows: np.ndarray) -> np.ndarray:
    """Among the selected rows, mark each that is the same site's next day after the row before it."""
    is_next_day = np.diff(days.dates[rows].astype(int)) == 1
    is_same_site = np.diff(days.sites[rows]) == 0
    return np.append(False, is_next_day & is_same_site)


def _mean_year(dates: np.ndarray, is_workday: np.ndarray, kwh: Floats) -> Year:
    """Average a table of day by clock hour into a ``Year``.

    Where a month and day type lacks some clock hour, the season's days of that type are used instead, and
    failing that, all the season's days.
    """
    months = dates.astype("datetime64[M]").astype(int) % 12
    year = np.full(YEAR_SHAPE, np.nan)
    for month, day_type in np.ndindex(12, 2):
        is_of_type = is_workday if day_type == 0 else ~is_workday
        in_season = _SEASON_OF_MONTH[months] == _SEASON_OF_MONTH[month]
        for rows in (is_of_type & (months == month), is_of_type & in_season, in_season):
            moments = column_moments(kwh[rows].astype(np.float64))
            if moments.known_count.all():
                year[month, day_type] = moments.mean
                break
    return year
