"""The sun's elevation, to about half a degree, which is accurate enough for hourly solar output."""

import numpy as np

from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats

#: The mean tropical year.
YEAR_S = 365.2422 * DAY_S


def sin_elevation(times_s: np.ndarray, latitude: float, longitude: Floats | float) -> Floats:
    """The sine of the sun's elevation, or zero at night.

    This sine is proportional to the irradiance on a horizontal surface above the atmosphere::

        sin(elevation) = sin(latitude) sin(declination)
                         + cos(latitude) cos(declination) cos(hour angle)

    The declination and the equation of time are the leading terms of Spencer's Fourier series (1971).

    Parameters
    ----------
    times_s
        Unix time in seconds.
    latitude, longitude
        Degrees, positive north and east. An array of longitudes broadcasts against the times.

    Examples
    --------
    Sydney at noon and at midnight on 21 June 2024:

    >>> sin_elevation(np.array([1718935200, 1718978400]), latitude=-33.87, longitude=151.21).round(2).tolist()
    [0.54, 0.0]
    """
    # The position in the year, as an angle that is zero at about the start of each 1 January.
    year_angle = 2 * np.pi * (times_s / YEAR_S)
    cos_year, sin_year = np.cos(year_angle), np.sin(year_angle)
    # The cosine and sine of twice that angle, by the double-angle formulas.
    cos_twice = 2 * cos_year**2 - 1
    sin_twice = 2 * sin_year * cos_year

    # The angles below are in radians. The equation of time is how far solar time is ahead of mean time, and
    # the hour angle is the earth's rotation since solar noon.
    declination = 0.006918 - 0.399912 * cos_year + 0.070257 * sin_year - 0.006758 * cos_twice
    equation_of_time = 0.001868 * cos_year - 0.032077 * sin_year - 0.014615 * cos_twice - 0.040849 * sin_twice
    greenwich_hour_angle = 2 * np.pi * (times_s % DAY_S / DAY_S - 0.5)
    hour_angle = greenwich_hour_angle + np.radians(longitude) + equation_of_time
    latitude_rad = np.radians(latitude)

    daily_mean = np.sin(latitude_rad) * np.sin(declination)
    daily_amplitude = np.cos(latitude_rad) * np.cos(declination)
    return np.maximum(daily_mean + daily_amplitude * np.cos(hour_angle), 0.0)
