"""The homes that EV detection is scored on, each with its car's true charging."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from evaluation.ev.scoring import EvCase
from training.ev.cars import SimulatedCar, simulate_charging
from training.ev.households import air_conditioned_household, solar_kw
from training.ev.measured import read_array
from training.ev.signals import SLOTS_PER_DAY
from training.measured_data import data_file, read_data_set
from wattshed.io.meters.readings import read_readings
from wattshed_common.messages.sites import DEFAULT_ZONE, SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.ev.window import SLOT_S, SLOTS_PER_HOUR

#: The chargers that are added to the heat-pump home, one in each case. Zero means no car.
_HEAT_PUMP_CHARGERS_KW = (0.0, 2.3, 3.3, 3.3, 3.7, 6.6, 7.4)
#: 1 December 2013, the start of a southern summer, in days since 1970.
_SUMMER_FIRST_DAY = 16_040
#: Each family of cases draws from its own random streams.
_HEAT_PUMP_SEED = 7
_AIR_CONDITIONED_SEED = 9


@cache
def read_homes(name: str, zone: str = DEFAULT_ZONE) -> dict[str, SiteSeries]:
    """The homes of a measured data set, by site id."""
    return {home.site: home for home in read_data_set(name, zone)}


def _labelled_cases(name: str, zone: str) -> Iterator[EvCase]:
    """The homes of a data set that has a ``_truth`` file. An interval that it omits had no charging."""
    truth = read_readings([data_file(f"{name}_truth.csv.gz")])
    for site, home in read_homes(name, zone).items():
        rows = truth[truth["site"] == site]
        ev_kwh = pd.Series(rows["kwh"].to_numpy(), index=rows["start_s"])
        ev_kwh = ev_kwh.reindex(home.starts_s, fill_value=0.0)
        yield EvCase(home, ev_kw=ev_kwh.to_numpy() * HOUR_S / home.step_s)


def mix_cases() -> list[EvCase]:
    """The homes of ``ev_mix``: measured Sydney households, some with charging or solar added."""
    sites = pd.read_csv(data_file("ev_mix_sites.csv"), index_col="site")
    return [
        replace(
            case,
            charger_kw=sites.at[case.series.site, "charger_kw"],
            has_solar=sites.at[case.series.site, "solar_kw"] > 0,
        )
        for case in _labelled_cases("ev_mix", DEFAULT_ZONE)
    ]


def konstanz_cases() -> list[EvCase]:
    """The home in Konstanz whose car had its own meter."""
    return list(_labelled_cases("ev_konstanz", "Europe/Berlin"))


def car_free_cases(name: str, zone: str) -> list[EvCase]:
    """The homes of a data set that is taken to have no cars."""
    return [EvCase(home, ev_kw=np.zeros(len(home.starts_s))) for home in read_homes(name, zone).values()]


def _simulated_charging_kw(rng: np.random.Generator, charger_kw: float, days: int) -> Floats:
    """Charging that always tapers and varies by 1 to 4%, or none if ``charger_kw`` is zero."""
    if not charger_kw:
        return np.zeros(days * SLOTS_PER_DAY)
    car = SimulatedCar.draw(rng, charger_kw, north_american=True)
    car = replace(car, taper_minutes=rng.uniform(10, 60), relative_noise=rng.uniform(0.01, 0.04))
    return simulate_charging(rng, car, days).power_kw


def _metered_case(
    settings: SiteSettings, *, start_s: int, step_s: int, household_kw: Floats, ev_kw: Floats
) -> EvCase:
    """Add a car to a household, both in five-minute slots, and average them into intervals of ``step_s``."""
    slots_per_step = step_s // SLOT_S

    def metered_kw(slots_kw: Floats) -> Floats:
        slot_count = len(slots_kw) // slots_per_step * slots_per_step
        return slots_kw[:slot_count].reshape(-1, slots_per_step).mean(axis=1)

    grid_kwh = metered_kw(household_kw + ev_kw) * step_s / HOUR_S
    return EvCase(SiteSeries(settings, start_s, step_s, {"grid": grid_kwh}), ev_kw=metered_kw(ev_kw))


def heat_pump_cases(step_s: int) -> Iterator[EvCase]:
    """The measured heat-pump home's grid channel: with no car, and then with each of six simulated ones."""
    (home,) = read_homes("heat_pump_home", "Etc/GMT+5").values()
    household_kw = home.kwh["grid"] * SLOTS_PER_HOUR
    days = len(household_kw) // SLOTS_PER_DAY + 1
    for index, charger_kw in enumerate(_HEAT_PUMP_CHARGERS_KW):
        rng = np.random.default_rng([_HEAT_PUMP_SEED, index])
        ev_kw = _simulated_charging_kw(rng, charger_kw, days)[: len(household_kw)]
        yield _metered_case(
            home.settings, start_s=home.start_s, step_s=step_s, household_kw=household_kw, ev_kw=ev_kw
        )


def air_conditioned_cases(step_s: int, days: int, chargers_kw: Sequence[float]) -> Iterator[EvCase]:
    """A simulated home in a hot summer for each charger, where zero means no car. Half have solar."""
    array = read_array()
    for index, charger_kw in enumerate(chargers_kw):
        rng = np.random.default_rng([_AIR_CONDITIONED_SEED, index])
        household_kw = air_conditioned_household(rng, _SUMMER_FIRST_DAY, days, mean_c=22.0).load_kw
        if index % 2:
            household_kw -= solar_kw(rng, array, _SUMMER_FIRST_DAY, days)
        yield _metered_case(
            SiteSettings(f"simulated-{index}", zone="UTC"),
            start_s=_SUMMER_FIRST_DAY * DAY_S,
            step_s=step_s,
            household_kw=household_kw,
            ev_kw=_simulated_charging_kw(rng, charger_kw, days),
        )
