"""Give each site its own favourite times, so that a fleet on one tariff does not move as one."""

import zlib

import numpy as np

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import Floats

#: About the length of a cheap night, over which the sites' preferences are spread.
_CYCLE_S = 8 * HOUR_S
#: The most that a site will pay to charge at its own time.
MOST_PER_KWH = 2e-3


def phase_of(site: str) -> float:
    """A number from 0 to 1 that is the site's own and never changes."""
    return zlib.crc32(site.encode()) * 0.6180339887498949 % 1.0


def stagger_per_kwh(site: str, times_s: np.ndarray) -> Floats:
    """It depends on the time and not on the plan's start, so one plan agrees with the next."""
    turn = (times_s / _CYCLE_S - phase_of(site)) % 1.0
    return 2 * MOST_PER_KWH * np.minimum(turn, 1 - turn)
