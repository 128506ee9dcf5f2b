"""A real battery, whose reserve is kept even if its charge stops being reported."""

import math
from typing import NamedTuple

from wattshed_common.control import BatteryDevice
from wattshed_edge.control.devices.base import ControlledDevice, Hardware, Safeguard, SiteConditions
from wattshed_edge.control.site_setup import SiteSetup

#: The figures here are our own choices. A charge is usually reported in whole percent, so discharge stops
#: half a percent above the reserve.
_RESERVE_MARGIN = 0.005
#: A battery's own mode knows nothing of our reserve. So this far above it, the agent takes over.
_TAKE_OVER_MARGIN = 0.03
#: Between reports the charge is counted from the power, pessimistically: the battery may have lost capacity.
_COUNTED_PER_KWH_DISCHARGED = 1.35
_COUNTED_PER_KWH_CHARGED = 0.7
#: A discharge that falls by less than this is only being trimmed.
_MIN_CUT_KW = 0.2
#: A discharge that holds the grid at zero stops this far short. Otherwise the loop's deadband could leave a
#: few watts of export all night, which is a large share of a small discharge.
_IMPORT_BIAS_KW = 0.015
#: A report is taken to be this old when it arrives.
_REPORT_LAG_S = 15
#: The charge is saved once in this time, so that the reserve can be kept after a restart.
_SAVE_PERIOD_S = 300
#: Once a limit has needed the battery, the agent keeps steering it for this long.
_TAKE_OVER_S = 300


class SavedCharge(NamedTuple):
    at_s: float
    fraction: float


