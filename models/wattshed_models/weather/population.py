"""Scale a sample of buildings to the typical building, and to the coincident peak of many homes.

This follows Feilberg, Sæle and Morch, SINTEF TR A7340 (2013), sections 4.4 to 6.2. Unlike theirs, our peak
includes the spread between homes and the error that the homes have in common.

A *stratum* is a class of building, such as flats, whose share of the population is known. A *cell* is one
combination of season, day type and clock hour. A heating or cooling *term* is a load that starts at a
thermostat temperature, and grows with a slope in kWh per degree as far as a saturation temperature.
"""

import datetime as dt
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from wattshed_common.errors import InputError
from wattshed_models.core.nan_stats import known_count, known_mean, ratio_or_nan, weighted_known_mean
from wattshed_models.core.state import Floats
from wattshed_models.weather.parameters import SATURATION, SLOPE, THERMOSTAT
from wattshed_models.weather.segmentation import HOUSE, SiteResponse
from wattshed_models.weather.table import DAY_TYPES, WeatherDays

#: The typical building has a saturation point only if the buildings that have one make up at least this
#: share of the weighted sum of the slopes.
_MIN_SATURATING_SHARE = 0.5
#: Prevents a division by zero in an hour that has no load.
_TINY_KWH = 1e-9


@dataclass(frozen=True, eq=False)
class TypicalBuilding:
    """Weighted means over a sample of buildings, by season, day type and clock hour."""

    #: The measured gross load.
    mean_kwh: Floats
    #: The square root of the mean of the buildings' own variances.
    deviation_kwh: Floats
    #: The base load of the house, without the metered end uses.
    base_kwh: Floats
    #: The heating and cooling terms, as in ``WeatherParameters``. In the means of the thermostat, the
    #: saturation and the weight of today, each building also counts in proportion to its slope.
    heating: Floats
    cooling: Floats


class Peak(NamedTuple):
    """The coincident peak of a number of homes, as an hourly mean power."""

    homes: int
    kw: float
    kw_per_home: float
    #: The date and clock hour of the weather record in which the peak falls.
    date: dt.date
    hour: int


def stratum_weights(strata: Sequence[str], shares: Mapping[str, float] | None = None) -> Floats:
    """A weight for each building, such that each stratum counts for its share of the population.

    ``strata`` names each building's stratum. The shares may be fractions, percentages or counts. Without
    them, every building has the same weight.

    >>> stratum_weights(["flat", "flat", "house"], {"flat": 20, "house": 80}).tolist()
    [0.1, 0.1, 0.8]
    """
    if not shares:
        return np.full(len(strata), 1 / len(strata))
    counts = Counter(strata)
    without_share = sorted(set(counts) - set(shares))
    if without_share:
        raise InputError(f"no share is given for the stratum {without_share[0]!r}")
    without_sites = sorted(name for name, share in shares.items() if share and name not in counts)
    if without_sites:
        raise InputError(f"no site is in the stratum {without_sites[0]!r}; a site's stratum is its group")
    if not all(0 <= share < np.inf for share in shares.values()) or not any(shares.values()):
        raise InputError("stratum shares must be zero or more, and not all zero")
    return np.array([shares[name] / counts[name] for name in strata]) / sum(shares.values())


def cell_moments(kwh: Floats, table: WeatherDays, season_count: int) -> tuple[Floats, Floats]:
    """The mean and the sample variance of ``kwh`` for each season, day type and clock hour.

    They are NaN where there are too few days. With a ``season_count`` of 1, the seasons are pooled.
    """
    mean, variance = np.empty((2, season_count, len(DAY_TYPES), 24))
    for season, day_type in np.ndindex(season_count, len(DAY_TYPES)):
        cell_kwh = kwh[(table.seasons % season_count == season) & (table.day_types == day_type)]
        mean[season, day_type] = known_mean(cell_kwh)
        squares = np.nansum((cell_kwh - mean[season, day_type]) ** 2, axis=0)
        variance[season, day_type] = ratio_or_nan(squares, known_count(cell_kwh) - 1)
    return mean, variance


def typical_building(sites: Sequence[SiteResponse], weights: Floats) -> TypicalBuilding:
    """Average the sites' load and parameters, with weights from ``stratum_weights``."""
    fits = [site.parts[HOUSE].parameters for site in sites]
    season_count = max(len(fit.base_kwh) for fit in fits)

    def stacked(arrays: Sequence[Floats]) -> Floats:
        """Stack the sites' arrays, repeating the only season of a site that has just one."""
        cells = (season_count, len(DAY_TYPES), 24)
        return np.array([np.broadcast_to(array, (*array.shape[:-3], *cells)) for array in arrays])

    moments = np.array([cell_moments(site.table.kwh, site.table, season_count) for site in sites])
    mean_kwh, variance = _mean_over_buildings(moments, weights)
    return TypicalBuilding(
        mean_kwh=mean_kwh,
        deviation_kwh=np.sqrt(variance),
        base_kwh=_mean_over_buildings(stacked([fit.base_kwh for fit in fits]), weights),
        heating=_typical_terms(stacked([fit.heating for fit in fits]), weights),
        cooling=_typical_terms(stacked([fit.cooling for fit in fits]), weights),
    )


