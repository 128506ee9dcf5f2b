"""The local control law: how each kind of device follows a setpoint within its own limits.

The edge agent runs this law on real devices. The service runs it to predict what they will do, and
``SimulatedHome`` runs it in place of them. The edge agent imports this package, so it uses neither
numpy nor anything that does.
"""

from wattshed_common.control.battery import BatteryDevice
from wattshed_common.control.car import CarDevice, CarTrip
from wattshed_common.control.demand import DemandSource, HouseholdDemand
from wattshed_common.control.device import Device, allocate_draws_kw
from wattshed_common.control.home import HomeStep, SimulatedHome
from wattshed_common.control.inverter import InverterDevice
from wattshed_common.control.physics import TankPhysics
from wattshed_common.control.site_devices import devices_of
from wattshed_common.control.tank import TankDevice

__all__ = [
    "BatteryDevice",
    "CarDevice",
    "CarTrip",
    "DemandSource",
    "Device",
    "HomeStep",
    "HouseholdDemand",
    "InverterDevice",
    "SimulatedHome",
    "TankDevice",
    "TankPhysics",
    "allocate_draws_kw",
    "devices_of",
]
