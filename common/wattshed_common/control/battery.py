"""A battery. On its own it self-consumes: it stores surplus and covers load."""

from wattshed_common.control.device import Device, running_share, within_band_kw
from wattshed_common.messages.control import DeviceState
from wattshed_common.messages.devices import Battery


class BatteryDevice(Device):
    kind = "battery"

    def __init__(self, limits: Battery, stored_kwh: float | None = None) -> None:
        super().__init__()
        self.limits = limits
        #: ``None`` when a real battery has not said; its own protection then applies.
        self.stored_kwh = stored_kwh

    @property
    def power_limits_kw(self) -> tuple[float, float]:
        return -self.limits.power_kw, self.limits.power_kw

    def draw_kw(self, start_s: float, duration_s: float, others_kw: float | None) -> float:
        setpoint = self.setpoint_at(start_s)
        if setpoint is None:
            wanted_kw = -(others_kw or 0.0)
        else:
            aim_kw = -(setpoint.power_kw or 0.0) * running_share(setpoint, start_s, duration_s)
            wanted_kw = within_band_kw(setpoint, aim_kw, others_kw)
        limits = self.limits
        draw_kw = min(max(wanted_kw, -limits.power_kw), limits.power_kw)
        if self.stored_kwh is None:
            return draw_kw
        hours, efficiency = duration_s / 3600, limits.one_way_efficiency
        if draw_kw > 0:
            return min(draw_kw, max(0.0, limits.capacity_kwh - self.stored_kwh) / efficiency / hours)
        return max(draw_kw, -max(0.0, self.stored_kwh - limits.reserve_kwh) * efficiency / hours)

    def advance(self, start_s: float, duration_s: float, draw_kw: float) -> None:
        super().advance(start_s, duration_s, draw_kw)
        if self.stored_kwh is not None:
            self.stored_kwh = stored_after_kwh(self.limits, self.stored_kwh, draw_kw * duration_s / 3600)

    def sense(self, state: DeviceState) -> None:
        super().sense(state)
        if state.charge_fraction is not None:
            self.stored_kwh = state.charge_fraction * self.limits.capacity_kwh

    def state(self, site: str, at_s: int) -> DeviceState:
        fraction = None if self.stored_kwh is None else self.stored_kwh / self.limits.capacity_kwh
        return DeviceState(
            site, self.kind, at_s, 0.0 - self.last_draw_kw, fraction, overridden=self.overridden
        )


def stored_after_kwh(limits: Battery, stored_kwh: float, drawn_kwh: float) -> float:
    """The charge after taking this energy from the site, or giving it if negative."""
    efficiency = limits.one_way_efficiency
    stored_kwh += drawn_kwh * efficiency if drawn_kwh > 0 else drawn_kwh / efficiency
    return min(max(stored_kwh, 0.0), limits.capacity_kwh)
