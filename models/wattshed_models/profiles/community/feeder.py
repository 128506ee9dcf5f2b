"""Compare a scaled-up load with a measured feeder, whose solar has first to be estimated."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wattshed_common.errors import InputError
from wattshed_models.core.local_time import LocalDay
from wattshed_models.core.series import rebin_kwh
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.profiles.community.sub_loads import Year


@dataclass(frozen=True, eq=False)
class MeasuredFeeder:
    """The sum of the measured sites, for each hour in which all of them were measured."""

    starts_s: np.ndarray
    #: Each hour's month, day type and clock hour: its place in a ``Year``.
    places: tuple[np.ndarray, np.ndarray, np.ndarray]
    #: Import less export, controlled load included, with any metered battery taken out.
    net_kwh: Floats
    #: The customers' summed exports if they were metered, or else only the feeder's reverse flow.
    export_kwh: Floats
    has_export_channel: bool
    solar_kwh: Floats | None

    def gross_kwh(self, solar_kwh: Floats | float) -> Floats:
        """Import plus the solar used on site, which is never less than nothing."""
        return self.net_kwh + np.maximum(solar_kwh, self.export_kwh)


@dataclass(frozen=True)
class Match:
    """Errors are estimated less measured, in per cent of the measured."""

    hours: int
    mape_percent: float
    #: Of each month's mean weekday and weekend day: what a typical profile can hope to match.
    mean_day_mape_percent: float
    energy_error_percent: float


def feeder_of(sites: Sequence[SiteSeries]) -> MeasuredFeeder:
    start_s, end_s = max(site.start_s for site in sites), min(site.end_s for site in sites)
    days: list[LocalDay] = sites[0].calendar.days_between(start_s, end_s)
    if not days:
        raise InputError("--measured: its sites are summed, but they have no hour in common")
    edges_s = np.concatenate([*(day.hour_edges_s[:-1] for day in days), [days[-1].end_s]])

    def summed(use: str) -> Floats | None:
        parts = [
            rebin_kwh(site.kwh[use], site.start_s, site.step_s, edges_s) for site in sites if use in site.kwh
        ]
        return np.sum(parts, axis=0) if parts else None

    grid_kwh, battery_kwh, export_kwh, solar_kwh = map(summed, ("grid", "battery", "export", "solar"))
    net_kwh = np.sum([kwh for kwh in (grid_kwh, battery_kwh) if kwh is not None], axis=0)
    known = np.isfinite(np.sum([kwh for kwh in (net_kwh, export_kwh, solar_kwh) if kwh is not None], axis=0))
    if not known.any():
        raise InputError("--measured: there is no hour in which all of its sites and channels were measured")
    hours = [day.hours for day in days]
    months = np.repeat([day.date.month - 1 for day in days], hours)
    day_types = np.repeat([int(not day.is_workday) for day in days], hours)
    return MeasuredFeeder(
        edges_s[:-1][known],
        (months[known], day_types[known], np.concatenate([day.clock_hours for day in days])[known]),
        net_kwh[known],
        (np.maximum(-net_kwh, 0) if export_kwh is None else export_kwh)[known],
        export_kwh is not None,
        None if solar_kwh is None else solar_kwh[known],
    )


def solar_kw_from_export(feeder: MeasuredFeeder, home_export: Year, system_kw: float) -> float:
    """The first way: as many typical systems as would export what was metered."""
    typical_kwh = home_export[feeder.places]
    known = np.isfinite(typical_kwh)
    if not feeder.has_export_channel or typical_kwh[known].sum() <= 0:
        return math.nan
    return float(feeder.export_kwh[known].sum() / typical_kwh[known].sum() * system_kw)


def solar_kw_from_homes(homes: float, solar_share: float, system_kw: float) -> float:
    """The second way: the share of homes seen to have solar, each with a typical system."""
    return homes * solar_share * system_kw


def solar_kw_from_reference(homes: float, reference_homes: float, reference_kw: float) -> float:
    """The third way: as much per home as on a feeder whose solar is known."""
    return homes * reference_kw / reference_homes


def mean_days(feeder: MeasuredFeeder, kwh: Floats) -> Year:
    known = np.isfinite(kwh)
    flat = np.ravel_multi_index(feeder.places, (12, 2, 24))[known]
    count, total = np.bincount(flat, minlength=576), np.bincount(flat, kwh[known], 576)
    return (total / np.where(count > 0, count, np.nan)).reshape(12, 2, 24)


def match_of(feeder: MeasuredFeeder, estimated: Year, measured_kwh: Floats) -> Match:
    """Over the hours that have a profile and a measured load above zero; an outage has no percentage."""
    estimated_kwh = estimated[feeder.places]
    counts = np.isfinite(estimated_kwh) & (measured_kwh > 0)
    if not counts.any():
        return Match(0, math.nan, math.nan, math.nan)
    measured = mean_days(feeder, np.where(counts, measured_kwh, np.nan))
    return Match(
        int(counts.sum()),
        100 * float(np.abs(estimated_kwh[counts] / measured_kwh[counts] - 1).mean()),
        100 * float(np.nanmean(np.abs(estimated / measured - 1))),
        100 * float(estimated_kwh[counts].sum() / measured_kwh[counts].sum() - 1),
    )
