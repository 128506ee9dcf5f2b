"""What the controller does with each reading: learn from it, check it, and move the shadow along."""

import msgspec

from wattshed_common.control import Device, TankDevice, allocate_draws_kw
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.dispatch import Delivery
from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import OpenAlerts
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State
from wattshed_models.hems.control.compliance import Obedience, agrees
from wattshed_models.hems.control.orders import MOST_DELIVERIES, Shadow
from wattshed_models.hems.estimation.estimator import Estimator
from wattshed_models.hems.estimation.storage_state import Draws, StorageState

#: A setpoint that came later than this share into a frame does not describe it.
_LATE_SHARE = 0.2
#: The guard against cold may have acted, unseen, this close to the minimum.
_NEAR_K = 2.0


class Watcher(State):
    estimator: Estimator = msgspec.field(default_factory=Estimator)
    obedience: Obedience = msgspec.field(default_factory=Obedience)
    #: The last one issued for each device.
    setpoints: dict[DeviceKind, Setpoint] = {}

    def observe(
        self, frame: SiteInterval, context: SiteContext, shadow: Shadow | None, alerts: OpenAlerts
    ) -> tuple[float, list[Alert]]:
        """Returns the frame's net load without the devices, and any alerts."""
        settings, estimator, hours = context.settings, self.estimator, frame.duration_s / 3600
        known_kw, grid_kw = estimator.known_draws_kw(frame, context), frame.grid_kwh / hours
        net_kw = grid_kw - sum(known_kw.values())
        if settings.battery is None and frame.battery_kwh is not None:
            net_kw += frame.battery_kwh / hours
        setpoints = _from_start(self.setpoints, frame)
        sent = {kind: setpoint for kind, setpoint in setpoints.items() if not setpoint.advisory}
        devices = estimator.stores.devices(settings, setpoints)
        # A device that nothing measures is taken to have done as it was told.
        expected_kw = _draws_kw(devices, frame, net_kw)
        drawn_l = estimator.advance(frame, expected_kw | known_kw, sent, context)
        if shadow is not None:
            _advance_shadow(shadow, frame, net_kw, drawn_l, context)
        tank = next((device for device in devices if isinstance(device, TankDevice)), None)
        tank_kw = None
        if tank is not None and "hot_water" in known_kw and not self._changed_during("hot_water", frame):
            tank_kw = known_kw["hot_water"], _asked_kw(tank, frame) if "hot_water" in sent else None
        estimator.correct(frame, tank_kw, context, shadow.stores if shadow else None)

        raised: list[Alert] = []
        for device in devices:
            kind = device.kind
            if (
                kind in known_kw
                and kind in sent
                and self._can_judge(device, frame, expected_kw[kind], known_kw[kind])
            ):
                # It may have had to make up for another device that did not do as expected.
                alone_kw = device.draw_kw(frame.start_s, frame.duration_s, grid_kw - known_kw[kind])
                due_kw = alone_kw if agrees(alone_kw, known_kw[kind]) else expected_kw[kind]
                raised += self.obedience.check(settings.site, kind, frame, due_kw, known_kw[kind], alerts)
        return net_kw, raised

    def _changed_during(self, kind: DeviceKind, frame: SiteInterval) -> bool:
        setpoint = self.setpoints.get(kind)
        if setpoint is None or setpoint.advisory:
            return False
        return (
            setpoint.start_s > frame.start_s + _LATE_SHARE * frame.duration_s
            or frame.start_s < setpoint.expires_s < frame.end_s
        )

    def _can_judge(self, device: Device, frame: SiteInterval, expected_kw: float, actual_kw: float) -> bool:
        estimator, kind = self.estimator, device.kind
        if device.setpoint_at(frame.start_s) is None or self._changed_during(kind, frame):
            return False
        if estimator.is_overridden(kind, frame.end_s):
            return False
        is_short = abs(actual_kw) < abs(expected_kw)
        if isinstance(device, TankDevice):
            if not estimator.has_tank_sensor(frame.end_s):
                return is_short == (0 < estimator.heated_s < frame.end_s - 2 * DAY_S) and expected_kw > 0
            # A report of the frame's end may still be on its way, so a lone run is never held against it.
            return (
                is_short
                or min(device.temp_c or 0.0, estimator.stores.temp_c or 0.0)
                > device.limits.min_temp_c + _NEAR_K
            )
        report = estimator.report_of(kind, frame.end_s)
        if kind == "car":
            return not is_short or (
                report is not None and bool(report.plugged_in) and (report.needed_kwh or 0.0) > 1.0
            )
        # A battery that gives no state of charge may simply be full or empty.
        return report is not None and report.charge_fraction is not None


def _from_start(setpoints: dict[DeviceKind, Setpoint], frame: SiteInterval) -> dict[DeviceKind, Setpoint]:
    """A setpoint follows the reading before it by moments, and is taken to cover the whole next one."""
    return {
        kind: msgspec.structs.replace(setpoint, start_s=frame.start_s)
        if frame.start_s < setpoint.start_s < frame.end_s
        else setpoint
        for kind, setpoint in setpoints.items()
    }


def _draws_kw(devices: list[Device], frame: SiteInterval, net_kw: float) -> Draws:
    draws_kw = allocate_draws_kw(devices, frame.start_s, frame.duration_s, net_kw)
    return {device.kind: draw_kw for device, draw_kw in zip(devices, draws_kw, strict=True)}


def _asked_kw(tank: TankDevice, frame: SiteInterval) -> float | None:
    """What the relay alone would have passed, or ``None`` if it was left to the thermostat."""
    setpoint = tank.setpoint_at(frame.start_s)
    if setpoint is None:
        return None
    relay = TankDevice(msgspec.structs.replace(tank.limits, min_on_s=0))
    relay.accept(setpoint, frame.start_s)
    return relay.draw_kw(frame.start_s, frame.duration_s, None)


def _advance_shadow(
    shadow: Shadow, frame: SiteInterval, net_kw: float, drawn_l: float, context: SiteContext
) -> None:
    stores: StorageState = shadow.stores
    hours = frame.duration_s / 3600
    draws_kw = _draws_kw(
        stores.devices(context.settings, _from_start(shadow.setpoints, frame)), frame, net_kw
    )
    stores.advance(context.settings, draws_kw, hours, drawn_l)
    delivery = Delivery(
        frame.start_s, frame.duration_s, (net_kw + sum(draws_kw.values())) * hours, frame.grid_kwh
    )
    shadow.deliveries = [*shadow.deliveries[1 - MOST_DELIVERIES :], delivery]
