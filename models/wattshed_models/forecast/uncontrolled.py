"""Estimate what a site would have done without our setpoints.

The forecaster learns from this estimate. If it learned from the measurements, a plan that moved a load
would move the forecast, and so change the next plan. ``Day.steered`` names the devices that followed our
setpoints on a day.
"""

import numpy as np

from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.clock_hours import by_clock_hour
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, State

#: The weight of a new day in a device's usual day. It is our own choice, and averages about 12 days.
_SMOOTHING_FACTOR = 0.08
#: Added to each hour of a device's usual day, so that energy is spread evenly if that day is all zeros.
_EVEN_SPREAD_KWH = 1e-6
#: Prevents a division by zero on a day with no measured hour.
_TINY_KWH = 1e-9


class UncontrolledProfile(State):
    """The usual day of the water heater, the car and the solar array, from the days without setpoints."""

    #: For each device, a moving average of its energy by clock hour.
    usual_kwh: dict[str, np.ndarray] = {}

    def learn(self, day: Day, settings: SiteSettings) -> None:
        """Add a closed day to the average of each device that was not controlled on it."""
        for device, measured_kwh in _device_kwh(day, settings).items():
            if device in day.steered:
                continue
            kwh = by_clock_hour(measured_kwh, day.local)
            usual_kwh = self.usual_kwh.get(device, np.nan_to_num(kwh))
            updated_kwh = usual_kwh + _SMOOTHING_FACTOR * (kwh - usual_kwh)
            self.usual_kwh[device] = np.where(np.isnan(kwh), usual_kwh, updated_kwh).astype(np.float32)

    def uncontrolled_kwh(self, day: Day, settings: SiteSettings) -> dict[str, Floats]:
        """A day's series by clock hour, with the effect of our setpoints removed.

        The series are ``grid``, ``load`` without the car and the water heater, and ``solar`` if metered.
        """
        series = {"grid": day.grid_kwh, "load": day.load_kwh}
        # A battery that we do not plan counts as part of the house, so its effect stays in the grid.
        is_battery_planned = settings.battery is not None or "battery" in day.steered
        if day.battery_kwh is not None and is_battery_planned:
            series["grid"] = series["grid"] + day.battery_kwh

        for device, measured_kwh in _device_kwh(day, settings).items():
            kwh = measured_kwh
            if device in day.steered:
                kwh = self._without_setpoints_kwh(device, measured_kwh, day)
                extra_import_kwh = measured_kwh - kwh if device == "solar" else kwh - measured_kwh
                series["grid"] = series["grid"] + extra_import_kwh
            if device == "solar":
                series["solar"] = kwh
            elif not np.isnan(measured_kwh).all():  # A dead sub-meter must not make the whole load unknown.
                series["load"] = series["load"] - measured_kwh
        return {name: by_clock_hour(kwh, day.local) for name, kwh in series.items()}

    def _without_setpoints_kwh(self, device: str, measured_kwh: Floats, day: Day) -> Floats:
        """What a controlled device would have used or generated in each elapsed hour."""
        usual_by_clock_kwh = self.usual_kwh.get(device, np.zeros(24))
        usual_kwh = np.maximum(usual_by_clock_kwh[day.local.clock_hours], 0.0)
        if device == "solar":
            # The array was curtailed, so the measurement is only a lower bound.
            return np.maximum(measured_kwh, usual_kwh)
        # Setpoints changed the timing but not the energy, so the day's energy takes the usual shape.
        shape = np.where(np.isnan(measured_kwh), np.nan, usual_kwh + _EVEN_SPREAD_KWH)
        return shape * np.nansum(measured_kwh) / max(np.nansum(shape), _TINY_KWH)


def _device_kwh(day: Day, settings: SiteSettings) -> dict[str, Floats]:
    """The energy of each metered device that could be controlled, by the name that ``Day.steered`` uses."""
    # A controlled-load circuit counts as the water heater only at a site whose settings declare a tank.
    water_heater_kwh = day.hot_water_kwh if settings.hot_water is None else day.water_heater_kwh
    devices = {"hot_water": water_heater_kwh, "car": day.ev_kwh, "solar": day.solar_kwh}
    return {device: kwh for device, kwh in devices.items() if kwh is not None}
