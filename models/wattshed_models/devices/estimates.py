"""The saved record of what is known about a site's devices, which each device's model keeps up to date."""

import msgspec

from wattshed_common.control import Device
from wattshed_common.messages.control import DEVICE_REPORT_PERIOD_S, DeviceState, Setpoint
from wattshed_common.messages.devices import DeviceKind
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State
from wattshed_models.devices.hot_water_use import HotWaterUse

#: A report made this soon after an interval's end is taken to describe that end.
SIMULTANEOUS_S = 120
#: After this long with no report, a device is estimated from the meter as if it never reported.
_REPORT_LIFETIME_S = 3 * HOUR_S


class StorageState(State):
    """The estimated energy in a site's devices at one moment."""

    #: The battery's charge, as a share of its capacity.
    charge_fraction: float = 0.5
    #: The tank's temperature. Until it is first estimated it is taken to be the thermostat's cut-in.
    temp_c: float | None = None
    #: Whether the car is plugged in, the energy that it still needs, and when it leaves.
    plugged_in: bool = False
    needed_kwh: float = 0.0
    departure_s: int | None = None

    def copy(self) -> "StorageState":
        return msgspec.structs.replace(self)

    def apply_correction(self, before: "StorageState", after: "StorageState") -> None:
        """Apply to this state the change that took another state from ``before`` to ``after``."""
        charge_fraction = self.charge_fraction + after.charge_fraction - before.charge_fraction
        self.charge_fraction = min(max(charge_fraction, 0.0), 1.0)
        if self.temp_c is not None and before.temp_c is not None and after.temp_c is not None:
            self.temp_c += after.temp_c - before.temp_c
        if before.plugged_in and after.plugged_in:
            self.needed_kwh = max(0.0, self.needed_kwh + after.needed_kwh - before.needed_kwh)
        else:
            self.needed_kwh = after.needed_kwh
        self.plugged_in = after.plugged_in
        self.departure_s = after.departure_s


class DeviceEstimates(State):
    """The devices' estimated state as of the last metered interval, and their latest reports."""

    # Where a field has ``name=``, that is its key in stored snapshots, which must not change.

    storage: StorageState = msgspec.field(default_factory=StorageState, name="stores")
    #: The end of the last metered interval.
    at_s: int = 0
    reports: dict[DeviceKind, DeviceState] = {}
    #: The devices whose reports are newer than ``at_s``. Those are applied once the meter has caught up.
    pending: list[DeviceKind] = msgspec.field(default_factory=list, name="waiting")
    hot_water_use: HotWaterUse = msgspec.field(default_factory=HotWaterUse, name="habits")
    #: When the thermostat of a tank with no sensor last cut out, which revealed its temperature.
    tank_cut_out_s: int = msgspec.field(default=0, name="anchored_s")
    #: When the tank last heated.
    tank_heated_s: int = msgspec.field(default=0, name="heated_s")

    def adopt_habits(self, other: "DeviceEstimates") -> None:
        """Take what the other has learned of the household, and keep the devices' present state."""
        self.hot_water_use = other.hot_water_use

    def recent_report(self, kind: DeviceKind, now_s: int) -> DeviceState | None:
        """The device's latest report, unless it is too old to rely on."""
        report = self.reports.get(kind)
        return report if report is not None and report.at_s > now_s - _REPORT_LIFETIME_S else None

    def was_intervened_since(self, kind: DeviceKind, since_s: int) -> bool:
        """Whether the edge agent may have run the device other than by its setpoint since this time."""
        report = self.reports.get(kind)
        if report is None or report.intervened_s is None:
            return False
        was_still_intervening = report.intervened_s >= report.at_s
        return report.intervened_s + (DEVICE_REPORT_PERIOD_S if was_still_intervening else 0) > since_s

    def is_overridden(self, kind: DeviceKind, now_s: int) -> bool:
        """Whether the householder has taken the device over."""
        report = self.recent_report(kind, now_s)
        return report is not None and report.overridden


class DeviceInterval(msgspec.Struct, frozen=True, gc=False):
    """What one device did, and was expected to do, in one metered interval. Powers are mean draws."""

    interval: SiteInterval
    #: The device's control law (the rule that turns a setpoint into a draw), in the estimated state at the
    #: interval's start and holding its setpoint.
    control_law: Device
    #: The setpoint that was sent to it. ``None`` if none was sent, as at a site not enrolled for control.
    setpoint: Setpoint | None
    #: Whether that setpoint started or expired well inside the interval, and so does not describe it all.
    setpoint_changed: bool
    #: Whether the edge agent ran it otherwise for some of the interval, for a limit or the household's needs.
    was_intervened: bool
    #: What its control law gives under the metered load.
    expected_kw: float
    #: The draw from its meter channel or its report. ``None`` if nothing measured it.
    measured_kw: float | None
    #: What it would have drawn with no dispatch order. It is zero unless an order is held.
    baseline_kw: float

    @property
    def hours(self) -> float:
        return self.interval.duration_s / 3600

    @property
    def draw_kw(self) -> float:
        """The best estimate of its draw. A device that nothing measures is taken to have obeyed."""
        return self.expected_kw if self.measured_kw is None else self.measured_kw

    @property
    def fell_short(self) -> bool:
        """Whether it moved less power than was expected."""
        return abs(self.draw_kw) < abs(self.expected_kw)
