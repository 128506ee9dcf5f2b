"""What a site would have done had we steered nothing, so that setpoints do not feed back."""

import numpy as np

from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.clock_hours import by_clock_hour
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, State

#: The weight of a new day in a device's usual day.
_HABIT_RATE = 0.08


class UncontrolledProfile(State):
    """The usual day of the tank, the car and the panels, from days when each was left alone."""

    usual_kwh: dict[str, np.ndarray] = {}

    def learn(self, day: Day, settings: SiteSettings) -> None:
        for device, kwh in _device_kwh(day, settings).items():
            if device not in day.steered:
                kwh = by_clock_hour(kwh, day.local)
                usual_kwh = self.usual_kwh.get(device, np.nan_to_num(kwh))
                usual_kwh = np.where(np.isnan(kwh), usual_kwh, usual_kwh + _HABIT_RATE * (kwh - usual_kwh))
                self.usual_kwh[device] = usual_kwh.astype(np.float32)

    def uncontrolled_kwh(self, day: Day, settings: SiteSettings) -> dict[str, Floats]:
        """``grid``, ``load`` and, where it is metered, ``solar``, by clock hour."""
        devices = _device_kwh(day, settings)
        series = {"grid": day.grid_kwh, "load": day.load_kwh}
        # A battery that we do not plan is part of the house, and its work shows in the grid.
        if day.battery_kwh is not None and (settings.battery is not None or "battery" in day.steered):
            series["grid"] = series["grid"] + day.battery_kwh
        for device, kwh in devices.items():
            own_kwh = self._unsteered_kwh(device, kwh, day) if device in day.steered else kwh
            if device == "solar":
                series["solar"] = own_kwh
            elif not np.isnan(kwh).all():  # A dead sub-meter must not blind the forecast of the rest.
                series["load"] = series["load"] - kwh
            if device in day.steered:
                series["grid"] = series["grid"] + (kwh - own_kwh if device == "solar" else own_kwh - kwh)
        return {name: by_clock_hour(kwh, day.local) for name, kwh in series.items()}

    def _unsteered_kwh(self, device: str, kwh: Floats, day: Day) -> Floats:
        usual_kwh = np.maximum(self.usual_kwh.get(device, np.zeros(24))[day.local.clock_hours], 0.0)
        if device == "solar":  # Curtailed, so what was measured is only a lower bound.
            return np.maximum(kwh, usual_kwh)
        # The energy is the household's and the timing ours. With no habit known, it is spread evenly.
        shape = np.where(np.isnan(kwh), np.nan, usual_kwh + 1e-6)
        return shape * np.nansum(kwh) / max(np.nansum(shape), 1e-9)


def _device_kwh(day: Day, settings: SiteSettings) -> dict[str, Floats]:
    tank_kwh = day.hot_water_kwh
    if tank_kwh is None and settings.hot_water is not None:
        tank_kwh = day.controlled_kwh
    devices = {"hot_water": tank_kwh, "car": day.ev_kwh, "solar": day.solar_kwh}
    return {device: kwh for device, kwh in devices.items() if kwh is not None}
