"""How each device follows a setpoint within its limits, and a home of simulated ones.

The edge agent imports this package, so it uses neither numpy nor anything that does.
"""

from models.devices.battery import BatteryDevice
from models.devices.car import CarDevice, CarTrip
from models.devices.device import Device, share_out
from models.devices.home import HomeStep, SimulatedHome, devices_of
from models.devices.inverter import InverterDevice
from models.devices.tank import TankDevice, TankPhysics

__all__ = [
    "BatteryDevice", "CarDevice", "CarTrip", "Device", "HomeStep", "InverterDevice", "SimulatedHome",
    "TankDevice", "TankPhysics", "devices_of", "share_out",
]  # fmt: skip