def coincident_peaks(
    sites: Sequence[SiteResponse],
    records: Sequence[WeatherDays],
    weights: Floats,
    homes: Sequence[int],
    confidence: float,
) -> list[Peak]:
    """The load that a number of homes stay under, with a given confidence, in a weather record's worst hour.

    In each hour, the load per home of n homes is taken to be normally distributed::

        load per home = mean + z * sqrt(common variance + independent variance / n)

    Here z is the standard normal quantile of the confidence. The common variance is the part of the model's
    error that the homes share. The independent variance is the rest of that error, plus the spread between
    the homes' expected loads.

    Parameters
    ----------
    sites
        The sample of fitted sites.
    records
        The weather record for each site. Only the dates that all of them have are used.
    weights
        Each site's weight, from ``stratum_weights``.
    homes
        The numbers of homes for which a peak is wanted.
    confidence
        At least 0.5, and less than 1.

    Returns
    -------
    A peak for each number of homes, or an empty list if the records have no date in common.
    """
    if not 0.5 <= confidence < 1:
        raise InputError(f"a confidence lies between 0.5 and 1, such as 0.95, not {confidence:g}")
    ordinals = reduce(np.intersect1d, (record.ordinals for record in records))
    if not len(ordinals):
        return []

    mean_kwh, mean_square, error_variance = np.zeros((3, len(ordinals), 24))
    for site, record, weight in zip(sites, records, weights, strict=True):
        expected_kwh = site.in_weather(record.rows(np.isin(record.ordinals, ordinals))).kwh
        mean_kwh += weight * expected_kwh
        mean_square += weight * expected_kwh**2
        error_variance += weight * _error_variance(site, expected_kwh)
    common_variance = _error_correlation(sites) * error_variance
    variance_between_homes = np.maximum(mean_square - mean_kwh**2, 0.0)
    independent_variance = variance_between_homes + error_variance - common_variance

    z = NormalDist().inv_cdf(confidence)
    peaks = []
    for count in homes:
        per_home_kw = mean_kwh + z * np.sqrt(common_variance + independent_variance / count)
        day, hour = divmod(int(per_home_kw.argmax()), 24)
        peak_kw = float(per_home_kw[day, hour])
        date = dt.date.fromordinal(ordinals[day])
        peaks.append(Peak(homes=count, kw=count * peak_kw, kw_per_home=peak_kw, date=date, hour=hour))
    return peaks


def _mean_over_buildings(values: Floats, weights: Floats) -> Floats:
    """The weighted mean over the first axis, leaving out the buildings whose value is NaN."""
    return weighted_known_mean(weights, values.reshape(len(values), -1)).reshape(values.shape[1:])


def _typical_terms(terms: Floats, weights: Floats) -> Floats:
    """Average heating or cooling terms, whose axes are building, field of a ``Term``, and then the cells."""
    settings, slopes = terms[:, :SLOPE], terms[:, SLOPE:]
    # The settings are the thermostat point, the saturation point and the weight of today's temperature, and
    # are NaN where a building has none. Each is averaged over the buildings that have it, weighted by slope.
    slope_with_setting = _mean_over_buildings(slopes * ~np.isnan(settings), weights)
    weighted_settings = _mean_over_buildings(slopes * np.nan_to_num(settings), weights)
    mean_settings = ratio_or_nan(weighted_settings, slope_with_setting)
    rarely_saturates = slope_with_setting[SATURATION] < _MIN_SATURATING_SHARE * slope_with_setting[THERMOSTAT]
    mean_settings[SATURATION][rarely_saturates] = np.nan
    return np.concatenate([mean_settings, _mean_over_buildings(slopes, weights)])


def _errors_kwh(site: SiteResponse) -> Floats:
    return site.table.kwh - site.in_weather(site.table).kwh


def _error_variance(site: SiteResponse, expected_kwh: Floats) -> Floats:
    """The variance of a site's load about ``expected_kwh``, by day and clock hour.

    As in Velander's formula for peak demand, the variance grows in proportion to the load. It is never less
    than the clock hour's variance over the fitted days.
    """
    usual_kwh = known_mean(np.abs(site.table.kwh))
    usual_variance = known_mean(_errors_kwh(site) ** 2, otherwise=0.0)
    return usual_variance * np.fmax(expected_kwh / (usual_kwh + _TINY_KWH), 1.0)


def _error_correlation(sites: Sequence[SiteResponse]) -> float:
    """The mean covariance of two homes' errors in the same hour, divided by their mean variance."""
    first_ordinal = min(site.table.ordinals[0] for site in sites)
    last_ordinal = max(site.table.ordinals[-1] for site in sites)
    sums, squares, counts = np.zeros((3, last_ordinal + 1 - first_ordinal, 24))
    for site in sites:
        errors_kwh = _errors_kwh(site)
        rows = site.table.ordinals - first_ordinal
        sums[rows] += np.nan_to_num(errors_kwh)
        squares[rows] += np.nan_to_num(errors_kwh) ** 2
        counts[rows] += ~np.isnan(errors_kwh)
    # Both of these are sums over every ordered pair of homes that were measured in the same hour.
    cross_products = (sums**2 - squares).sum()
    paired_squares = float((squares * (counts - 1)).sum())
    return float(np.clip(cross_products / paired_squares, 0, 1)) if paired_squares > 0 else 0.0
