"""From a sample of buildings to the typical building, and to the coincident peak of many."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from wattshed_common.errors import InputError
from wattshed_models.core.state import Floats
from wattshed_models.weather.segmentation import HOUSE, SiteResponse
from wattshed_models.weather.table import WeatherDays, known_mean


def stratum_weights(strata: Sequence[str], shares: Mapping[str, float] | None = None) -> Floats:
    """A weight for each building, so that each stratum counts for its share of the population.

    Shares may be fractions, percentages or counts. With none, every building counts alike.
    """
    if not shares:
        return np.full(len(strata), 1 / len(strata))
    counts = Counter(strata)
    if unshared := sorted(set(counts) - set(shares)):
        raise InputError(f"no share is given for the stratum {unshared[0]!r}")
    if unsampled := sorted(name for name, share in shares.items() if share and name not in counts):
        raise InputError(f"no site is in the stratum {unsampled[0]!r}; a site's stratum is its group")
    if not all(0 <= share < np.inf for share in shares.values()) or not any(shares.values()):
        raise InputError("stratum shares must be zero or more, and not all zero")
    return np.array([shares[name] / counts[name] for name in strata]) / sum(shares.values())


def _weighted_mean(values: Floats, weights: Floats) -> Floats:
    """Over the first axis, which is buildings, leaving out those with no value."""
    totals = np.tensordot(weights, ~np.isnan(values), 1)
    return np.tensordot(weights, np.nan_to_num(values), 1) / np.where(totals > 0, totals, np.nan)


def cell_moments(kwh: Floats, table: WeatherDays, seasons: int) -> tuple[Floats, Floats]:
    """The mean and sample variance by season, day type and hour; NaN where there are too few days."""
    mean, variance = np.empty((2, seasons, 2, 24))
    for season, day_type in np.ndindex(seasons, 2):
        cell = kwh[(table.seasons % seasons == season) & (table.day_types == day_type)]
        counts = (~np.isnan(cell)).sum(axis=0)
        mean[season, day_type] = known_mean(cell)
        squares = np.nansum((cell - mean[season, day_type]) ** 2, axis=0)
        variance[season, day_type] = squares / np.where(counts > 1, counts - 1, np.nan)
    return mean, variance


@dataclass(frozen=True, eq=False)
class TypicalBuilding:
    """Weighted means over the sample, by season, day type and hour."""

    mean_kwh: Floats
    #: The root of the mean of the buildings' own variances.
    deviation_kwh: Floats
    #: The house's constant.
    base_kwh: Floats
    #: As in ``Parameters``. Points and weights are means over buildings in proportion to their slopes.
    heating: Floats
    cooling: Floats


def typical_building(sites: Sequence[SiteResponse], weights: Floats) -> TypicalBuilding:
    fits = [site.parts[HOUSE].parameters for site in sites]
    seasons = max(len(fit.base_kwh) for fit in fits)

    def stacked(arrays: Sequence[Floats]) -> Floats:
        return np.array([np.broadcast_to(array, (*array.shape[:-3], seasons, 2, 24)) for array in arrays])

    def term(terms: Floats) -> Floats:
        points, slopes = terms[:, :3], terms[:, 3:]
        shares = _weighted_mean(slopes * ~np.isnan(points), weights)
        mean_points = _weighted_mean(slopes * np.nan_to_num(points), weights) / np.where(
            shares > 0, shares, np.nan
        )
        # The typical building saturates only if those with most of the slope do.
        mean_points[1][shares[1] < 0.5 * shares[0]] = np.nan
        return np.concatenate([mean_points, _weighted_mean(slopes, weights)])

    moments = np.array([cell_moments(site.table.kwh, site.table, seasons) for site in sites])
    mean_kwh, variance = _weighted_mean(moments, weights)
    return TypicalBuilding(
        mean_kwh,
        np.sqrt(variance),
        _weighted_mean(stacked([fit.base_kwh for fit in fits]), weights),
        term(stacked([fit.heating for fit in fits])),
        term(stacked([fit.cooling for fit in fits])),
    )


class Peak(NamedTuple):
    homes: int
    kw: float
    kw_per_home: float
    #: The design hour: where in the weather record the peak falls.
    date: dt.date
    hour: int


def coincident_peaks(
    sites: Sequence[SiteResponse], records: Sequence[WeatherDays], weights: Floats,
    homes: Sequence[int], confidence: float,
) -> list[Peak]:  # fmt: skip
    """For each count of homes, the hourly load that they stay under, with this confidence, in the worst hour.

    Each site is run through its weather record. A home's variance in an hour is its own scatter plus
    the spread between homes, and shrinks with their number; the scatter that homes share does not.
    """
    if not 0.5 <= confidence < 1:
        raise InputError(f"a confidence lies between 0.5 and 1, such as 0.95, not {confidence:g}")
    ordinals = reduce(np.intersect1d, (record.ordinals for record in records))
    if not len(ordinals):
        return []
    mean_kwh, squares, scatter = np.zeros((3, len(ordinals), 24))
    for site, record, weight in zip(sites, records, weights, strict=True):
        kwh, variance = _expected_and_variance(site, record.rows(np.isin(record.ordinals, ordinals)))
        mean_kwh += weight * kwh
        squares += weight * kwh**2
        scatter += weight * variance
    shared = _error_correlation(sites) * scatter
    own = np.maximum(squares - mean_kwh**2, 0.0) + scatter - shared
    peaks = []
    for count in homes:
        per_home_kw = mean_kwh + NormalDist().inv_cdf(confidence) * np.sqrt(shared + own / count)
        day, hour = divmod(int(per_home_kw.argmax()), 24)
        kw = float(per_home_kw[day, hour])
        peaks.append(Peak(count, count * kw, kw, dt.date.fromordinal(ordinals[day]), hour))
    return peaks


def _errors_kwh(site: SiteResponse) -> Floats:
    return site.table.kwh - site.in_weather(site.table).kwh


def _expected_and_variance(site: SiteResponse, record: WeatherDays) -> tuple[Floats, Floats]:
    """Variance grows with the load, as in Velander's rule, but never falls below the hour's usual."""
    kwh = site.in_weather(record).kwh
    usual_kwh = known_mean(np.abs(site.table.kwh))
    variance = known_mean(_errors_kwh(site) ** 2, otherwise=0.0)
    return kwh, variance * np.fmax(kwh / (usual_kwh + 1e-9), 1.0)


def _error_correlation(sites: Sequence[SiteResponse]) -> float:
    """The mean covariance of two homes' errors in the same hour, over the mean variance of one."""
    first = min(site.table.ordinals[0] for site in sites)
    sums, squares, counts = np.zeros((3, max(site.table.ordinals[-1] for site in sites) + 1 - first, 24))
    for site in sites:
        errors, rows = _errors_kwh(site), site.table.ordinals - first
        sums[rows] += np.nan_to_num(errors)
        squares[rows] += np.nan_to_num(errors) ** 2
        counts[rows] += ~np.isnan(errors)
    together = float((squares * (counts - 1)).sum())
    return float(np.clip((sums**2 - squares).sum() / together, 0, 1)) if together > 0 else 0.0
