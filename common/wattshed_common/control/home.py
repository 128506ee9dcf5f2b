"""A simulated home: its devices stepped together behind one meter."""

from collections.abc import Iterable
from typing import NamedTuple

from wattshed_common.control.battery import BatteryDevice
from wattshed_common.control.car import CarDevice, CarTrip
from wattshed_common.control.device import Device, share_out
from wattshed_common.control.inverter import InverterDevice
from wattshed_common.control.tank import TankDevice
from wattshed_common.messages.control import DeviceState, Setpoint, SetpointAck
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.sites import SiteSettings


class HomeStep(NamedTuple):
    """Mean powers over a step, signed as the channels of the same names are."""

    grid_kw: float
    solar_kw: float
    battery_kw: float
    hot_water_kw: float
    car_kw: float
    curtailed_kw: float


def devices_of(settings: SiteSettings) -> dict[DeviceKind, Device]:
    """A site's devices with nothing known of their state, in the order they give way to a band.

    Putting off a load costs nothing, the battery costs its losses, and curtailed sun is gone for good.
    """
    devices: list[Device | None] = [
        CarDevice(settings.car) if settings.car else None,
        TankDevice(settings.hot_water) if settings.hot_water else None,
        BatteryDevice(settings.battery) if settings.battery else None,
        InverterDevice(settings.solar, settings.export_limit_kw) if settings.solar else None,
    ]
    return {device.kind: device for device in devices if device is not None}


class SimulatedHome:
    """Starts with the tank at its thermostat and the car full. Steps may be seconds or an hour long."""

    def __init__(
        self, settings: SiteSettings, trips: Iterable[CarTrip] = (), charge_fraction: float = 0.5
    ) -> None:
        self.site = settings.site
        self.devices = devices_of(settings)
        self.battery: BatteryDevice | None = None
        self.tank: TankDevice | None = None
        self.car: CarDevice | None = None
        self.inverter: InverterDevice | None = None
        for device in self.devices.values():
            if isinstance(device, BatteryDevice):
                self.battery, device.stored_kwh = device, charge_fraction * device.limits.capacity_kwh
            elif isinstance(device, TankDevice):
                self.tank, device.temp_c = device, device.limits.cut_out_c
            elif isinstance(device, CarDevice):
                self.car, device.needed_kwh = device, 0.0
                device.add_trips(trips)
            elif isinstance(device, InverterDevice):
                self.inverter = device

    def apply(self, setpoint: Setpoint, now_s: int) -> SetpointAck:
        device = self.devices.get(setpoint.device)
        if device is None:
            return SetpointAck(self.site, setpoint.id, setpoint.device, now_s, "no_device")
        return SetpointAck(self.site, setpoint.id, setpoint.device, now_s, *device.accept(setpoint, now_s))

    def release(self) -> None:
        for device in self.devices.values():
            device.release()

    def step(
        self, start_s: float, duration_s: float, load_kw: float, solar_kw: float = 0.0, drawn_l: float = 0.0
    ) -> HomeStep:
        """Advance by one step. ``load_kw`` leaves out the devices; ``solar_kw`` is before curtailment."""
        if self.car:
            self.car.drive_until(start_s)
        if self.tank:
            self.tank.drawn_l = drawn_l
        if self.inverter:
            self.inverter.available_kw = solar_kw
        else:
            load_kw -= solar_kw
        devices = list(self.devices.values())
        draws_kw = share_out(devices, start_s, duration_s, load_kw)
        for device, draw_kw in zip(devices, draws_kw, strict=True):
            device.advance(start_s, duration_s, draw_kw)
        if self.car:
            self.car.drive_until(start_s + duration_s)
        made_kw = 0.0 - self.inverter.last_draw_kw if self.inverter else solar_kw
        return HomeStep(
            grid_kw=load_kw + sum(draws_kw),
            solar_kw=made_kw,
            battery_kw=0.0 - self.battery.last_draw_kw if self.battery else 0.0,
            hot_water_kw=self.tank.last_draw_kw if self.tank else 0.0,
            car_kw=self.car.last_draw_kw if self.car else 0.0,
            curtailed_kw=solar_kw - made_kw,
        )

    def states(self, at_s: int) -> list[DeviceState]:
        return [device.state(self.site, at_s) for device in self.devices.values()]
