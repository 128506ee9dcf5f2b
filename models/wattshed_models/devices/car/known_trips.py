"""Turn a car's trips, where they are known in advance, into the stays that the planner schedules.

A stay is the run of steps from one departure to the next, in which the car can charge once it is home.
"""

import numpy as np

from wattshed_common.control import CarDevice
from wattshed_common.messages.devices import Car
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats
from wattshed_models.devices.car.terms import CarStay, CarTerms
from wattshed_models.devices.demand_series import DemandSeries


class KnownStays:
    """A car's stays over a whole demand series.

    Each stay needs what an uncontrolled charger would have supplied in it, so that every policy is
    compared on the same energy.
    """

    def __init__(self, demand: DemandSeries, car: Car) -> None:
        self.demand = demand
        self._car = car
        self._home_share = np.zeros(len(demand.load_kw))
        self._stays: list[CarStay] = []
        self._simulate_uncontrolled_charging()

    def _simulate_uncontrolled_charging(self) -> None:
        demand, step_s = self.demand, self.demand.step_s
        charger = CarDevice(self._car, needed_kwh=0.0)
        charger.add_trips(demand.trips)
        first_step, charged_kwh, departures = 0, 0.0, 0
        for step, start_s in enumerate(demand.starts_s.tolist()):
            charger.drive_until(start_s)
            if charger.departures > departures:
                self._stays.append(CarStay(slice(first_step, step), needed_kwh=charged_kwh))
                first_step, charged_kwh, departures = step, 0.0, charger.departures
            if charger.plugged_in and not np.isnan(demand.load_kw[step]):
                departure_s = charger.departure_s or start_s + DAY_S
                self._home_share[step] = min((departure_s - start_s) / step_s, 1.0)
                draw_kw = charger.draw_kw(start_s, step_s, None)
                charger.advance(start_s, step_s, draw_kw)
                charged_kwh += draw_kw * step_s / 3600

        # The last stay continues after the series ends. Energy that the charger could still supply between
        # that end and the departure is optional, and only the rest is required within the series.
        step_count = len(demand.load_kw)
        later_kwh = np.inf
        if charger.departure_s is not None:
            end_s = demand.start_s + step_s * step_count
            later_kwh = self._car.max_power_kw * max(charger.departure_s - end_s, 0) / 3600
        total_kwh = charged_kwh + (charger.needed_kwh or 0.0)
        due_kwh = min(max(total_kwh - later_kwh, 0.0), charged_kwh)
        self._stays.append(
            CarStay(slice(first_step, step_count), needed_kwh=due_kwh, optional_kwh=charged_kwh - due_kwh)
        )

    def terms(self, steps: np.ndarray, charged_kwh: Floats) -> CarTerms:
        """The car's part of the planning problem over these steps.

        ``charged_kwh`` is the energy already scheduled in each step of the series. If a stay goes on after
        the last of the steps, only a share of its energy is asked for. That is the share of the car's
        remaining time at home that falls within the steps.
        """
        stays = []
        for stay in self._stays:
            inside = slice(*steps.searchsorted((stay.steps.start, stay.steps.stop)))
            home_inside = self._home_share[steps[inside]].sum()
            if not home_inside:
                continue
            home_from_here = self._home_share[steps[inside.start] : stay.steps.stop].sum()
            share = home_inside / home_from_here
            remaining_kwh = max(stay.needed_kwh - charged_kwh[stay.steps].sum(), 0.0)
            stays.append(
                CarStay(inside, needed_kwh=remaining_kwh * share, optional_kwh=stay.optional_kwh * share)
            )
        return CarTerms(self._car, self._home_share[steps], stays)
