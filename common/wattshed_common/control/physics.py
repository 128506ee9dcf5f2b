"""The physics of a battery and of a hot-water tank.

The control law, the state estimator, the planners and the simulated town all take their equations from
here. The functions use plain arithmetic, so they accept floats on the edge, which has no numpy, and
arrays in the planners.

Equation numbers are those of Azuatalam, Chapman and Verbič (2020), *Probabilistic Assessment of Impact
of Flexible Loads Under Network Tariffs in Low-voltage Distribution Networks*.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from wattshed_common.messages.devices import Battery, HotWater

#: A float or a numpy array of floats.
Amount = TypeVar("Amount", bound=Any)

#: The specific heat of water, 4.18 kJ per kg and kelvin, at 1 kg a litre.
_WATER_KWH_PER_L_K = 4.18 / 3600
#: The conductance of the tank's insulation: 1 W per square metre and kelvin.
_LOSS_KW_PER_M2_K = 0.001


def stored_from_drawn(drawn: Amount, one_way_efficiency: float | Amount) -> Amount:
    """The change in a battery's stored energy when it draws this much from the site (equation 3).

    Parameters
    ----------
    drawn
        Energy in kWh, or power in kW. Positive is charging and negative is discharging.
    one_way_efficiency
        The square root of the round-trip efficiency.

    Examples
    --------
    >>> stored_from_drawn(2.0, 0.8), stored_from_drawn(-2.0, 0.8)
    (1.6, -2.5)
    """
    # Multiplying by a comparison selects one term, for floats and arrays alike.
    return drawn * (drawn > 0) * one_way_efficiency + drawn * (drawn <= 0) / one_way_efficiency


def drawn_from_stored(stored: Amount, one_way_efficiency: float | Amount) -> Amount:
    """What a battery must draw to change its stored energy by this much: ``stored_from_drawn`` inverted.

    >>> drawn_from_stored(1.6, 0.8), drawn_from_stored(-2.5, 0.8)
    (2.0, -2.0)
    """
    return stored * (stored > 0) / one_way_efficiency + stored * (stored <= 0) * one_way_efficiency


def stored_after_kwh(battery: Battery, stored_kwh: float, drawn_kwh: float) -> float:
    """A battery's stored energy after it draws ``drawn_kwh``, kept between empty and full."""
    stored_kwh += stored_from_drawn(drawn_kwh, battery.one_way_efficiency)
    return min(max(stored_kwh, 0.0), battery.capacity_kwh)


@dataclass(frozen=True, slots=True)
class TankPhysics:
    """A fully mixed hot-water tank (equation 10).

    Over one step the water's temperature ``T`` becomes::

        T + kelvin_per_kwh * electricity_kwh + lost * (air - T) + replaced * (inlet - T)

    ``lost`` is the standing loss through the insulation, and ``replaced`` is the share of the tank that
    is drawn off and refilled with cold water.

    Examples
    --------
    Drawing 16 litres from the default 160-litre tank cools it by nearly 6 K in half an hour.

    >>> round(TankPhysics.of(HotWater()).coasted_c(70.0, hours=0.5, drawn_l=16.0), 1)
    64.3
    """

    limits: HotWater
    #: The temperature rise for each kWh of electricity.
    kelvin_per_kwh: float
    #: The share of its excess over the air temperature that the water loses in an hour.
    loss_per_hour: float

    @classmethod
    def of(cls, limits: HotWater) -> "TankPhysics":
        """The physics of a tank with these settings. Its surface is taken to be that of a cube."""
        kwh_per_kelvin = limits.volume_l * _WATER_KWH_PER_L_K
        area_m2 = 6 * (limits.volume_l / 1000) ** (2 / 3)
        return cls(
            limits,
            kelvin_per_kwh=limits.heat_per_kwh / kwh_per_kelvin,
            loss_per_hour=_LOSS_KW_PER_M2_K * area_m2 / kwh_per_kelvin,
        )

    def mixing_shares(
        self, hours: Amount, drawn_l: Amount, minimum: Callable[[Any, Any], Any] = min
    ) -> tuple[Amount, Amount]:
        """The coefficients ``lost`` and ``replaced`` of a step. Together they never exceed 1.

        For arrays, pass ``minimum=numpy.minimum``.
        """
        lost = minimum(self.loss_per_hour * hours, 1.0)
        replaced = minimum(drawn_l / self.limits.volume_l, 1.0 - lost)
        return lost, replaced

    def coasted_c(self, temp_c: float, hours: float, drawn_l: float) -> float:
        """The temperature after a step with no heating."""
        tank = self.limits
        lost, replaced = self.mixing_shares(hours, drawn_l)
        return temp_c + lost * (tank.air_temp_c - temp_c) + replaced * (tank.inlet_temp_c - temp_c)
