"""Exact profiles of a group of sites, as Mohseni, Rutovitz, Smith and McCoy (2023) derive them.

A site's month counts if 95% of it was measured. Then a value over the mean plus three deviations
of its group, month and clock hour is an outlier. Unlike the report, we also leave out the load
of a site with unmetered solar.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wattshed_common.messages.profiles import EndUse
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.state import Floats
from wattshed_models.profiles.hours import SiteHours, with_known_load
from wattshed_models.profiles.monthly import (
    ELIGIBLE_COVERAGE,
    column_moments,
    column_quantiles,
    without_outliers,
)

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class DayProfile:
    """24 values by clock hour, in kWh; NaN where the count is 0."""

    sites: int
    count: NDArray[np.intp]
    mean: Floats
    deviation: Floats
    p10: Floats
    p50: Floats
    p90: Floats
    outliers: NDArray[np.intp]
    #: Most outliers are real use, so this is the mean that adds up to the energy.
    mean_with_outliers: Floats


@dataclass(frozen=True, eq=False)
class GroupDays:
    """One end use, with a row for each site and day."""

    sites: NDArray[np.intp]
    dates: NDArray[np.datetime64]
    seasons: NDArray[np.intp]
    is_workday: Mask
    kwh: Floats
    #: NaN in place of the outliers.
    usual_kwh: Floats

    def profile(self, rows: Mask | slice = slice(None)) -> DayProfile:
        kwh = self.usual_kwh[rows].astype(np.float64)
        count, mean, deviation = column_moments(kwh)
        all_count, all_mean, _ = column_moments(self.kwh[rows].astype(np.float64))
        mean[count == 0] = deviation[count == 0] = all_mean[all_count == 0] = np.nan
        p10, p50, p90 = column_quantiles(kwh, count) if len(kwh) else (mean, mean, mean)
        sites = np.count_nonzero(np.bincount(self.sites[rows]))
        return DayProfile(int(sites), count, mean, deviation, p10, p50, p90, all_count - count, all_mean)

    def by_month(self) -> Iterator[tuple[str, Mask]]:
        months = self.dates.astype("datetime64[M]")
        return ((str(month), months == month) for month in np.unique(months))

    def by_season(self) -> Iterator[tuple[str, Mask]]:
        return ((SEASONS[season], self.seasons == season) for season in np.unique(self.seasons))

    def by_day_type(self, rows: Mask) -> Iterator[tuple[str, Mask]]:
        for day_type, alike in (("weekday", rows & self.is_workday), ("weekend", rows & ~self.is_workday)):
            if alike.any():
                yield day_type, alike


def group_days(sites: Sequence[SiteHours], use: EndUse, eligible_only: bool = True) -> GroupDays | None:
    """The days that count, or ``None`` if there are none. One site is a group too."""
    metered = [site for site in sites if use in site.kwh]
    if eligible_only and use in ("gross", "underlying"):
        metered = with_known_load(metered)
    if not metered:
        return None
    last_date = max(site.dates[-1] for site in sites)
    kept = [
        eligible_days(site, use, last_date) if eligible_only else ~np.isnan(site.kwh[use]).all(axis=1)
        for site in metered
    ]
    parts = [
        (np.full(rows.sum(), number), site.dates[rows], site.seasons[rows], site.is_workday[rows])
        for number, (site, rows) in enumerate(zip(metered, kept, strict=True))
    ]
    numbers, dates, seasons, is_workday = map(np.concatenate, zip(*parts, strict=True))
    if not len(dates):
        return None
    kwh = np.concatenate([site.kwh[use][rows] for site, rows in zip(metered, kept, strict=True)])
    days = GroupDays(numbers, dates, seasons, is_workday, kwh, kwh.copy())
    for _, rows in days.by_month():
        days.usual_kwh[rows] = without_outliers(kwh[rows].astype(np.float64))
    return days


def eligible_days(site: SiteHours, use: EndUse, last_date: np.datetime64) -> Mask:
    """The days of months that were 95% measured. The month of ``last_date`` is judged up to it."""
    months, places = np.unique(site.months, return_inverse=True)
    ends = np.minimum((months + 1).astype("datetime64[D]"), last_date + 1)
    hours = 24 * (ends - months.astype("datetime64[D]")).astype(int)
    measured = np.bincount(places, np.isfinite(site.kwh[use]).sum(axis=1))
    return (measured >= ELIGIBLE_COVERAGE * hours)[places]
