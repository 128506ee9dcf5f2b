"""Homes for the closed loop: measured household loads, with simulated solar, batteries, tanks and cars."""

import datetime as dt
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from benchmarks.measured import data_file
from wattshed.io.meters.by_site import site_series
from wattshed.io.meters.readings import read_readings
from wattshed_common.control import SimulatedHome
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.series import rebin_kwh
from wattshed_models.simulation.town import Town
from wattshed_models.synthesis import sizes

STEP_S = 300
_CHANNELS = ("grid", "solar", "battery", "hot_water", "ev")


class DispatchHome:
    """One home's devices and what drives them, a value for each five minutes from ``first_s``."""

    def __init__(self, settings: SiteSettings, trips: list, first_s: int, inputs: np.ndarray) -> None:
        self.settings, self.site = settings, settings.site
        self.devices = SimulatedHome(settings, trips)
        self._first_s, self._inputs = first_s, inputs
        present = (True, settings.solar, settings.battery, settings.hot_water, settings.car)
        self._columns = [index for index, device in enumerate(present) if device]

    def advance(self, start_s: int, duration_s: int) -> np.ndarray:
        """Each channel's kWh, over part of one step or over several whole ones."""
        first = (start_s - self._first_s) // STEP_S
        steps = self._inputs[:, first : first + max(duration_s // STEP_S, 1)]
        load_kw, solar_kw, drawn_l = steps.mean(axis=1).tolist()
        done = self.devices.step(start_s, duration_s, load_kw, solar_kw, drawn_l * duration_s / STEP_S)
        return np.array(done[:5]) * duration_s / HOUR_S

    def reading(self, start_s: int, duration_s: int, kwh: np.ndarray) -> Reading:
        channels = tuple(_CHANNELS[index] for index in self._columns)
        return Reading(self.site, start_s, duration_s, channels, tuple(kwh[self._columns].tolist()))


def homes_for(
    count: int, first_day: dt.date, days: int, all_batteries: bool
) -> tuple[list[DispatchHome], Town]:
    """Every home with a device is enrolled. The devices, tariffs and feeders are the simulated town's."""
    town = Town(count)
    local_days = [town.calendar.day_on(first_day + dt.timedelta(days=ahead)) for ahead in range(days)]
    first_s, end_s = local_days[0].start_s, local_days[-1].end_s
    circuits = [town.day(day, town.homes) for day in local_days]
    solar_kw = np.hstack([day.solar_kw for day in circuits])
    drawn_l = np.hstack([day.drawn_l for day in circuits])
    homes = []
    for row, (home, load_kw) in enumerate(zip(town.homes, _measured_kw(first_s, end_s), strict=False)):
        settings = home.settings
        if all_batteries and not settings.battery:
            settings = replace(settings, battery=sizes.battery_for(settings.solar or sizes.solar_for(0.5)))
        settings = replace(settings, control=bool(settings.battery or settings.hot_water or settings.car))
        trips = [trip for day in local_days for trip in town.trips(home, day)] if settings.car else []
        homes.append(DispatchHome(settings, trips, first_s, np.array([load_kw, solar_kw[row], drawn_l[row]])))
    return homes, town


def _measured_kw(first_s: int, end_s: int) -> Iterator[np.ndarray]:
    """The measured homes over this span, then a week before, a week after, and so on."""
    series = list(site_series(read_readings([data_file("sydney_homes.csv.gz")]), SiteSettings))
    edges_s = np.arange(first_s, end_s + 1, STEP_S)
    for weeks in sorted(range(-20, 21), key=abs):
        for one in series:
            kwh = rebin_kwh(one.kwh["grid"], one.start_s, one.step_s, edges_s + weeks * 7 * DAY_S)
            if not np.isnan(kwh).any():
                yield kwh * HOUR_S / STEP_S
