"""How full a site's battery, tank and car are believed to be."""

from collections.abc import Mapping

from wattshed_common.control import BatteryDevice, CarDevice, Device, TankDevice, TankPhysics
from wattshed_common.control.physics import stored_after_kwh
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.state import State

Draws = dict[DeviceKind, float]


class StorageState(State):
    charge_fraction: float = 0.5
    #: Unset: at the thermostat's cut-in.
    temp_c: float | None = None
    plugged_in: bool = False
    needed_kwh: float = 0.0
    departure_s: int | None = None

    def stored_kwh(self, settings: SiteSettings) -> float:
        return self.charge_fraction * settings.battery.capacity_kwh if settings.battery else 0.0

    def tank_c(self, settings: SiteSettings) -> float:
        if self.temp_c is not None:
            return self.temp_c
        return settings.hot_water.cut_in_c if settings.hot_water else 0.0

    def devices(self, settings: SiteSettings, setpoints: Mapping[DeviceKind, Setpoint]) -> list[Device]:
        """Devices in this state that hold these setpoints, to ask what they would do."""
        devices: list[Device] = []
        if settings.car:
            car = CarDevice(settings.car, self.needed_kwh)
            car.plugged_in, car.departure_s = self.plugged_in, self.departure_s
            devices.append(car)
        if settings.hot_water:
            devices.append(TankDevice(settings.hot_water, self.tank_c(settings)))
        if settings.battery:
            devices.append(BatteryDevice(settings.battery, self.stored_kwh(settings)))
        for device in devices:
            if setpoint := setpoints.get(device.kind):
                device.accept(setpoint, setpoint.start_s)
        return devices

    def advance(self, settings: SiteSettings, draws_kw: Draws, hours: float, drawn_l: float) -> None:
        if battery := settings.battery:
            stored_kwh = stored_after_kwh(battery, self.stored_kwh(settings), draws_kw["battery"] * hours)
            self.charge_fraction = stored_kwh / battery.capacity_kwh
        if tank := settings.hot_water:
            physics = TankPhysics.of(tank)
            coasted_c = physics.coasted_c(self.tank_c(settings), hours, drawn_l)
            self.temp_c = min(
                coasted_c + max(draws_kw["hot_water"], 0.0) * hours * physics.kelvin_per_kwh, 100.0
            )
        if settings.car:
            self.needed_kwh = max(0.0, self.needed_kwh - max(draws_kw["car"], 0.0) * hours)

    def follow(self, before: "StorageState", after: "StorageState") -> None:
        """Take on a correction that was made to other stores."""
        self.charge_fraction = min(
            max(self.charge_fraction + after.charge_fraction - before.charge_fraction, 0.0), 1.0
        )
        if self.temp_c is not None and before.temp_c is not None and after.temp_c is not None:
            self.temp_c += after.temp_c - before.temp_c
        moved_kwh = max(0.0, self.needed_kwh + after.needed_kwh - before.needed_kwh)
        self.needed_kwh = moved_kwh if before.plugged_in and after.plugged_in else after.needed_kwh
        self.plugged_in, self.departure_s = after.plugged_in, after.departure_s
