"""Load and diversity factors of hourly gross load."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.profiles.hours import SiteHours, with_known_load

#: An hour counts for a group if this share of its sites was measured in it.
_FEWEST_PRESENT = 0.8


@dataclass(frozen=True)
class Factors:
    """NaN where the readings do not show it."""

    sites: int
    #: Power is per site, so a group's peak is its after-diversity maximum demand.
    mean_kw: float = math.nan
    peak_kw: float = math.nan
    #: Mean over peak.
    load_factor: float = math.nan
    #: The group's peak over the sum of its sites' own peaks, from 0 to 1, as the Heyfield report
    #: has it. Network engineers call that the coincidence factor, and its inverse diversity.
    diversity_factor: float = math.nan


def factors_of(sites: Sequence[SiteHours]) -> Factors:
    """Over the hours in which most of the sites were measured.

    Sites with unmetered solar are left out. If there are no others, the factors are of net load.
    """
    measured = [
        (site.start_s // HOUR_S + known, site.load_kwh[known])
        for site in with_known_load(sites) or sites
        if len(known := np.flatnonzero(np.isfinite(site.load_kwh)))
    ]
    if not measured:
        return Factors(0)
    first, last = min(hours[0] for hours, _ in measured), max(hours[-1] for hours, _ in measured)
    present, total_kw, own_peaks_kw = np.zeros((3, last - first + 1))
    for hours, _ in measured:
        present[hours - first] += 1
    counts = present >= _FEWEST_PRESENT * len(measured)
    if not counts.any():
        return Factors(len(measured))
    for hours, load_kw in measured:
        total_kw[hours - first] += load_kw
        own_peaks_kw[hours - first] += load_kw[counts[hours - first]].max(initial=0.0)
    per_site_kw = total_kw[counts] / present[counts]
    mean_kw, peak_kw = float(per_site_kw.mean()), float(per_site_kw.max())
    if peak_kw <= 0:
        return Factors(len(measured), mean_kw, peak_kw)
    diversity = peak_kw / float((own_peaks_kw[counts] / present[counts])[per_site_kw.argmax()])
    return Factors(
        len(measured), mean_kw, peak_kw, mean_kw / peak_kw if mean_kw >= 0 else math.nan, diversity
    )
