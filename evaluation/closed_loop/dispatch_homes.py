"""The homes of the dispatch benchmark: measured household loads, with the simulated town's devices."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from training.measured_data import data_file
from wattshed.io.meters.by_site import site_series
from wattshed.io.meters.readings import read_readings
from wattshed_common.control import CarTrip, DemandSource, HouseholdDemand, SimulatedHome
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.series import rebin_kwh
from wattshed_models.simulation.town import Town
from wattshed_models.synthesis import sizes

STEP_S = 300
CHANNELS = ("grid", "solar", "battery", "hot_water", "ev")
#: There are few measured homes, so each is reused, shifted by up to this many weeks either way.
_MAX_SHIFT_WEEKS = 20


@dataclass(frozen=True)
class RecordedDemand:
    """A ``DemandSource`` that reads a household's demand from five-minute values.

    A step must either lie within one five-minute interval, or cover several whole ones.
    """

    first_s: int
    #: Rows of load in kW, generation in kW and hot water in litres, with a column for each five minutes.
    values: np.ndarray

    def __call__(self, start_s: int, duration_s: int) -> HouseholdDemand:
        first = (start_s - self.first_s) // STEP_S
        count = max(duration_s // STEP_S, 1)
        load_kw, solar_kw, drawn_l = self.values[:, first : first + count].mean(axis=1).tolist()
        return HouseholdDemand(load_kw, solar_kw, drawn_l=drawn_l * duration_s / STEP_S)


class MeteredSite:
    """A simulated home with its demand, and a meter that has a channel for each of its devices."""

    def __init__(self, settings: SiteSettings, trips: Sequence[CarTrip], demand: DemandSource) -> None:
        self.settings = settings
        self.home = SimulatedHome(settings, trips)
        self._demand = demand
        has_channel = (True, settings.solar, settings.battery, settings.hot_water, settings.car)
        self._metered = [index for index, is_present in enumerate(has_channel) if is_present]

    def advance(self, start_s: int, duration_s: int) -> np.ndarray:
        """Run the home through a step, and give the kWh on each of ``CHANNELS``."""
        step = self.home.supply(self._demand(start_s, duration_s), start_s, duration_s)
        powers_kw = np.array([step.grid_kw, step.solar_kw, step.battery_kw, step.hot_water_kw, step.car_kw])
        return powers_kw * duration_s / HOUR_S

    def reading(self, start_s: int, duration_s: int, kwh: np.ndarray) -> Reading:
        """The message for energies that ``advance`` gave."""
        return Reading(
            self.settings.site,
            start_s,
            duration_s,
            channels=tuple(CHANNELS[index] for index in self._metered),
            kwh=tuple(kwh[self._metered].tolist()),
        )


def sites_of(town: Town, first_day: dt.date, day_count: int, all_batteries: bool) -> list[MeteredSite]:
    """The town's homes over these days, with measured loads. Every home that has a device is enrolled."""
    days = [town.calendar.day_on(first_day + dt.timedelta(days=ahead)) for ahead in range(day_count)]
    first_s, end_s = days[0].start_s, days[-1].end_s
    circuits = [town.day(day, town.homes) for day in days]
    solar_kw = np.hstack([day.solar_kw for day in circuits])
    drawn_l = np.hstack([day.drawn_l for day in circuits])
    sites = []
    for row, (spec, load_kw) in enumerate(zip(town.homes, _measured_loads_kw(first_s, end_s), strict=False)):
        settings = spec.settings
        if all_batteries and not settings.battery:
            median_solar = sizes.solar_for(0.5)
            settings = replace(settings, battery=sizes.battery_for(settings.solar or median_solar))
        settings = replace(settings, control=bool(settings.battery or settings.hot_water or settings.car))
        trips = [trip for day in days for trip in town.trips(spec, day)] if settings.car else []
        demand = RecordedDemand(first_s, np.array([load_kw, solar_kw[row], drawn_l[row]]))
        sites.append(MeteredSite(settings, trips, demand))
    return sites


def _measured_loads_kw(first_s: int, end_s: int) -> Iterator[np.ndarray]:
    """Yield the load of each measured home that has no gap in this span.

    To supply more loads, the homes are then reused with the span a week earlier, a week later, and so on.
    """
    homes = list(site_series(read_readings([data_file("sydney_homes.csv.gz")]), SiteSettings))
    edges_s = np.arange(first_s, end_s + 1, STEP_S)
    for weeks in sorted(range(-_MAX_SHIFT_WEEKS, _MAX_SHIFT_WEEKS + 1), key=abs):
        for series in homes:
            kwh = rebin_kwh(series.kwh["grid"], series.start_s, series.step_s, edges_s + weeks * 7 * DAY_S)
            if not np.isnan(kwh).any():
                yield kwh * HOUR_S / STEP_S
