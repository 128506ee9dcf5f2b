"""Which control laws a site runs, and the order in which they respond to a grid band.

A control law is the rule that turns a device's setpoint into its power. A setpoint's grid band is the range
in which the device should keep the whole site's grid power.
"""

from wattshed_common.control.battery import BatteryDevice
from wattshed_common.control.car import CarDevice
from wattshed_common.control.device import Device
from wattshed_common.control.inverter import InverterDevice
from wattshed_common.control.tank import TankDevice
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.sites import SiteSettings


def devices_of(settings: SiteSettings) -> dict[DeviceKind, Device]:
    """A control law for each of the site's devices, with its state unknown.

    They are in the order in which they depart from their targets to keep a grid band, the cheapest
    first: deferring a load costs nothing, a battery has losses, and curtailed generation cannot be recovered.
    """
    devices: list[Device | None] = [
        CarDevice(settings.car) if settings.car else None,
        TankDevice(settings.hot_water) if settings.hot_water else None,
        BatteryDevice(settings.battery) if settings.battery else None,
        InverterDevice(settings.solar, settings.export_limit_kw) if settings.solar else None,
    ]
    return {device.kind: device for device in devices if device is not None}
