"""The names of ``models.devices``."""

NEW_NAMES = {
    "BatteryDevice": "wattshed_common.control.BatteryDevice",
    "CarDevice": "wattshed_common.control.CarDevice",
    "CarTrip": "wattshed_common.control.CarTrip",
    "Device": "wattshed_common.control.Device",
    "HomeStep": "wattshed_common.control.HomeStep",
    "InverterDevice": "wattshed_common.control.InverterDevice",
    "SimulatedHome": "wattshed_common.control.SimulatedHome",
    "TankDevice": "wattshed_common.control.TankDevice",
    "TankPhysics": "wattshed_common.control.TankPhysics",
    "devices_of": "wattshed_common.control.devices_of",
    "share_out": "wattshed_common.control.allocate_draws_kw",
}
