"""A car on a charger. On its own it charges at full power from the moment it is plugged in."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from wattshed_common.control.device import Device, running_share, within_band_kw
from wattshed_common.messages.control import DeviceState, Setpoint
from wattshed_common.messages.devices import Car

#: A car that leaves short by more than this has missed its departure.
SHORT_KWH = 0.1
#: A simulated car cannot need more than its battery holds.
_BATTERY_KWH = 60.0


class CarTrip(NamedTuple):
    leaves_s: int
    returns_s: int
    #: What the charger must put back.
    kwh: float


class CarDevice(Device):
    kind = "car"

    def __init__(self, limits: Car, needed_kwh: float | None = None) -> None:
        super().__init__()
        self.limits = limits
        self.plugged_in = True
        #: ``None`` when a real charger has not said.
        self.needed_kwh = needed_kwh
        self.departure_s: int | None = None
        self.departures = 0
        self.missed_departures = 0
        self._trips: deque[CarTrip] = deque()

    @property
    def power_limits_kw(self) -> tuple[float, float]:
        return 0.0, self.limits.max_power_kw

    def add_trips(self, trips: Iterable[CarTrip]) -> None:
        """Queue a simulated car's trips, in time order."""
        self._trips.extend(trips)

    def drive_until(self, time_s: float) -> None:
        """Make the departures and returns that are due."""
        while self._trips:
            trip = self._trips[0]
            if self.plugged_in and trip.leaves_s <= time_s:
                self.plugged_in = False
                self.departures += 1
                self.missed_departures += (self.needed_kwh or 0.0) > SHORT_KWH
            if self.plugged_in or trip.returns_s > time_s:
                self.departure_s = trip.leaves_s if self.plugged_in else None
                return
            self.plugged_in, self.departure_s = True, None
            self.needed_kwh = min((self.needed_kwh or 0.0) + self._trips.popleft().kwh, _BATTERY_KWH)

    def draw_kw(self, start_s: float, duration_s: float, others_kw: float | None) -> float:
        if not self.plugged_in:
            return 0.0
        limits, setpoint, hours = self.limits, self.setpoint_at(start_s), duration_s / 3600
        power_kw = limits.max_power_kw
        if setpoint is not None:
            power_kw = self._asked_kw(setpoint, start_s, duration_s, others_kw)
        left_s = (
            None if self.departure_s is None or self.departure_s <= start_s else self.departure_s - start_s
        )
        home_share = 1.0 if left_s is None else min(left_s / duration_s, 1.0)
        if self.needed_kwh is None:
            return power_kw * home_share
        if left_s is not None:
            later_kwh = limits.max_power_kw * max(left_s - duration_s, 0.0) / 3600
            urgent_kw = (self.needed_kwh - later_kwh) / (hours * home_share)
            if urgent_kw > power_kw + 1e-9:
                power_kw = min(max(urgent_kw, limits.min_power_kw), limits.max_power_kw)
        return min(power_kw * home_share, max(self.needed_kwh, 0.0) / hours)

    def _asked_kw(
        self, setpoint: Setpoint, start_s: float, duration_s: float, others_kw: float | None
    ) -> float:
        share = running_share(setpoint, start_s, duration_s)
        aim_kw = (setpoint.power_kw or 0.0) * share
        power_kw = min(within_band_kw(setpoint, aim_kw, others_kw), self.limits.max_power_kw)
        return power_kw if power_kw >= self.limits.min_power_kw * (share or 1.0) - 1e-9 else 0.0

    def advance(self, start_s: float, duration_s: float, draw_kw: float) -> None:
        super().advance(start_s, duration_s, draw_kw)
        if self.needed_kwh is not None:
            self.needed_kwh = max(0.0, self.needed_kwh - draw_kw * duration_s / 3600)

    def sense(self, state: DeviceState) -> None:
        super().sense(state)
        self.plugged_in = state.plugged_in is not False
        self.needed_kwh, self.departure_s = state.needed_kwh, state.departure_s

    def state(self, site: str, at_s: int) -> DeviceState:
        return DeviceState(
            site, self.kind, at_s, self.last_draw_kw, plugged_in=self.plugged_in,
            needed_kwh=self.needed_kwh if self.plugged_in else None, departure_s=self.departure_s,
            overridden=self.overridden,
        )  # fmt: skip