class ControlledBattery(ControlledDevice):
    """With no setpoint it is released, unless its reserve or a limit needs the agent to steer it."""

    def __init__(self, law: BatteryDevice, hardware: Hardware, setup: SiteSetup) -> None:
        super().__init__(law, hardware, setup)
        self._battery = law.limits
        # The reserve is kept here, from the counted charge, so the law is not given one.
        law.forget_state()
        #: The last reported charge, less what has been counted since. It is ``None`` until one is reported.
        self._charge_fraction: float | None = None
        self._reported_at_s: float | None = None
        self._last_reported_fraction = 1.0
        #: The time since that report in which it was released and unmeasured. If the report is lost, the
        #: battery is taken to have discharged at full power throughout.
        self._unseen_s = 0.0
        self._needed_at_s = self._cut_at_s = -math.inf
        self._response_s = setup.response_s
        self._saved: SavedCharge | None = None

    def saved_charge(self) -> SavedCharge | None:
        """The charge to save. It changes only every few minutes, to spare the disk."""
        return self._saved

    def restore(self, saved: SavedCharge | None) -> None:
        self._saved = saved if self._has_sensor("charge_fraction") else None

    @property
    def warning(self) -> str:
        # A charge that is published on change also falls silent at the reserve, and that is no fault.
        was_reported_low = self._last_reported_fraction <= self._battery.reserve_fraction + _TAKE_OVER_MARGIN
        if self._is_within(_RESERVE_MARGIN) and not was_reported_low:
            return "its charge is not being reported, so it is kept from discharging"
        return ""

    def take_over(self, now_s: float) -> None:
        """Steer the battery for a while even with no setpoint, because a connection limit is binding."""
        self._needed_at_s = now_s

    def is_steered_without_setpoint(self, now_s: float) -> bool:
        if abs(now_s - self._needed_at_s) < _TAKE_OVER_S:
            return True
        if self._charge_fraction is None or self.law.overridden:
            return False
        # A released battery that nothing measures cannot be counted.
        is_uncounted = self._reported_fraction() is None and self.tracker.measured_kw is None
        return is_uncounted or self.is_near_reserve()

    def law_draw_kw(self, now_s: float, others_kw: float | None) -> float:
        draw_kw = super().law_draw_kw(now_s, others_kw)
        if draw_kw >= 0 or others_kw is None or abs(others_kw + draw_kw) > _IMPORT_BIAS_KW:
            return draw_kw
        return min(super().law_draw_kw(now_s, others_kw - _IMPORT_BIAS_KW), 0.0)

    def safeguard(self, draw_kw: float, now_s: float) -> Safeguard | None:
        if draw_kw > 0 and self._is_full():
            return Safeguard(0.0, "the battery is full")
        if self._is_unwinding(draw_kw, now_s):
            return Safeguard(0.0, "")
        if draw_kw >= 0 or self.law.overridden:
            return None
        if self._is_within(_RESERVE_MARGIN):
            return Safeguard(0.0, f"the battery is at its reserve of {self._battery.reserve_fraction:.0%}")
        if self._charge_fraction is None and self._has_sensor("charge_fraction"):
            return Safeguard(self.own_draw_kw(), "the battery has not yet reported its charge", releases=True)
        return None

    def drive(self, draw_kw: float, is_steered: bool, now_s: float) -> None:
        if self._is_cut(draw_kw):
            self._cut_at_s = now_s
        super().drive(draw_kw, is_steered, now_s)

    def _is_cut(self, draw_kw: float) -> bool:
        """Whether this is a clearly smaller discharge than the one that is commanded."""
        return self.command_kw + _MIN_CUT_KW < draw_kw < 0

    def _is_unwinding(self, draw_kw: float, now_s: float) -> bool:
        """Whether a band needs a second cut, because the first only took away power that was never given.

        That happens to a derated battery which nothing measures. Starting again from zero ends its export.
        """
        if self.tracker.measured_kw is not None or not self._is_cut(draw_kw):
            return False
        follows_a_cut = self._response_s <= now_s - self._cut_at_s <= 2 * self._response_s
        return follows_a_cut and draw_kw != self.law_draw_kw(now_s, None)

    def relief_draw_kw(self, direction: int) -> float:
        # The import limit outranks the reserve, and a battery that reports 100% may still take a little.
        return -direction * self._battery.power_kw

    def own_draw_kw(self) -> float:
        """Its measured draw. If there is none, the draw is left as part of the household's load."""
        return self.tracker.measured_kw or 0.0

    def is_near_reserve(self) -> bool:
        return self._is_within(_TAKE_OVER_MARGIN)

    def _is_within(self, margin_fraction: float) -> bool:
        """Whether the charge is no more than this far above the reserve."""
        floor_fraction = self._battery.reserve_fraction + margin_fraction
        return self._charge_fraction is not None and self._charge_fraction <= floor_fraction

    def _full_draw_kw(self) -> float:
        return 0.0

    def _is_full(self) -> bool:
        return (self._reported_fraction() or 0.0) >= 1 and (self._charge_fraction or 0.0) >= 1

    def _reported_fraction(self) -> float | None:
        return self.sensed.charge_fraction if self.sensed else None

    def _update_state(self, now_s: float, elapsed_s: float, conditions: SiteConditions) -> None:
        reported_at_s = self.sensors.received_at_s("charge_fraction") if self.sensors else None
        reported_fraction = self._reported_fraction()
        if self._charge_fraction is None and self._saved:
            # While the agent was away, the battery may have discharged at full power.
            self._charge_fraction = self._saved.fraction
            self._count(-self._battery.power_kw, abs(now_s - self._saved.at_s))
        if reported_fraction is not None and reported_at_s != self._reported_at_s:
            self._reported_at_s = reported_at_s
            self._unseen_s = 0.0
            self._charge_fraction = self._last_reported_fraction = reported_fraction
            self._count(min(self.tracker.draw_kw, 0.0), _REPORT_LAG_S)
        elif self._charge_fraction is not None:
            measured_kw = self.tracker.measured_kw
            # A command to charge is no proof of charging, so only a measured charge is counted.
            draw_kw = min(self.tracker.draw_kw, 0.0) if measured_kw is None else measured_kw
            self._count(draw_kw, elapsed_s)
            if measured_kw is None and not self.is_steered:
                self._unseen_s += elapsed_s
            if reported_fraction is None:
                self._count(-self._battery.power_kw, self._unseen_s)
                self._unseen_s = 0.0
        is_save_due = self._saved is None or abs(now_s - self._saved.at_s) >= _SAVE_PERIOD_S
        if is_save_due and self._charge_fraction is not None:
            self._saved = SavedCharge(now_s, round(max(self._charge_fraction, 0.0), 3))

    def _count(self, draw_kw: float, duration_s: float) -> None:
        assert self._charge_fraction is not None
        factor = _COUNTED_PER_KWH_CHARGED if draw_kw > 0 else _COUNTED_PER_KWH_DISCHARGED
        change = factor * draw_kw * duration_s / 3600 / self._battery.capacity_kwh
        self._charge_fraction = min(self._charge_fraction + change, 1.0)
