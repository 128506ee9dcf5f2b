"""The load factor and the diversity factor of a group of sites, from their hourly gross load."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import Floats
from wattshed_models.profiles.hours import SiteHours, with_known_load

#: An hour counts if at least this share of the group's sites was measured in it. It is our own figure.
_MIN_MEASURED_SHARE = 0.8


@dataclass(frozen=True)
class Factors:
    """A group's demand figures. Any that the readings cannot give is NaN."""

    sites: int
    #: Power is per site, so the peak is the group's after-diversity maximum demand.
    mean_kw: float = math.nan
    peak_kw: float = math.nan
    #: The mean power divided by the peak power.
    load_factor: float = math.nan
    #: The group's peak divided by the sum of its sites' own peaks, from 0 to 1, as Mohseni, Rutovitz, Smith
    #: and McCoy (2023) define it. Network engineers call this the coincidence factor, and its inverse the
    #: diversity factor.
    diversity_factor: float = math.nan


class _MeasuredLoad(NamedTuple):
    """The hours in which one site was measured, counted from 1970, and its mean power in each."""

    hours: np.ndarray
    load_kw: Floats


def factors_of(sites: Sequence[SiteHours]) -> Factors:
    """The factors over the hours in which most of the sites were measured.

    Sites with unmetered solar are left out. If there are no others, the factors are those of net load.
    """
    all_loads = [_measured_load(site) for site in with_known_load(sites) or sites]
    loads = [load for load in all_loads if len(load.hours)]
    if not loads:
        return Factors(sites=0)
    first_hour = min(load.hours[0] for load in loads)
    last_hour = max(load.hours[-1] for load in loads)

    # For each hour, sums over the sites that were measured in it.
    site_counts, total_kw, own_peaks_kw = np.zeros((3, last_hour - first_hour + 1))
    for load in loads:
        site_counts[load.hours - first_hour] += 1
    is_counted = site_counts >= _MIN_MEASURED_SHARE * len(loads)
    if not is_counted.any():
        return Factors(sites=len(loads))
    for load in loads:
        rows = load.hours - first_hour
        total_kw[rows] += load.load_kw
        own_peaks_kw[rows] += load.load_kw[is_counted[rows]].max(initial=0.0)

    per_site_kw = total_kw[is_counted] / site_counts[is_counted]
    mean_kw, peak_kw = float(per_site_kw.mean()), float(per_site_kw.max())
    if peak_kw <= 0:
        return Factors(sites=len(loads), mean_kw=mean_kw, peak_kw=peak_kw)
    # Only the sites that were measured in the group's peak hour count towards the sum of the sites' peaks.
    mean_own_peaks_kw = own_peaks_kw[is_counted] / site_counts[is_counted]
    return Factors(
        sites=len(loads),
        mean_kw=mean_kw,
        peak_kw=peak_kw,
        load_factor=mean_kw / peak_kw if mean_kw >= 0 else math.nan,
        diversity_factor=peak_kw / float(mean_own_peaks_kw[per_site_kw.argmax()]),
    )


def _measured_load(site: SiteHours) -> _MeasuredLoad:
    measured = np.flatnonzero(np.isfinite(site.load_kwh))
    return _MeasuredLoad(hours=site.start_s // HOUR_S + measured, load_kw=site.load_kwh[measured])
