"""How each device follows a setpoint within its limits, and a home of simulated ones.

The edge agent imports this package, so it uses neither numpy nor anything that does.
"""

from wattshed_common.control.battery import BatteryDevice
from wattshed_common.control.car import CarDevice, CarTrip
from wattshed_common.control.device import Device, share_out
from wattshed_common.control.home import HomeStep, SimulatedHome, devices_of
from wattshed_common.control.inverter import InverterDevice
from wattshed_common.control.tank import TankDevice, TankPhysics

__all__ = [
    "BatteryDevice", "CarDevice", "CarTrip", "Device", "HomeStep", "InverterDevice", "SimulatedHome",
    "TankDevice", "TankPhysics", "devices_of", "share_out",
]  # fmt: skip
