"""A solar inverter. On its own it makes all it can, within the site's export limit."""

from wattshed_common.control.device import Device, within_band_kw
from wattshed_common.messages.control import DeviceState
from wattshed_common.messages.devices import Solar


class InverterDevice(Device):
    kind = "solar"

    def __init__(self, limits: Solar, export_limit_kw: float | None = None) -> None:
        super().__init__()
        self.limits = limits
        self.export_limit_kw = export_limit_kw
        #: What the sun offers in the coming step. A real inverter is left at its capacity, so that
        #: its draw is the ceiling to give it.
        self.available_kw = limits.capacity_kw

    @property
    def power_limits_kw(self) -> tuple[float, float]:
        return 0.0, self.limits.capacity_kw

    def draw_kw(self, start_s: float, duration_s: float, others_kw: float | None) -> float:
        draw_kw = -self.available_kw
        if not self.limits.curtailable or draw_kw >= 0:
            return draw_kw
        setpoint = self.setpoint_at(start_s)
        if setpoint is not None:
            aim_kw = max(draw_kw, -(setpoint.power_kw or 0.0))
            draw_kw = max(draw_kw, within_band_kw(setpoint, aim_kw, others_kw))
        if self.export_limit_kw is not None and others_kw is not None:
            draw_kw = max(draw_kw, -self.export_limit_kw - others_kw)
        return min(draw_kw, 0.0)

    def state(self, site: str, at_s: int) -> DeviceState:
        return DeviceState(site, self.kind, at_s, 0.0 - self.last_draw_kw, overridden=self.overridden)
