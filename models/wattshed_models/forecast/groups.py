"""Combine site forecasts into a group's forecast, through sums that add across sites and partitions.

Means can be added, but quantiles cannot. So each site's forecast error is split into a common part,
which is fully correlated between sites, and an independent part::

    group variance = (sum of common deviations) ** 2 + sum of independent variances

Errors in solar are mostly common, because the same cloud covers many arrays. A *partition* is the subset of
sites that one engine instance handles, and p10, p50 and p90 are the 10th, 50th and 90th percentiles.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from wattshed_common.messages.forecasts import Bands, Forecast
from wattshed_common.messages.status import GroupForecast
from wattshed_models.core.local_time import HOUR_S

#: A forecast that reaches less far ahead than this is stale, and is left out of its group.
_MIN_HORIZON_HOURS = 24
#: The 90th percentile of the standard normal distribution.
_Z90 = 1.2816
#: The share of a site's error variance that is common to all sites, for its load and for its solar.
#: Both are our own figures, and that for solar is assumed: see ``docs/forecasts.md``.
_COMMON_LOAD_SHARE = 0.02
_COMMON_SOLAR_SHARE = 0.7
#: A table for interpolation. The first row is the independent share of the group's variance, and the others
#: are each quantile's distance from the mean, in standard deviations. A small group has a high independent
#: share, and its rare large loads put the mean above the median. The figures were measured on the homes to
#: which the forecaster's neural network was fitted.
_INDEPENDENT_SHARES = (0.3, 0.82, 0.905, 0.955, 0.98)
_P10_OFFSETS = (-1.2, -1.35, -1.35, -1.19, -1.04)
_P50_OFFSETS = (-0.12, -0.15, -0.22, -0.38, -0.5)
_P90_OFFSETS = (1.36, 1.55, 1.62, 1.66, 1.55)
#: Prevents a division by zero in an hour whose forecast has no spread.
_MIN_VARIANCE_KWH2 = 1e-12
#: The fields of ``GroupForecast`` that are sums. Every array of sums here has its rows in this order.
_SUMMED_FIELDS = ("grid_kwh", "load_kwh", "solar_kwh", "deviation_kwh", "variance_kwh2")


class ForecastContribution(NamedTuple):
    """What one site's forecast adds to its group's sums."""

    start_s: int
    #: A column for each hour. The rows are the mean grid import, load and solar, the common deviation
    #: and the independent variance.
    rows: np.ndarray


def contribution_of(forecast: Forecast) -> ForecastContribution:
    """A site's share of the sums. A caller can keep it, to sum the same forecast hour after hour."""
    grid = forecast.grid
    p10_kwh, p90_kwh = np.array(grid.p10), np.array(grid.p90)
    if forecast.solar:
        solar_kwh = np.array(forecast.solar.mean)
        solar_band_kwh = np.subtract(forecast.solar.p90, forecast.solar.p10)
    else:
        solar_kwh = np.zeros(len(grid.mean))
        solar_band_kwh = np.maximum(-p10_kwh, 0.0)  # Unmetered solar shows only as export.

    variance = _variance_of_band(p90_kwh - p10_kwh)
    solar_variance = np.minimum(_variance_of_band(solar_band_kwh), variance)
    common_variance = _COMMON_LOAD_SHARE * (variance - solar_variance) + _COMMON_SOLAR_SHARE * solar_variance
    rows = [grid.mean, forecast.load.mean, solar_kwh, np.sqrt(common_variance), variance - common_variance]
    return ForecastContribution(forecast.start_s, np.array(rows))


def sum_forecasts(
    forecasts: Iterable[Forecast], partition: int, group: str, feeder: str, issued_s: int
) -> GroupForecast | None:
    """Sum the sites' latest forecasts, from the UTC hour of ``issued_s`` for as far as they all reach.

    Stale forecasts are left out. Returns ``None`` if no other forecast remains.
    """
    contributions = map(contribution_of, forecasts)
    return sum_contributions(
        contributions, partition=partition, group=group, feeder=feeder, issued_s=issued_s
    )


