"""A real hot-water tank, whose relay is in series with its own thermostat."""

from collections import deque

from wattshed_common.control import TankDevice
from wattshed_edge.control.devices.base import STEP_S, ControlledDevice, Hardware, Safeguard, SiteConditions
from wattshed_edge.control.site_setup import SiteSetup

#: The figures here are our own choices. The water's fall in temperature is measured over the first time, and
#: is taken to go on at that rate for the second.
_FALL_WINDOW_S = 300
_FALL_HORIZON_S = 1200


class ControlledTank(ControlledDevice):
    """It is on or off. Whatever the setpoint, it heats when it is cold, and when disinfection is due."""

    # A relay may stay closed while the thermostat behind it is open.
    may_idle = True

    def __init__(self, law: TankDevice, hardware: Hardware, setup: SiteSetup) -> None:
        super().__init__(law, hardware, setup)
        self.disinfection = law.disinfection
        self._tank_law = law
        self._tank = law.limits
        # The real thermostat stops the heating, wherever it is set. The agent only guards the maximum.
        law.ceiling_c = law.limits.max_temp_c
        #: The time and temperature of each recent run of the loop.
        self._recent_temps: deque[tuple[float, float]] = deque()
        self._is_cooling_fast = False

    @property
    def min_run_kw(self) -> float:
        return self._tank.power_kw

    @property
    def min_off_s(self) -> float:
        return self._tank.min_off_s

    @property
    def warning(self) -> str:
        if not self.disinfection.has_failed:
            return ""
        return f"its disinfection cycle did not reach {self._tank.disinfection_c:g} °C; check its thermostat"

    def law_draw_kw(self, now_s: float, others_kw: float | None) -> float:
        return self._tank.power_kw if super().law_draw_kw(now_s, others_kw) > 0 else 0.0

    def safeguard(self, draw_kw: float, now_s: float) -> Safeguard | None:
        if self.disinfection.is_due(now_s):
            return Safeguard(self._tank.power_kw, "the tank is being disinfected", releases=True)
        if self._is_cooling_fast and draw_kw == 0 and not self.is_urgent:
            return Safeguard(self._tank.power_kw, "hot water is being drawn, and the tank would soon be cold")
        if self.is_urgent:
            return Safeguard(
                self._tank.power_kw, f"the tank is near or under its minimum of {self._tank.min_temp_c:g} °C"
            )
        temp_c = self._tank_law.temp_c
        if temp_c is not None and temp_c >= self._tank.max_temp_c:
            return Safeguard(0.0, f"the tank is up to {self._tank.max_temp_c:g} °C")
        return None

    def drive(self, draw_kw: float, is_steered: bool, now_s: float) -> None:
        if draw_kw == 0 and self.command_kw != 0:
            # The relay's minimum off time applies even if the thermostat had already stopped the heating.
            self._stopped_at_s = now_s
        super().drive(draw_kw, is_steered, now_s)
        self._tank_law.record_switching(now_s, STEP_S, on_s=STEP_S if draw_kw > 0 else 0.0)

    def _update_state(self, now_s: float, elapsed_s: float, conditions: SiteConditions) -> None:
        temp_c = self.sensed.temp_c if self.sensed else None
        self._tank_law.temp_c = temp_c
        is_supplied = self.command_kw > 0 and self.actuator.is_closed is not False and not self.actuator.trip
        self.disinfection.update(now_s, elapsed_s, temp_c, is_supplied)
        self.is_urgent = self._tank_law.is_urgent(now_s, STEP_S)
        self._is_cooling_fast = temp_c is not None and self._will_soon_be_cold(temp_c, now_s)

    def _will_soon_be_cold(self, temp_c: float, now_s: float) -> bool:
        """Record the temperature, and return whether it is falling fast enough to need heat now.

        A shower cools a tank faster than its element heats it, so to start at the minimum is too late.
        """
        recent = self._recent_temps
        while recent and abs(now_s - recent[0][0]) > _FALL_WINDOW_S:
            recent.popleft()
        # Only the highest recent temperature matters, so any that is no higher than this one is dropped.
        while recent and recent[-1][1] <= temp_c:
            recent.pop()
        recent.append((now_s, temp_c))
        coming_fall_k = (recent[0][1] - temp_c) * _FALL_HORIZON_S / _FALL_WINDOW_S
        return temp_c <= self._tank.cut_in_c and temp_c - coming_fall_k <= self._tank.min_temp_c
