"""The sun's height, to about half a degree: enough to shape an hour's solar output."""

import numpy as np

from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats

_YEAR_S = 365.2422 * DAY_S


def sun_height(times_s: np.ndarray, latitude: float, longitude: float) -> Floats:
    """Sine of the sun's elevation, zero at night. It is in proportion to the light above the air.

    Declination and the equation of time are the leading terms of Spencer's series (1971).
    """
    year = 2 * np.pi * (times_s / _YEAR_S)
    cos_year, sin_year = np.cos(year), np.sin(year)
    cos_twice, sin_twice = 2 * cos_year**2 - 1, 2 * sin_year * cos_year
    declination = 0.006918 - 0.399912 * cos_year + 0.070257 * sin_year - 0.006758 * cos_twice
    ahead_of_clock = 0.001868 * cos_year - 0.032077 * sin_year - 0.014615 * cos_twice - 0.040849 * sin_twice
    hour_angle = 2 * np.pi * (times_s % DAY_S / DAY_S - 0.5) + np.radians(longitude) + ahead_of_clock
    place = np.radians(latitude)
    height = np.sin(place) * np.sin(declination) + np.cos(place) * np.cos(declination) * np.cos(hour_angle)
    return np.maximum(height, 0.0)
