"""Choose a home's tank, solar array and battery, in the shares of Azuatalam, Chapman and Verbič (2020).

A home's *rank* runs from 0 for the home that needs least to 1 for the home that needs most. Homes with
evenly spread ranks get each size in the paper's share.
"""

import numpy as np

from wattshed_common.messages.devices import Battery, HotWater, Solar

#: The paper's Table II: the percentage of homes with each tank.
_TANK_PERCENT = (2.44, 8.94, 86.99, 1.63)
_TANKS = (
    HotWater(volume_l=80, power_kw=1.8),
    HotWater(volume_l=125, power_kw=3.6),
    HotWater(volume_l=160, power_kw=3.6),
    HotWater(volume_l=250, power_kw=4.8),
)
#: The paper's Table VI: the percentage of homes in each 1 kW range of array size, and the battery for that
#: range.
_SOLAR_PERCENT = (76.42, 20.33, 2.44, 0.81)
_MIN_SOLAR_KW = (3.0, 5.0, 7.0, 9.0)
_BATTERY_KWH = (6.0, 8.0, 10.0, 12.0)
#: The paper gives no battery power, so we assume a battery that takes this long to charge.
_BATTERY_HOURS = 2.0


def ranks_of(needs: np.ndarray) -> list[float]:
    """Each home's rank, from a measure of its need such as its daily energy.

    >>> ranks_of(np.array([30.0, 10.0]))
    [0.75, 0.25]
    """
    order_numbers = np.argsort(np.argsort(needs, kind="stable"))
    return ((order_numbers + 0.5) / len(needs)).tolist()


def tank_for(rank: float) -> HotWater:
    """The tank for a home of the given rank by hot-water use."""
    row, _ = _table_position(_TANK_PERCENT, rank)
    return _TANKS[row]


def solar_for(rank: float) -> Solar:
    """The array for a home of the given rank by load."""
    row, fraction = _table_position(_SOLAR_PERCENT, rank)
    return Solar(capacity_kw=round(_MIN_SOLAR_KW[row] + fraction, 1))


def battery_for(solar: Solar) -> Battery:
    """The battery that goes with an array. An array between two of the table's ranges takes the nearer."""
    # There is a 1 kW gap between ranges, such as 3 to 4 kW and 5 to 6 kW. Each boundary is mid-gap.
    boundaries_kw = [min_kw - 0.5 for min_kw in _MIN_SOLAR_KW[1:]]
    row = len([boundary_kw for boundary_kw in boundaries_kw if solar.capacity_kw >= boundary_kw])
    return Battery(capacity_kwh=_BATTERY_KWH[row], power_kw=_BATTERY_KWH[row] / _BATTERY_HOURS)


def _table_position(percentages: tuple[float, ...], rank: float) -> tuple[int, float]:
    """The row of a table of shares in which a rank falls, and the fraction of the way through that row."""
    remaining = rank
    for row, percent in enumerate(percentages):
        share = percent / 100
        if remaining < share:
            return row, remaining / share
        remaining -= share
    return len(percentages) - 1, 1.0
