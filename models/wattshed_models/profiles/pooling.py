"""Pool stored monthly profiles over sites, months or day types, without their hourly readings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wattshed_common.messages.profiles import Profile
from wattshed_models.core.nan_stats import QUANTILE_LEVELS
from wattshed_models.core.state import Floats
from wattshed_models.profiles.rules import ELIGIBLE_COVERAGE

#: Each profile's distribution is represented by its values at these 20 evenly spaced probabilities.
_SAMPLE_PROBABILITIES = (np.arange(20) + 0.5) / 20
_KWH_DECIMALS = 5

HourlyValues = tuple[float | None, ...]


@dataclass(frozen=True, slots=True)
class PooledProfile:
    """Statistics in kWh for each of the 24 clock hours, which are ``None`` where the count is 0."""

    #: The number of sites with any measured hour.
    sites: int
    count: tuple[int, ...]
    mean: HourlyValues
    deviation: HourlyValues
    p10: HourlyValues
    p50: HourlyValues
    p90: HourlyValues


def eligible(profiles: Sequence[Profile]) -> list[Profile]:
    """The profiles whose month was measured fully enough to count towards a group's profile."""
    return [profile for profile in profiles if profile.coverage >= ELIGIBLE_COVERAGE]


def pool_profiles(profiles: Sequence[Profile]) -> PooledProfile:
    """The statistics of all the hours from which these profiles were made.

    The count, mean and deviation are exact. The percentiles are approximate: they are those of a mixture
    of the profiles, in which each quantile function is linear from p10 to p50 and from p50 to p90.
    """
    counts = _stack([profile.count for profile in profiles])
    means = _stack([profile.mean for profile in profiles])
    deviations = _stack([profile.deviation for profile in profiles])

    count = counts.sum(axis=0)
    mean = (counts * means).sum(axis=0) / np.maximum(count, 1)
    squares_within = np.maximum(counts - 1, 0) * deviations**2
    squares_between = counts * (means - mean) ** 2
    deviation = np.sqrt((squares_within + squares_between).sum(axis=0) / np.maximum(count - 1, 1))
    p10, p50, p90 = _mixture_percentiles(
        counts,
        p10=_stack([profile.p10 for profile in profiles]),
        p50=_stack([profile.p50 for profile in profiles]),
        p90=_stack([profile.p90 for profile in profiles]),
    )

    def rounded(values: Floats) -> HourlyValues:
        hours = zip(values.tolist(), count, strict=True)
        return tuple(round(value, _KWH_DECIMALS) if hour_count else None for value, hour_count in hours)

    return PooledProfile(
        sites=len({profile.site for profile in profiles if any(profile.count)}),
        count=tuple(count.astype(int).tolist()),
        mean=rounded(mean),
        deviation=rounded(deviation),
        p10=rounded(p10),
        p50=rounded(p50),
        p90=rounded(p90),
    )


def _stack(rows: Sequence[HourlyValues]) -> Floats:
    """An array with a row for each profile, and 0 in place of ``None``."""
    return np.nan_to_num(np.array(rows, dtype=np.float64).reshape(-1, 24))


def _mixture_percentiles(counts: Floats, *, p10: Floats, p50: Floats, p90: Floats) -> Floats:
    """Rows of p10, p50 and p90 by clock hour. The arguments are by profile and clock hour."""
    # The position is -1 at p10, 0 at p50 and 1 at p90. The axes are sample, profile and hour.
    position = ((_SAMPLE_PROBABILITIES - 0.5) / 0.4)[:, None, None]
    samples = p50 + position * np.where(position < 0, p50 - p10, p90 - p50)
    # Extrapolating below p10 can give a negative value, which would mean export. Allow that only where p10 is
    # itself negative.
    samples = np.where(p10 >= 0, np.maximum(samples, 0.0), samples)

    percentiles = np.zeros((len(QUANTILE_LEVELS), 24))
    for hour in np.flatnonzero(counts.sum(axis=0)):
        has_readings = counts[:, hour] > 0
        values = samples[:, has_readings, hour].ravel()
        order = np.argsort(values)
        weights = np.tile(counts[has_readings, hour], len(_SAMPLE_PROBABILITIES))[order]
        probabilities = (np.cumsum(weights) - weights / 2) / weights.sum()
        percentiles[:, hour] = np.interp(QUANTILE_LEVELS, probabilities, values[order])
    return percentiles
