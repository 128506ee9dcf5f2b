"""A hot-water tank behind a relay. On its own it follows its thermostat."""

import math
from dataclasses import dataclass

from wattshed_common.control.device import Device, within_band_kw
from wattshed_common.messages.control import DeviceState, Setpoint
from wattshed_common.messages.devices import HotWater

_WATER_KWH_PER_L_K = 4.18 / 3600
_LOSS_KW_PER_M2_K = 0.001
#: A relay cannot throttle, so it keeps to a band on average over this long, as a meter would see it.
_CYCLE_S = 1800
#: Whatever the setpoint, heating starts this far above the minimum.
GUARD_K = 0.5


@dataclass(frozen=True, slots=True)
class TankPhysics:
    """The fully mixed tank of Azuatalam, Chapman and Verbič (2020), equation 10."""

    limits: HotWater
    #: Warming for each kWh of electricity.
    kelvin_per_kwh: float
    #: Share of its lead over the air that the water loses in an hour.
    loss_per_hour: float

    @classmethod
    def of(cls, limits: HotWater) -> "TankPhysics":
        kwh_per_kelvin = limits.volume_l * _WATER_KWH_PER_L_K
        area_m2 = 6 * (limits.volume_l / 1000) ** (2 / 3)
        return cls(limits, limits.heat_per_kwh / kwh_per_kelvin, _LOSS_KW_PER_M2_K * area_m2 / kwh_per_kelvin)

    def coasted_c(self, temp_c: float, hours: float, drawn_l: float) -> float:
        """The temperature after a step with no heating."""
        limits = self.limits
        lost = min(self.loss_per_hour * hours, 1.0)
        replaced = min(drawn_l / limits.volume_l, 1.0 - lost)
        return temp_c + lost * (limits.air_temp_c - temp_c) + replaced * (limits.inlet_temp_c - temp_c)


class TankDevice(Device):
    kind = "hot_water"

    def __init__(self, limits: HotWater, temp_c: float | None = None) -> None:
        super().__init__()
        self.limits = limits
        self.physics = TankPhysics.of(limits)
        #: ``None`` with no sensor. On its own the relay then stays closed, for the thermostat behind it.
        self.temp_c = temp_c
        #: Hot water taken in the coming step, which a simulation sets.
        self.drawn_l = 0.0
        #: Time spent under the minimum temperature.
        self.cold_s = 0.0
        self._is_on = False
        self._switched_s = -math.inf
        self._is_reheating = False
        self._kelvin_per_s = self.physics.kelvin_per_kwh * limits.power_kw / 3600

    @property
    def power_limits_kw(self) -> tuple[float, float]:
        return 0.0, self.limits.power_kw

    def draw_kw(self, start_s: float, duration_s: float, others_kw: float | None) -> float:
        limits, setpoint = self.limits, self.setpoint_at(start_s)
        on_s = duration_s if setpoint is None else self._asked_s(setpoint, start_s, duration_s, others_kw)
        most_s = duration_s
        if self.temp_c is not None:
            coasted_c = self.physics.coasted_c(self.temp_c, duration_s / 3600, self.drawn_l)
            if setpoint is None:
                is_calling = self._is_reheating or coasted_c < limits.cut_in_c
                on_s = self._seconds_to(limits.cut_out_c, coasted_c) if is_calling else 0.0
            on_s = max(on_s, self._seconds_to(limits.min_temp_c + GUARD_K, coasted_c))
            most_s = min(most_s, self._seconds_to(limits.max_temp_c, coasted_c))
        return limits.power_kw * min(self._sparing_relay_s(on_s, start_s, duration_s), most_s) / duration_s

    def _seconds_to(self, target_c: float, temp_c: float) -> float:
        return max(0.0, target_c - temp_c) / self._kelvin_per_s

    def _asked_s(
        self, setpoint: Setpoint, start_s: float, duration_s: float, others_kw: float | None
    ) -> float:
        """The setpoint's running time within this step, stretched or cut to suit its band."""
        full_kw = self.limits.power_kw
        run_s = math.inf if setpoint.run_s is None else setpoint.run_s
        aim_kw = (setpoint.power_kw or 0.0) * min(run_s / _CYCLE_S, 1.0)
        mean_kw = min(max(within_band_kw(setpoint, aim_kw, others_kw), 0.0), full_kw)
        on_s = mean_kw / full_kw * _CYCLE_S
        if on_s < self.limits.min_on_s / 2:
            return 0.0
        wait_s = min(setpoint.wait_s, _CYCLE_S - on_s) if mean_kw > aim_kw else setpoint.wait_s
        last_s = math.inf if mean_kw > aim_kw else max(run_s, on_s)

        def run_by(time_s: float) -> float:
            cycles, into_s = divmod(min(max(time_s - setpoint.start_s - wait_s, 0.0), last_s), _CYCLE_S)
            return cycles * on_s + min(into_s, on_s)

        return run_by(start_s + duration_s) - run_by(start_s)

    def _sparing_relay_s(self, on_s: float, start_s: float, duration_s: float) -> float:
        """The running time once the minimum on and off times have had their say."""
        held_s = start_s - self._switched_s
        if self._is_on:
            return max(on_s, self.limits.min_on_s - held_s)
        if on_s <= 0:
            return 0.0
        still_resting_s = max(0.0, self.limits.min_off_s - held_s)
        return max(0.0, min(max(on_s, self.limits.min_on_s), duration_s - still_resting_s))

    def advance(self, start_s: float, duration_s: float, draw_kw: float) -> None:
        super().advance(start_s, duration_s, draw_kw)
        limits = self.limits
        on_s = draw_kw / limits.power_kw * duration_s
        self._note_switching(start_s, duration_s, on_s)
        if self.temp_c is None:
            return
        coasted_c = self.physics.coasted_c(self.temp_c, duration_s / 3600, self.drawn_l)
        self.temp_c = coasted_c + on_s * self._kelvin_per_s
        self._is_reheating = on_s > 0 and self.temp_c < limits.cut_out_c - 1e-6
        is_still_cold = self.temp_c < limits.min_temp_c
        self.cold_s += duration_s if is_still_cold else self._seconds_to(limits.min_temp_c, coasted_c)

    def _note_switching(self, start_s: float, duration_s: float, on_s: float) -> None:
        """A run already going continues from the step's start. A new one that is too short ends it."""
        if on_s <= 0:
            if self._is_on:
                self._is_on, self._switched_s = False, start_s
        elif on_s >= duration_s - 1e-6:
            if not self._is_on:
                self._is_on, self._switched_s = True, start_s
        elif self._is_on or on_s >= self.limits.min_on_s - 1e-6:
            self._is_on, self._switched_s = False, start_s + on_s
        else:
            self._is_on, self._switched_s = True, start_s + duration_s - on_s

    def sense(self, state: DeviceState) -> None:
        super().sense(state)
        if state.temp_c is not None:
            self.temp_c = state.temp_c

    def state(self, site: str, at_s: int) -> DeviceState:
        return DeviceState(
            site, self.kind, at_s, self.last_draw_kw, temp_c=self.temp_c, overridden=self.overridden
        )
