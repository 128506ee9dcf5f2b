"""Sunlight on a pitched roof under a clear sky.

The share of the sun's beam that passes through the atmosphere is that of Meinel and Meinel (1976)::

    transmittance = 0.7 ** (air mass ** 0.678),  with air mass = 1 / sin(elevation)

``beam_on_roof`` is the direct beam alone, for a caller that needs the shape of a day and scales it to
a known yield. ``output_per_kw`` adds diffuse light, and gives an array's power per rated kW.
"""

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.solar.sun import sin_elevation

_ZENITH_TRANSMITTANCE = 0.7
_AIR_MASS_EXPONENT = 0.678

# The remaining constants are our own assumptions, for a typical house.
# Constants that begin with ``_BEAM_ROOF`` or ``_BEAM_MIN`` serve ``beam_on_roof``, and those that begin with
# ``_ARRAY`` serve ``output_per_kw``.
_BEAM_ROOF_TILT_DEG = 22.5
_ARRAY_TILT_DEG = 22.0
#: A roof that faces fully east or west is modelled as an equator-facing roof this many degrees of longitude
#: further east or west, which moves its peak by one hour.
_FACING_SHIFT_DEG = 15
#: Power per rated kW, for each unit of direct beam on the roof.
_BEAM_GAIN = 1.05
#: Power per rated kW from diffuse light, which is taken as proportional to the beam on level ground.
_DIFFUSE_GAIN = 0.15
#: Lower limits on the sine of the elevation, which keep the air mass finite at the horizon.
_BEAM_MIN_SIN_ELEVATION = 0.01
_ARRAY_MIN_SIN_ELEVATION = 0.02


def beam_on_roof(times_s: np.ndarray, latitude: float, longitude: float) -> Floats:
    """The direct beam on a roof that faces the equator, as a share of the beam above the atmosphere.

    Times are Unix seconds, and the position is in degrees north and east.

    >>> beam_on_roof(np.array([1718935200]), latitude=-33.87, longitude=151.21).round(2).tolist()
    [0.48]
    """
    height = sin_elevation(times_s, latitude, longitude)
    incidence = _cosine_of_incidence(times_s, latitude, longitude, tilt_deg=_BEAM_ROOF_TILT_DEG)
    optical_path = np.maximum(height, _BEAM_MIN_SIN_ELEVATION) ** -_AIR_MASS_EXPONENT
    return (height > 0) * incidence * _ZENITH_TRANSMITTANCE**optical_path


def output_per_kw(times_s: np.ndarray, latitude: float, longitude: float, facing: Floats) -> Floats:
    """The power of rooftop arrays, in kW per rated kW, with a row for each roof and a column for each time.

    ``facing`` runs from -1 for a roof that faces east, through 0 for the equator, to 1 for west.
    """
    height = sin_elevation(times_s, latitude, longitude)
    incidence = _cosine_of_incidence(
        times_s,
        latitude,
        longitude - _FACING_SHIFT_DEG * facing[:, None],
        tilt_deg=min(_ARRAY_TILT_DEG, abs(latitude)),
    )
    air_mass = 1 / np.maximum(height, _ARRAY_MIN_SIN_ELEVATION)
    transmittance = _ZENITH_TRANSMITTANCE ** (air_mass**_AIR_MASS_EXPONENT)
    return transmittance * (_BEAM_GAIN * incidence * (height > 0) + _DIFFUSE_GAIN * height)


def _cosine_of_incidence(
    times_s: np.ndarray, latitude: float, longitude: Floats | float, tilt_deg: float
) -> Floats:
    """The cosine of the angle between the sun and the normal of a roof that is tilted towards the equator.

    Such a roof is parallel to level ground ``tilt_deg`` of latitude nearer to the equator, so the cosine
    equals the sine of the sun's elevation there.
    """
    return sin_elevation(times_s, latitude - np.copysign(tilt_deg, latitude), longitude)
