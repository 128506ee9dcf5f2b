"""A group's forecast, from sums that add across sites and across partitions.

Means add, but quantiles do not. Each site's error has a part that all sites share, whose deviations
add, and a part of its own, whose variances add. Cloud over solar panels is mostly of the first kind.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from wattshed_common.messages.forecasts import Bands, Forecast
from wattshed_common.messages.status import GroupForecast
from wattshed_models.core.local_time import HOUR_S

#: A site whose forecast reaches less far than this is stale, and is left out of its group.
_SHORTEST_REACH_HOURS = 24
#: The 90th percentile of the standard normal distribution.
_Z90 = 1.2816
#: The share of a site's error variance that it has in common with others: of its load, and of its solar.
_SHARED_LOAD, _SHARED_SOLAR = 0.02, 0.7
#: p10, p50 and p90 from the mean, in deviations, by how much of the variance is the sites' own. A few
#: homes' rare large loads pull their mean above their median. Measured on the network's training homes.
_OWN_SHARES = (0.3, 0.82, 0.905, 0.955, 0.98)
_OFFSETS = (
    (-1.2, -1.35, -1.35, -1.19, -1.04),
    (-0.12, -0.15, -0.22, -0.38, -0.5),
    (1.36, 1.55, 1.62, 1.66, 1.55),
)
_SUMS = ("grid_kwh", "load_kwh", "solar_kwh", "deviation_kwh", "variance_kwh2")


class ForecastContribution(NamedTuple):
    """What one site's forecast adds to its group's: a row for each sum, and a column for each hour."""

    start_s: int
    rows: np.ndarray


def contribution_of(forecast: Forecast) -> ForecastContribution:
    grid = forecast.grid
    solar_kwh = forecast.solar.mean if forecast.solar else np.zeros(len(grid.mean))
    rows = [grid.mean, forecast.load.mean, solar_kwh, *_shared_deviation_and_own_variance(forecast)]
    return ForecastContribution(forecast.start_s, np.array(rows))


def sum_forecasts(
    forecasts: Iterable[Forecast], partition: int, group: str, feeder: str, issued_s: int
) -> GroupForecast | None:
    """The sites' latest forecasts, summed from the UTC hour of ``issued_s`` for as far as all reach.

    ``None`` if no site has a fresh forecast.
    """
    return sum_contributions(map(contribution_of, forecasts), partition, group, feeder, issued_s)


def sum_contributions(
    shares: Iterable[ForecastContribution], partition: int, group: str, feeder: str, issued_s: int
) -> GroupForecast | None:
    """``sum_forecasts``, for a caller that sums the same forecasts hour after hour."""
    start_s = issued_s - issued_s % HOUR_S
    rows = [_by_utc_hour(share, start_s) for share in shares]
    rows = [row for row in rows if row.shape[1] >= _SHORTEST_REACH_HOURS]
    if not rows:
        return None
    hours = min(row.shape[1] for row in rows)
    sums = np.sum([row[:, :hours] for row in rows], axis=0)
    return GroupForecast(partition, group, feeder, issued_s, start_s, len(rows), *map(tuple, sums.tolist()))


def _by_utc_hour(share: ForecastContribution, start_s: int) -> np.ndarray:
    rows = share.rows
    skipped, remainder_s = divmod(start_s - share.start_s, HOUR_S)
    if skipped < 0:
        rows, skipped = np.pad(rows, ((0, 0), (-skipped, 0)), mode="edge"), 0
    if remainder_s:  # A zone whose hours straddle UTC's, such as Adelaide's.
        rows = rows[:, :-1] + np.diff(rows) * (remainder_s / HOUR_S)
    return rows[:, skipped:]


def _shared_deviation_and_own_variance(forecast: Forecast) -> tuple[np.ndarray, np.ndarray]:
    low_kwh, high_kwh = np.array(forecast.grid.p10), np.array(forecast.grid.p90)
    if forecast.solar:
        solar_width_kwh = np.subtract(forecast.solar.p90, forecast.solar.p10)
    else:  # Panels behind the meter show only as export.
        solar_width_kwh = np.maximum(-low_kwh, 0.0)
    variance = ((high_kwh - low_kwh) / (2 * _Z90)) ** 2
    solar_variance = np.minimum((solar_width_kwh / (2 * _Z90)) ** 2, variance)
    shared = _SHARED_LOAD * (variance - solar_variance) + _SHARED_SOLAR * solar_variance
    return np.sqrt(shared), variance - shared


def merge_group_forecasts(parts: Sequence[GroupForecast]) -> GroupForecast | None:
    """Partitions, groups or feeders added up over the hours they share, under the newest one's names.

    A part too stale to reach a day past the newest one's start is left out, and so are its sites.
    """
    if not parts:
        return None
    newest = max(parts, key=lambda part: (part.start_s, part.issued_s))
    rows = [
        np.array([getattr(part, name) for name in _SUMS])[:, (newest.start_s - part.start_s) // HOUR_S :]
        for part in parts
    ]
    reach = min(_SHORTEST_REACH_HOURS, len(newest.grid_kwh))
    fresh = [(part, row) for part, row in zip(parts, rows, strict=True) if row.shape[1] >= reach]
    hours = min(row.shape[1] for _, row in fresh)
    sums = np.sum([row[:, :hours] for _, row in fresh], axis=0)
    return msgspec.structs.replace(
        newest,
        sites=sum(part.sites for part, _ in fresh),
        **dict(zip(_SUMS, map(tuple, sums.tolist()), strict=True)),
    )


def group_bands(sums: GroupForecast) -> Bands:
    """Mean, p10, p50 and p90 of the group's net import."""
    mean_kwh, own = np.array(sums.grid_kwh), np.array(sums.variance_kwh2)
    variance = own + np.square(sums.deviation_kwh)
    own_share = own / np.maximum(variance, 1e-12)
    offsets = np.array([np.interp(own_share, _OWN_SHARES, row) for row in _OFFSETS])
    rows = np.vstack([mean_kwh, mean_kwh + offsets * np.sqrt(variance)])
    return Bands(*map(tuple, rows.tolist()))
