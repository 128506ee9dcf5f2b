"""Compare a community's estimated load with a measured feeder.

A feeder's meters do not see the solar that is used on site, so the installed solar must be estimated before
its gross load is known. The Heyfield report (Mohseni, Rutovitz, Smith and McCoy, 2023) gives three ways,
and each has a function here.

A ``Year`` is an array of mean days: kWh by month, day type and clock hour.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattshed_common.errors import InputError
from wattshed_models.core.nan_stats import known_mean_by_group
from wattshed_models.core.series import rebin_kwh
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.profiles.community.sub_loads import YEAR_SHAPE, Year


class YearIndex(NamedTuple):
    """The position of each of a series of hours in a ``Year``, which this tuple can index."""

    month: np.ndarray
    day_type: np.ndarray
    clock_hour: np.ndarray


@dataclass(frozen=True, eq=False)
class MeasuredFeeder:
    """The sum of a feeder's measured sites, in kWh, for each hour in which all of them were measured."""

    starts_s: np.ndarray
    #: The month, day type and clock hour of each hour.
    places: YearIndex
    #: Import less export. It includes controlled load, and the effect of any metered battery is removed.
    net_kwh: Floats
    #: The sum of the customers' exports if they were metered, and otherwise the feeder's reverse flow.
    export_kwh: Floats
    has_export_channel: bool
    #: The metered generation, if there is any.
    solar_kwh: Floats | None

    def gross_kwh(self, solar_kwh: Floats | float) -> Floats:
        """The gross load, given an estimate of generation. Generation is taken to be at least the export."""
        return self.net_kwh + np.maximum(solar_kwh, self.export_kwh)


@dataclass(frozen=True)
class FeederComparison:
    """How well an estimated load matches a measured one, in per cent of the measured."""

    #: The number of hours compared.
    hours: int
    #: The mean absolute percentage error (MAPE) of those hours.
    mape_percent: float
    #: The MAPE of each month's mean weekday and mean weekend day, which is what a profile represents.
    mean_day_mape_percent: float
    #: The error in total energy, which is positive if the estimate is too high.
    energy_error_percent: float


def feeder_of(sites: Sequence[SiteSeries]) -> MeasuredFeeder:
    """Sum the sites by the hour, in the first site's time zone."""
    start_s = max(site.start_s for site in sites)
    end_s = min(site.end_s for site in sites)
    days = sites[0].calendar.days_between(start_s, end_s)
    if not days:
        raise InputError("--measured: its sites are summed, but they have no hour in common")
    starts_s = np.concatenate([day.hour_edges_s[:-1] for day in days])
    edges_s = np.append(starts_s, days[-1].end_s)

    def total_kwh(use: str) -> Floats | None:
        metered = [site for site in sites if use in site.kwh]
        if not metered:
            return None
        return np.sum(
            [rebin_kwh(site.kwh[use], site.start_s, site.step_s, edges_s) for site in metered], axis=0
        )

    net_kwh = _sum_present(total_kwh("grid"), total_kwh("battery"))
    metered_export_kwh = total_kwh("export")
    solar_kwh = total_kwh("solar")
    is_measured = np.isfinite(_sum_present(net_kwh, metered_export_kwh, solar_kwh))
    if not is_measured.any():
        raise InputError("--measured: there is no hour in which all of its sites and channels were measured")

    export_kwh = np.maximum(-net_kwh, 0) if metered_export_kwh is None else metered_export_kwh
    day_hours = [day.hours for day in days]
    return MeasuredFeeder(
        starts_s=starts_s[is_measured],
        places=YearIndex(
            month=np.repeat([day.date.month - 1 for day in days], day_hours)[is_measured],
            day_type=np.repeat([int(not day.is_workday) for day in days], day_hours)[is_measured],
            clock_hour=np.concatenate([day.clock_hours for day in days])[is_measured],
        ),
        net_kwh=net_kwh[is_measured],
        export_kwh=export_kwh[is_measured],
        has_export_channel=metered_export_kwh is not None,
        solar_kwh=None if solar_kwh is None else solar_kwh[is_measured],
    )


def solar_kw_from_export(feeder: MeasuredFeeder, home_export: Year, system_kw: float) -> float:
    """Installed solar, as the number of typical systems that would give the metered export.

    ``home_export`` is the export of one home with a system of ``system_kw``. The result is NaN if export
    was not metered, or if such a home exports nothing.
    """
    typical_kwh = home_export[feeder.places]
    is_known = np.isfinite(typical_kwh)
    if not feeder.has_export_channel or typical_kwh[is_known].sum() <= 0:
        return math.nan
    system_count = feeder.export_kwh[is_known].sum() / typical_kwh[is_known].sum()
    return float(system_count * system_kw)


def solar_kw_from_homes(homes: float, solar_share: float, system_kw: float) -> float:
    """Installed solar, from the share of homes that have it and the size of a typical system."""
    return homes * solar_share * system_kw


def solar_kw_from_reference(homes: float, reference_homes: float, reference_kw: float) -> float:
    """Installed solar, at the same kW per home as on another feeder whose solar is known."""
    return homes * reference_kw / reference_homes


def mean_days(feeder: MeasuredFeeder, kwh: Floats) -> Year:
    """The mean day of each month and day type, from a value for each of the feeder's hours."""
    cells = np.ravel_multi_index(feeder.places, YEAR_SHAPE)
    return known_mean_by_group(kwh, cells, group_count=math.prod(YEAR_SHAPE)).reshape(YEAR_SHAPE)


def compare_with_feeder(feeder: MeasuredFeeder, estimated: Year, measured_kwh: Floats) -> FeederComparison:
    """Compare the hours that have an estimate and, since errors are relative, a measured load above zero."""
    estimated_kwh = estimated[feeder.places]
    is_compared = np.isfinite(estimated_kwh) & (measured_kwh > 0)
    if not is_compared.any():
        return FeederComparison(
            hours=0, mape_percent=math.nan, mean_day_mape_percent=math.nan, energy_error_percent=math.nan
        )
    hourly_errors = estimated_kwh[is_compared] / measured_kwh[is_compared] - 1
    mean_day_errors = estimated / mean_days(feeder, np.where(is_compared, measured_kwh, np.nan)) - 1
    energy_error = estimated_kwh[is_compared].sum() / measured_kwh[is_compared].sum() - 1
    return FeederComparison(
        hours=int(is_compared.sum()),
        mape_percent=100 * float(np.abs(hourly_errors).mean()),
        mean_day_mape_percent=100 * float(np.nanmean(np.abs(mean_day_errors))),
        energy_error_percent=100 * float(energy_error),
    )


def _sum_present(*series_kwh: Floats | None) -> Floats:
    return np.sum([kwh for kwh in series_kwh if kwh is not None], axis=0)
