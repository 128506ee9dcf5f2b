"""Pool monthly profiles over sites, months or day types."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wattshed_common.messages.profiles import Profile
from wattshed_models.core.state import Floats
from wattshed_models.profiles.monthly import ELIGIBLE_COVERAGE

#: The middles of twenty equal shares of a distribution.
_SHARES = (np.arange(20) + 0.5) / 20


@dataclass(frozen=True, slots=True)
class PooledProfile:
    """24 values by clock hour, in kWh; ``None`` where the count is 0."""

    sites: int
    count: tuple[int, ...]
    mean: tuple[float | None, ...]
    deviation: tuple[float | None, ...]
    p10: tuple[float | None, ...]
    p50: tuple[float | None, ...]
    p90: tuple[float | None, ...]


def eligible(profiles: Sequence[Profile]) -> list[Profile]:
    return [profile for profile in profiles if profile.coverage >= ELIGIBLE_COVERAGE]


def pool_profiles(profiles: Sequence[Profile]) -> PooledProfile:
    """The statistics of all the hours behind these profiles.

    Count, mean and deviation are exact. Percentiles are those of a mixture in which each profile's
    distribution runs straight between its own three, so they are close but not exact.
    """

    def stacked(field: str) -> Floats:
        values = np.array([getattr(profile, field) for profile in profiles], dtype=np.float64)
        return np.nan_to_num(values.reshape(-1, 24))

    counts, means = stacked("count"), stacked("mean")
    count = counts.sum(axis=0)
    mean = (counts * means).sum(axis=0) / np.maximum(count, 1)
    squares = np.maximum(counts - 1, 0) * stacked("deviation") ** 2 + counts * (means - mean) ** 2
    deviation = np.sqrt(squares.sum(axis=0) / np.maximum(count - 1, 1))
    p10, p50, p90 = _mixture_percentiles(counts, stacked("p10"), stacked("p50"), stacked("p90"))

    def hours(values: Floats) -> tuple[float | None, ...]:
        return tuple(round(value, 5) if n else None for value, n in zip(values.tolist(), count, strict=True))

    return PooledProfile(
        len({profile.site for profile in profiles if any(profile.count)}), tuple(count.astype(int).tolist()),
        hours(mean), hours(deviation), hours(p10), hours(p50), hours(p90),
    )  # fmt: skip


def _mixture_percentiles(counts: Floats, p10: Floats, p50: Floats, p90: Floats) -> Floats:
    reach = ((_SHARES - 0.5) / 0.4)[:, None, None]
    points = p50 + reach * np.where(reach < 0, p50 - p10, p90 - p50)
    points = np.where(p10 >= 0, np.maximum(points, 0.0), points)
    percentiles = np.zeros((3, 24))
    for hour in np.flatnonzero(counts.sum(axis=0)):
        used = counts[:, hour] > 0
        values = points[:, used, hour].ravel()
        order = np.argsort(values)
        weights = np.tile(counts[used, hour], len(_SHARES))[order]
        middles = (np.cumsum(weights) - weights / 2) / weights.sum()
        percentiles[:, hour] = np.interp([0.1, 0.5, 0.9], middles, values[order])
    return percentiles