def sum_contributions(
    contributions: Iterable[ForecastContribution], partition: int, group: str, feeder: str, issued_s: int
) -> GroupForecast | None:
    """As ``sum_forecasts``, for a caller that has kept each forecast's contribution."""
    start_s = issued_s - issued_s % HOUR_S
    tables = [_by_utc_hour(contribution, start_s) for contribution in contributions]
    fresh_tables = [table for table in tables if table.shape[1] >= _MIN_HORIZON_HOURS]
    if not fresh_tables:
        return None
    return GroupForecast(
        partition=partition,
        group=group,
        feeder=feeder,
        issued_s=issued_s,
        start_s=start_s,
        sites=len(fresh_tables),
        **_summed_fields(fresh_tables),
    )


def merge_group_forecasts(parts: Sequence[GroupForecast]) -> GroupForecast | None:
    """Add the sums of partitions, groups or feeders over the hours that they share.

    The result has the newest part's names and times. A part that does not reach a day beyond the newest
    part's start is left out, and its sites are not counted. Returns ``None`` if there are no parts.
    """
    if not parts:
        return None
    newest = max(parts, key=lambda part: (part.start_s, part.issued_s))
    min_hours = min(_MIN_HORIZON_HOURS, len(newest.grid_kwh))
    fresh_tables = []
    site_count = 0
    for part in parts:
        elapsed_hours = (newest.start_s - part.start_s) // HOUR_S
        table = np.array([getattr(part, name) for name in _SUMMED_FIELDS])[:, elapsed_hours:]
        if table.shape[1] >= min_hours:
            fresh_tables.append(table)
            site_count += part.sites
    return msgspec.structs.replace(newest, sites=site_count, **_summed_fields(fresh_tables))


def group_bands(sums: GroupForecast) -> Bands:
    """The mean, p10, p50 and p90 of a group's net import, in kWh for each hour."""
    mean_kwh = np.array(sums.grid_kwh)
    independent_variance = np.array(sums.variance_kwh2)
    variance = independent_variance + np.square(sums.deviation_kwh)
    independent_share = independent_variance / np.maximum(variance, _MIN_VARIANCE_KWH2)

    def quantile_kwh(offsets: Sequence[float]) -> tuple[float, ...]:
        deviations = np.interp(independent_share, _INDEPENDENT_SHARES, offsets)
        return tuple((mean_kwh + deviations * np.sqrt(variance)).tolist())

    return Bands(
        mean=tuple(mean_kwh.astype(float).tolist()),
        p10=quantile_kwh(_P10_OFFSETS),
        p50=quantile_kwh(_P50_OFFSETS),
        p90=quantile_kwh(_P90_OFFSETS),
    )


def _variance_of_band(band_kwh: np.ndarray) -> np.ndarray:
    """The variance of a normal distribution whose p10 and p90 are this far apart."""
    return (band_kwh / (2 * _Z90)) ** 2


def _by_utc_hour(contribution: ForecastContribution, start_s: int) -> np.ndarray:
    """A contribution's rows for whole UTC hours from ``start_s``."""
    rows = contribution.rows
    elapsed_hours, remainder_s = divmod(start_s - contribution.start_s, HOUR_S)
    if elapsed_hours < 0:
        # The forecast starts after the sum does, so its first hour is repeated to fill the gap.
        rows = np.pad(rows, ((0, 0), (-elapsed_hours, 0)), mode="edge")
        elapsed_hours = 0
    if remainder_s:
        # In a zone such as Adelaide's, local hours straddle UTC hours, so interpolate between them.
        rows = rows[:, :-1] + np.diff(rows) * (remainder_s / HOUR_S)
    return rows[:, elapsed_hours:]


def _summed_fields(tables: Sequence[np.ndarray]) -> dict[str, tuple[float, ...]]:
    """Add tables over the hours that they all have, and name each row of the result."""
    hours = min(table.shape[1] for table in tables)
    sums = np.sum([table[:, :hours] for table in tables], axis=0)
    return {name: tuple(row) for name, row in zip(_SUMMED_FIELDS, sums.tolist(), strict=True)}
