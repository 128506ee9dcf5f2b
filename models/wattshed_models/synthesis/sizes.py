"""Tank, solar and battery sizes, from Tables II and VI of Azuatalam, Chapman and Verbič (2020).

Each function takes a home's place, from 0 to 1, among all homes in order of need.
"""

import numpy as np

from wattshed_common.messages.devices import Battery, HotWater, Solar

_TANK_PERCENT = (2.44, 8.94, 86.99, 1.63)
_TANKS = tuple(
    HotWater(volume_l, power_kw) for volume_l, power_kw in ((80, 1.8), (125, 3.6), (160, 3.6), (250, 4.8))
)
_SOLAR_PERCENT = (76.42, 20.33, 2.44, 0.81)
_LEAST_SOLAR_KW = (3.0, 5.0, 7.0, 9.0)
_BATTERY_KWH = (6.0, 8.0, 10.0, 12.0)
#: The paper gives no battery power.
_BATTERY_HOURS = 2.0


def _band(percentages: tuple[float, ...], place: float) -> tuple[int, float]:
    """The row of a table in which a place falls, and how far through the row."""
    for row, percent in enumerate(percentages):
        if place < percent / 100:
            return row, place / (percent / 100)
        place -= percent / 100
    return len(percentages) - 1, 1.0


def tank_for(place: float) -> HotWater:
    return _TANKS[_band(_TANK_PERCENT, place)[0]]


def solar_for(place: float) -> Solar:
    row, within = _band(_SOLAR_PERCENT, place)
    return Solar(round(_LEAST_SOLAR_KW[row] + within, 1))


def battery_for(solar: Solar) -> Battery:
    row = sum(solar.capacity_kw >= least_kw - 0.5 for least_kw in _LEAST_SOLAR_KW[1:])
    return Battery(_BATTERY_KWH[row], _BATTERY_KWH[row] / _BATTERY_HOURS)


def places_of(needs: np.ndarray) -> list[float]:
    """Evenly spread places, in order of need."""
    return ((np.argsort(np.argsort(needs, kind="stable")) + 0.5) / len(needs)).tolist()
