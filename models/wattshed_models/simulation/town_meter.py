"""One home of the simulated town in closed loop: its devices follow setpoints."""

import numpy as np

from wattshed_common.control import SimulatedHome
from wattshed_models.core.local_time import HOUR_S, LocalDay
from wattshed_models.simulation.town import Town
from wattshed_models.simulation.town_circuits import STEP_S
from wattshed_models.simulation.town_homes import SUB_CIRCUITS, HomeSpec


class TownMeter:
    """Give ``devices`` the setpoints and ask it for device states; ``advance`` gives the meter."""

    def __init__(self, town: Town, home: HomeSpec, start_s: int) -> None:
        self.spec = home
        self.home = SimulatedHome(home.settings, charge_fraction=0.3)
        self._town = town
        today = town.calendar.day_at(start_s)
        self._queue_trips(today, start_s)
        self._begin(today)

    def advance(self, start_s: int, duration_s: int) -> tuple[float, ...] | None:
        """Run the next span, of any length, and give each channel's kWh. ``None``: the monitor is silent."""
        kwh = np.zeros((len(self.spec.channels), 1))
        time_s, end_s = start_s, start_s + duration_s
        while time_s < end_s:
            span_s = min(end_s - time_s, STEP_S - time_s % STEP_S)
            power_kw = self._step(time_s, span_s)
            kwh[:, 0] += [power_kw[channel] * span_s / HOUR_S for channel in self.spec.channels]
            time_s += span_s
        self._town.spoil(self.spec, np.array([start_s]), kwh)
        return None if np.isnan(kwh[0, 0]) else tuple((kwh[:, 0].round(7) + 0.0).tolist())

    def _begin(self, day: LocalDay) -> None:
        circuits = self._town.day(day, [self.spec])
        # A car with a channel is one of the devices. One without just adds to the load.
        unmetered_kw = circuits.car_kw(self._town.day_before(day)) * (self.spec.settings.car is None)
        columns = circuits.underlying_kw, circuits.hvac_kw, unmetered_kw, circuits.solar_kw, circuits.drawn_l
        self._day, self._inputs = day, np.vstack(columns).T.tolist()
        # Tomorrow's trip is queued today, so that a car home in the evening knows when it next leaves.
        self._queue_trips(self._town.calendar.day_at(day.end_s), day.end_s)

    def _queue_trips(self, day: LocalDay, after_s: int) -> None:
        if self.home.car:
            trips = self._town.trips(self.spec, day)
            self.home.car.add_trips(trip for trip in trips if trip.returns_s > after_s)

    def _step(self, start_s: int, duration_s: int) -> dict[str, float]:
        if start_s >= self._day.end_s:
            self._begin(self._town.calendar.day_at(start_s))
        step = (start_s - self._day.start_s) // STEP_S
        underlying_kw, hvac_kw, unmetered_kw, solar_kw, drawn_l = self._inputs[step]
        load_kw = underlying_kw + hvac_kw + unmetered_kw
        done = self.home.step(start_s, duration_s, load_kw, solar_kw, drawn_l * duration_s / STEP_S)
        return {name: share * underlying_kw for name, share in SUB_CIRCUITS.items()} | {
            "grid": done.grid_kw,
            "solar": done.solar_kw,
            "battery": done.battery_kw,
            "hot_water": done.hot_water_kw,
            "hvac": hvac_kw,
            "ev": done.car_kw,
        }
