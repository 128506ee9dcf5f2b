"""A real charger, which starts in time for the car's departure although cars taper and limits interrupt."""

import datetime as dt

from msgspec.structs import replace

from wattshed_common.control import CarDevice
from wattshed_common.messages.control import DeviceState
from wattshed_common.messages.sites import zone_named
from wattshed_edge.control.devices.base import ControlledDevice, Hardware, Safeguard, SiteConditions
from wattshed_edge.control.site_setup import SiteSetup

#: The figures here are our own choices. Charging is counted on to average this share of the power that the
#: charger and the connection allow. The spare time is half an hour for the taper at its end, half an hour for
#: outages, and half an hour for restarts and for a driver who leaves early.
_DEPENDABLE_POWER_SHARE = 0.85
_SPARE_S = 5400
#: A car that has been stopped is not started again for this long, which spares its contactor.
_MIN_OFF_S = 120
#: A reported need is out of date once the car has taken this much since.
_STALE_NEED_KWH = 0.5
#: A car with such a need may be full if it takes under this power for this long, although it is offered more.
_IDLE_KW = 0.1
_MAX_IDLE_S = 300
#: A car at its least power is stopped only once the grid is this far outside its setpoint's band.
_STOP_MARGIN_KW = 0.3


class ControlledCar(ControlledDevice):
    """Once it must charge to be ready in time, it charges until the car is full or has left."""

    def __init__(self, law: CarDevice, hardware: Hardware, setup: SiteSetup) -> None:
        super().__init__(law, hardware, setup)
        self._car = law.limits
        self._zone = zone_named(setup.zone)
        # The law is not given the car's need, so it offers power for as long as the setpoint says. The car
        # knows better than its sensor when it is full.
        law.forget_state()
        #: The last known need and departure of this stay. They outlast the sensors that gave them.
        self._needed_kwh: float | None = None
        self._departure_s: float | None = None
        #: When its need was last reported, and the energy that it has been measured to take since.
        self._need_reported_at_s: float | None = None
        self._charged_since_kwh = 0.0
        #: Whether it may have charged since that report, unmeasured or before the agent started.
        self._may_have_charged = False
        #: How long it has taken nothing of what it was offered, since it last charged or reported.
        self._idle_s = 0.0

    @property
    def min_run_kw(self) -> float:
        return self._car.min_power_kw

    @property
    def min_off_s(self) -> float:
        return _MIN_OFF_S

    @property
    def warning(self) -> str:
        if self._may_be_full():
            return "its need is not being reported and it takes no power, so it may be full"
        return ""

    def _may_be_full(self) -> bool:
        """Whether it refuses power while a need that is out of date says that it wants some."""
        if self._idle_s < _MAX_IDLE_S or self.sensed is None or self.sensed.needed_kwh is None:
            return False
        is_out_of_date = self._may_have_charged or self._charged_since_kwh >= _STALE_NEED_KWH
        return is_out_of_date and self.sensed.needed_kwh - self._charged_since_kwh > _STALE_NEED_KWH

    def state_to_report(self) -> DeviceState | None:
        """Its state, with the need counted down if the charger has stopped reporting that."""
        sensed = self.sensed
        if sensed and self._may_be_full():
            return replace(sensed, needed_kwh=None)
        if sensed is None or sensed.needed_kwh is None or self._charged_since_kwh < _STALE_NEED_KWH:
            return sensed
        return replace(sensed, needed_kwh=round(max(sensed.needed_kwh - self._charged_since_kwh, 0.0), 2))

    def law_draw_kw(self, now_s: float, others_kw: float | None) -> float:
        draw_kw = super().law_draw_kw(now_s, others_kw)
        if draw_kw or not self.command_kw or others_kw is None:
            return draw_kw
        return min(super().law_draw_kw(now_s, others_kw - _STOP_MARGIN_KW), self._car.min_power_kw)

    def safeguard(self, draw_kw: float, now_s: float) -> Safeguard | None:
        if not self.is_urgent:
            is_too_low = self._is_asked_to_throttle_too_far(draw_kw, now_s)
            return Safeguard(draw_kw, "the charger cannot run at so low a power") if is_too_low else None
        is_known = self._needed_kwh is not None
        cause = (
            "the car must charge to be ready in time" if is_known else "the car's need is not being reported"
        )
        return Safeguard(self._car.max_power_kw, cause)

    def _is_asked_to_throttle_too_far(self, draw_kw: float, now_s: float) -> bool:
        setpoint = self.setpoint_at(now_s)
        if setpoint is None or not setpoint.power_kw:
            return False
        is_stopped_by_band = draw_kw == 0 and self.law_draw_kw(now_s, None) > 0
        return is_stopped_by_band or setpoint.power_kw < self._car.min_power_kw

    def _update_state(self, now_s: float, elapsed_s: float, conditions: SiteConditions) -> None:
        if not self._has_sensor("needed_kwh"):
            return
        self._count_charge(elapsed_s)
        # A charger gives its departure in true time, which the service's clock is nearer to than the site's.
        true_s = now_s + conditions.clock_offset_s
        sensed = self.sensed
        is_away = sensed is not None and sensed.plugged_in is False
        if is_away or (self._departure_s is not None and true_s >= self._departure_s):
            self._needed_kwh = self._departure_s = None
            self.is_urgent = False
        if is_away:
            return
        was_known = self._needed_kwh is not None
        if sensed and sensed.needed_kwh is not None:
            self._needed_kwh = sensed.needed_kwh
        if sensed and sensed.departure_s is not None and sensed.departure_s > true_s:
            self.is_urgent &= sensed.departure_s == self._departure_s
            self._departure_s = sensed.departure_s
        elif self._departure_s is None:
            self._departure_s = self._usual_departure_s(true_s)

        if self._needed_kwh is None:
            self.is_urgent = True
        elif self._needed_kwh <= 0:
            self.is_urgent = False
        elif not (self.is_urgent and was_known):
            usable_kw = min(self._car.max_power_kw, conditions.usual_headroom_kw)
            can_add_kwh = _DEPENDABLE_POWER_SHARE * usable_kw * (self._departure_s - true_s - _SPARE_S) / 3600
            self.is_urgent = usable_kw < self._car.min_power_kw or self._needed_kwh >= can_add_kwh

    def _count_charge(self, elapsed_s: float) -> None:
        assert self.sensors
        reported_at_s, measured_kw = self.sensors.received_at_s("needed_kwh"), self.tracker.measured_kw
        if reported_at_s != self._need_reported_at_s:
            self._need_reported_at_s = reported_at_s
            self._charged_since_kwh = self._idle_s = 0.0
            self._may_have_charged = self.sensors.is_retained("needed_kwh")
        elif measured_kw is None:
            self._may_have_charged |= self.command_kw > 0
        elif measured_kw > _IDLE_KW:
            self._charged_since_kwh += measured_kw * elapsed_s / 3600
            self._idle_s = 0.0
        elif self.command_kw > 0:
            self._idle_s += elapsed_s

    def _usual_departure_s(self, now_s: float) -> float:
        """The next time that the site's clocks show ``departure_hour``."""
        today = dt.datetime.fromtimestamp(now_s, self._zone).date()
        departure = dt.datetime.combine(today, dt.time(), self._zone) + dt.timedelta(
            hours=self._car.departure_hour
        )
        if departure.timestamp() <= now_s:
            departure += dt.timedelta(days=1)
        return departure.timestamp()
