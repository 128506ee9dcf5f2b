"""Give each site its own preferred times, so that a fleet on one tariff does not switch all at once."""

import zlib

import numpy as np

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import Floats

#: The sites' preferred times are spread over about the length of an off-peak night.
_CYCLE_S = 8 * HOUR_S
#: The most that a site will pay, in dollars, to charge at its preferred time.
MAX_STAGGER_PER_KWH = 2e-3
#: Multiples of the golden ratio, modulo 1, are evenly spread.
_GOLDEN_FRACTION = 0.6180339887498949


def site_phase(site: str) -> float:
    """A number from 0 to 1 that depends only on the site's name."""
    return zlib.crc32(site.encode()) * _GOLDEN_FRACTION % 1.0


def stagger_per_kwh(site: str, times_s: np.ndarray) -> Floats:
    """A tiny cost of charging at each time: a triangle wave that is zero at the site's preferred times.

    It depends on the time and not on when the plan starts, so successive plans prefer the same times.
    """
    cycle_share = (times_s / _CYCLE_S - site_phase(site)) % 1.0
    return 2 * MAX_STAGGER_PER_KWH * np.minimum(cycle_share, 1 - cycle_share)
