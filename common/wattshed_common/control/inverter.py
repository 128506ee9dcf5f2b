"""The control law of a solar inverter. With no setpoint it generates all that the export limit allows."""

from wattshed_common.control.device import Device, within_band_kw
from wattshed_common.messages.control import DeviceState
from wattshed_common.messages.devices import Solar


class InverterDevice(Device):
    """A solar inverter. Its draw (the power it takes) is negative, and curtailment moves it towards zero."""

    kind = "solar"
    role = "solar"
    draw_sign = -1

    def __init__(self, limits: Solar, export_limit_kw: float | None = None) -> None:
        super().__init__()
        self.limits = limits
        self.export_limit_kw = export_limit_kw
        #: The generation available in the coming step, which a simulation sets. For a real inverter it
        #: stays at the capacity, so that ``draw_kw`` gives the output limit to command.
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
            target_kw = max(draw_kw, -(setpoint.power_kw or 0.0))
            draw_kw = max(draw_kw, within_band_kw(setpoint, target_kw, others_kw))
        if self.export_limit_kw is not None and others_kw is not None:
            draw_kw = max(draw_kw, -self.export_limit_kw - others_kw)
        return min(draw_kw, 0.0)

    def state(self, site: str, at_s: int) -> DeviceState:
        generated_kw = 0.0 - self.last_draw_kw  # Unlike negation, this never gives -0.0.
        return DeviceState(site, self.kind, at_s, power_kw=generated_kw, overridden=self.overridden)
