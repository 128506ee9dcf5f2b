"""Exact load profiles of a group of sites, by the method of Mohseni, Rutovitz, Smith and McCoy (2023).

A site's month counts if at least 95% of it was measured. A value is then an outlier if it is more than three
standard deviations above the mean for its group, month and clock hour. Unlike the report, we also leave
out the load of any site that has unmetered solar.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wattshed_common.messages.profiles import EndUse
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.nan_stats import column_moments, column_quantiles, known_count
from wattshed_models.core.state import Floats
from wattshed_models.profiles.hours import SiteHours, with_known_load
from wattshed_models.profiles.rules import ELIGIBLE_COVERAGE, without_outliers

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class DayProfile:
    """Statistics in kWh for each of the 24 clock hours, without outliers. They are NaN if the count is 0."""

    #: The number of sites that contribute to the profile.
    sites: int
    count: NDArray[np.intp]
    mean: Floats
    deviation: Floats
    p10: Floats
    p50: Floats
    p90: Floats
    #: The number of values that were left out.
    outliers: NDArray[np.intp]
    #: Most outliers are real consumption, so only this mean adds up to the measured energy.
    mean_with_outliers: Floats


@dataclass(frozen=True, eq=False)
class GroupDays:
    """One end use of a group. Every array has a row for each day of each site."""

    #: The site of each row, numbered from 0.
    sites: NDArray[np.intp]
    dates: NDArray[np.datetime64]
    #: Indices into ``SEASONS``.
    seasons: NDArray[np.intp]
    is_workday: Mask
    #: The energy of each row's day, with a column for each clock hour.
    kwh: Floats
    #: ``kwh`` with NaN in place of the outliers.
    usual_kwh: Floats

    def profile(self, rows: Mask | slice = slice(None)) -> DayProfile:
        """The profile of the selected rows, or of all of them."""
        kwh = self.usual_kwh[rows].astype(np.float64)
        count, mean, deviation = column_moments(kwh)
        mean[count == 0] = np.nan
        deviation[count == 0] = np.nan
        p10, p50, p90 = column_quantiles(kwh, count) if len(kwh) else np.full((3, 24), np.nan)
        with_outliers = column_moments(self.kwh[rows].astype(np.float64))
        return DayProfile(
            sites=int(np.count_nonzero(np.bincount(self.sites[rows]))),
            count=count,
            mean=mean,
            deviation=deviation,
            p10=p10,
            p50=p50,
            p90=p90,
            outliers=with_outliers.known_count - count,
            mean_with_outliers=np.where(with_outliers.known_count > 0, with_outliers.mean, np.nan),
        )

    def by_month(self) -> Iterator[tuple[str, Mask]]:
        """Each month that has rows, such as ``2024-05``, with the mask of those rows."""
        months = self.dates.astype("datetime64[M]")
        for month in np.unique(months):
            yield str(month), months == month

    def by_season(self) -> Iterator[tuple[str, Mask]]:
        """Each season that has rows, with the mask of those rows."""
        for season in np.unique(self.seasons):
            yield SEASONS[season], self.seasons == season

    def by_day_type(self, rows: Mask) -> Iterator[tuple[str, Mask]]:
        """Each day type that occurs among the given rows, with the mask of its rows."""
        for day_type, is_of_type in (("weekday", self.is_workday), ("weekend", ~self.is_workday)):
            selected = rows & is_of_type
            if selected.any():
                yield day_type, selected


def group_days(sites: Sequence[SiteHours], use: EndUse, eligible_only: bool = True) -> GroupDays | None:
    """Collect the days of one end use from one or more sites, or return ``None`` if there are none.

    With ``eligible_only``, a site's month must be at least 95% measured, and the gross and underlying load
    of a site with unmetered solar are left out. Otherwise every day with a reading counts.
    """
    metered = [site for site in sites if use in site.kwh]
    if eligible_only and use in ("gross", "underlying"):
        metered = with_known_load(metered)
    if not metered:
        return None
    if eligible_only:
        last_date = max(site.dates[-1] for site in sites)
        selections = [(site, eligible_days(site, use, last_date)) for site in metered]
    else:
        selections = [(site, known_count(site.kwh[use], axis=1) > 0) for site in metered]

    kwh = np.concatenate([site.kwh[use][rows] for site, rows in selections])
    if not len(kwh):
        return None
    days = GroupDays(
        sites=np.repeat(np.arange(len(selections)), [rows.sum() for _, rows in selections]),
        dates=np.concatenate([site.dates[rows] for site, rows in selections]),
        seasons=np.concatenate([site.seasons[rows] for site, rows in selections]),
        is_workday=np.concatenate([site.is_workday[rows] for site, rows in selections]),
        kwh=kwh,
        usual_kwh=kwh.copy(),
    )
    for _, rows in days.by_month():
        days.usual_kwh[rows] = without_outliers(kwh[rows].astype(np.float64))
    return days


def eligible_days(site: SiteHours, use: EndUse, last_date: np.datetime64) -> Mask:
    """Mark the days of the months that were 95% measured. The last month counts up to ``last_date``."""
    months, month_of_day = np.unique(site.months, return_inverse=True)
    month_starts = months.astype("datetime64[D]")
    month_ends = np.minimum((months + 1).astype("datetime64[D]"), last_date + 1)
    month_hours = 24 * (month_ends - month_starts).astype(int)
    measured_hours = np.bincount(month_of_day, weights=np.isfinite(site.kwh[use]).sum(axis=1))
    return (measured_hours >= ELIGIBLE_COVERAGE * month_hours)[month_of_day]
