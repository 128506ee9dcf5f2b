"""What all devices share: holding a setpoint, and keeping the site inside its grid band.

A device's *draw* is its mean power from the site over a step, so a discharging battery and a
generating inverter have a negative one.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from wattshed_common.messages.control import AckStatus, DeviceState, Setpoint
from wattshed_common.messages.devices import DeviceKind

_TOLERANCE_KW = 1e-6


class Device(ABC):
    """One device's control law. It simulates the device too, once it has a state to advance."""

    kind: ClassVar[DeviceKind]

    def __init__(self) -> None:
        #: The householder has taken over, so setpoints are refused.
        self.overridden = False
        self.last_draw_kw = 0.0
        self._newest: Setpoint | None = None
        self._previous: Setpoint | None = None
        self._highest = (-1, -1)

    def accept(self, setpoint: Setpoint, now_s: float) -> tuple[AckStatus, str]:
        """Take the setpoint, or say why not. Taking the same one again changes nothing."""
        if setpoint.expires_s <= now_s:
            return "expired", f"it expired {now_s - setpoint.expires_s:.0f} s before it arrived"
        if (setpoint.issued_s, setpoint.revision) < self._highest:
            return "superseded", "a later setpoint has already arrived"
        if fault := self._fault_in(setpoint):
            return "out_of_limits", fault
        if self.overridden:
            return "overridden", "the householder has taken over"
        if setpoint != self._newest:
            self._previous, self._newest = self.setpoint_at(now_s), setpoint
        self._highest = (setpoint.issued_s, setpoint.revision)
        return "applied", ""

    def release(self) -> None:
        """Return to the device's own behaviour."""
        self._newest = self._previous = None

    def setpoint_at(self, time_s: float) -> Setpoint | None:
        """The setpoint in force, or ``None`` when the device is on its own."""
        setpoint = self._newest
        if setpoint is not None and time_s < setpoint.start_s:
            setpoint = self._previous
        if setpoint is None or self.overridden or setpoint.power_kw is None or time_s >= setpoint.expires_s:
            return None
        return setpoint

    def _fault_in(self, setpoint: Setpoint) -> str:
        low_kw, high_kw = self.power_limits_kw
        power_kw, band_kw = setpoint.power_kw, (setpoint.grid_min_kw, setpoint.grid_max_kw)
        if power_kw is not None and not low_kw - _TOLERANCE_KW <= power_kw <= high_kw + _TOLERANCE_KW:
            return f"{power_kw:g} kW is outside {low_kw:g} to {high_kw:g} kW"
        if any(edge_kw is not None and not math.isfinite(edge_kw) for edge_kw in band_kw):
            return "the grid band is not finite"
        if band_kw[0] is not None and band_kw[1] is not None and band_kw[0] > band_kw[1]:
            return "the grid band's minimum is above its maximum"
        if setpoint.wait_s < 0 or (setpoint.run_s or 0) < 0:
            return "a negative time to wait or run"
        return ""

    @property
    @abstractmethod
    def power_limits_kw(self) -> tuple[float, float]:
        """The range of a setpoint's ``power_kw``."""

    @abstractmethod
    def draw_kw(self, start_s: float, duration_s: float, others_kw: float | None) -> float:
        """What to draw over this step, changing nothing.

        ``others_kw`` is the site's grid power without this device; ``None`` leaves the band aside.
        """

    def advance(self, start_s: float, duration_s: float, draw_kw: float) -> None:
        """Record that the device drew this much."""
        self.last_draw_kw = draw_kw

    def sense(self, state: DeviceState) -> None:
        """Take in what a real device says of itself."""
        self.overridden = state.overridden

    @abstractmethod
    def state(self, site: str, at_s: int) -> DeviceState: ...


def share_out(devices: Sequence[Device], start_s: float, duration_s: float, load_kw: float) -> list[float]:
    """Each device's draw, given the load that none of them controls.

    All start from their aims. Then each in turn gives way to its band, so the first gives way most.
    """
    draws_kw = [device.draw_kw(start_s, duration_s, None) for device in devices]
    grid_kw = load_kw + sum(draws_kw)
    for index, device in enumerate(devices):
        others_kw = grid_kw - draws_kw[index]
        draws_kw[index] = device.draw_kw(start_s, duration_s, others_kw)
        grid_kw = others_kw + draws_kw[index]
    return draws_kw


def within_band_kw(setpoint: Setpoint, aim_kw: float, others_kw: float | None) -> float:
    """The draw nearest the aim that keeps the grid inside the setpoint's band."""
    if others_kw is None:
        return aim_kw
    if setpoint.grid_max_kw is not None:
        aim_kw = min(aim_kw, setpoint.grid_max_kw - others_kw)
    if setpoint.grid_min_kw is not None:
        aim_kw = max(aim_kw, setpoint.grid_min_kw - others_kw)
    return aim_kw


def running_share(setpoint: Setpoint, start_s: float, duration_s: float) -> float:
    """How much of a step falls after the setpoint's wait and before the end of its run."""
    first_s = setpoint.start_s + setpoint.wait_s
    last_s = math.inf if setpoint.run_s is None else first_s + setpoint.run_s
    return max(0.0, min(last_s, start_s + duration_s) - max(first_s, start_s)) / duration_s
