"""Run one home of the simulated town under control, and read its monitor."""

import numpy as np

from wattshed_common.control import CarTrip, HouseholdDemand, SimulatedHome
from wattshed_models.core.local_time import HOUR_S, LocalDay
from wattshed_models.simulation.town import Town
from wattshed_models.simulation.town_circuits import STEP_S
from wattshed_models.simulation.town_homes import SUB_CIRCUITS, HomeSpec

_INITIAL_CHARGE_FRACTION = 0.3


class TownDemand:
    """The ``DemandSource`` of one of the town's homes. No step may cross a five-minute boundary."""

    def __init__(self, town: Town, spec: HomeSpec, start_s: int) -> None:
        self._town = town
        self._spec = spec
        today = town.calendar.day_at(start_s)
        self._new_trips = self._trips_ending_after(today, start_s)
        self._load_day(today)

    def __call__(self, start_s: int, duration_s: int) -> HouseholdDemand:
        if start_s >= self._day.end_s:
            self._load_day(self._town.calendar.day_at(start_s))
        step = self._step_at(start_s)
        new_trips, self._new_trips = self._new_trips, []
        return HouseholdDemand(
            load_kw=self._load_kw[step],
            solar_kw=self._solar_kw[step],
            drawn_l=self._drawn_l[step] * duration_s / STEP_S,
            hvac_kw=self._hvac_kw[step],
            new_trips=new_trips,
        )

    def underlying_kw(self, start_s: int) -> float:
        """The part of the last step's load that is neither heating, cooling nor a car."""
        return self._underlying_kw[self._step_at(start_s)]

    def _step_at(self, time_s: int) -> int:
        return (time_s - self._day.start_s) // STEP_S

    def _load_day(self, day: LocalDay) -> None:
        circuits = self._town.day(day, [self._spec])
        load_kw = circuits.underlying_kw + circuits.hvac_kw
        # A car that is in the site's settings is one of the devices. Any other is part of the load.
        if self._spec.settings.car is None:
            load_kw = load_kw + circuits.car_kw(self._town.day_before(day))
        self._day = day
        self._load_kw: list[float] = load_kw[0].tolist()
        self._underlying_kw: list[float] = circuits.underlying_kw[0].tolist()
        self._hvac_kw: list[float] = circuits.hvac_kw[0].tolist()
        self._solar_kw: list[float] = circuits.solar_kw[0].tolist()
        self._drawn_l: list[float] = circuits.drawn_l[0].tolist()
        # Tomorrow's trip is known today, so that a car that comes home can say when it will next leave.
        self._new_trips += self._trips_ending_after(self._town.calendar.day_at(day.end_s), day.end_s)

    def _trips_ending_after(self, day: LocalDay, time_s: int) -> list[CarTrip]:
        if self._spec.settings.car is None:
            return []
        return [trip for trip in self._town.trips(self._spec, day) if trip.returns_s > time_s]


class TownMeter:
    """The monitor of one of the town's homes. Setpoints go to ``home``, and ``advance`` meters it."""

    def __init__(self, town: Town, spec: HomeSpec, start_s: int) -> None:
        self.spec = spec
        self.home = SimulatedHome(spec.settings, charge_fraction=_INITIAL_CHARGE_FRACTION)
        self._town = town
        self._demand = TownDemand(town, spec, start_s)

    def advance(self, start_s: int, duration_s: int) -> tuple[float, ...] | None:
        """Run the next span, of any length, and give each channel's kWh, or ``None`` during a drop-out."""
        channels = self.spec.channels
        kwh = np.zeros((len(channels), 1))
        time_s, end_s = start_s, start_s + duration_s
        while time_s < end_s:
            step_s = min(end_s - time_s, STEP_S - time_s % STEP_S)
            power_kw = self._step(time_s, step_s)
            kwh[:, 0] += [power_kw[channel] * step_s / HOUR_S for channel in channels]
            time_s += step_s
        self._town.apply_monitor_fault(self.spec, np.array([start_s]), kwh)
        if np.isnan(kwh[0, 0]):
            return None
        return tuple((kwh[:, 0].round(7) + 0.0).tolist())  # Adding zero turns -0.0 into 0.0.

    def _step(self, start_s: int, duration_s: int) -> dict[str, float]:
        """Step the home, and give the mean power on every channel that a monitor could have."""
        demand = self._demand(start_s, duration_s)
        step = self.home.supply(demand, start_s, duration_s)
        underlying_kw = self._demand.underlying_kw(start_s)
        return {
            "grid": step.grid_kw,
            "solar": step.solar_kw,
            "battery": step.battery_kw,
            "hot_water": step.hot_water_kw,
            "hvac": demand.hvac_kw,
            "ev": step.car_kw,
            **{name: share * underlying_kw for name, share in SUB_CIRCUITS.items()},
        }
