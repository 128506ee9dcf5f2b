"""The homes that EV detection is scored on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.ev_scoring import Case
from benchmarks.measured import data_file
from training.ev.cars import SimulatedCar, charging_kw
from training.ev.homes import air_conditioned_household, solar_kw
from training.ev.measured import read_array
from training.ev.signals import SLOTS_PER_DAY
from wattshed.io.meters.by_site import site_series
from wattshed.io.meters.readings import read_readings
from wattshed_common.messages.sites import DEFAULT_ZONE, SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.ev.window import SLOT_S, SLOTS_PER_HOUR


@cache
def read_homes(name: str, zone: str = DEFAULT_ZONE) -> dict[str, SiteSeries]:
    table = read_readings([data_file(f"{name}.csv.gz")])
    return {home.site: home for home in site_series(table, lambda site: SiteSettings(site, zone=zone))}


def _with_truth(name: str, zone: str) -> Iterator[Case]:
    truth = read_readings([data_file(f"{name}_truth.csv.gz")])
    for site, home in read_homes(name, zone).items():
        rows = truth[truth["site"] == site]
        ev_kwh = pd.Series(rows["kwh"].to_numpy(), rows["start_s"]).reindex(home.starts_s, fill_value=0.0)
        yield Case(home, ev_kwh.to_numpy() * HOUR_S / home.step_s)


def mix_cases() -> list[Case]:
    sites = pd.read_csv(data_file("ev_mix_sites.csv"), index_col="site")
    return [
        replace(
            case,
            charger_kw=sites.at[case.series.site, "charger_kw"],
            has_solar=sites.at[case.series.site, "solar_kw"] > 0,
        )
        for case in _with_truth("ev_mix", DEFAULT_ZONE)
    ]


def konstanz_cases() -> list[Case]:
    return list(_with_truth("ev_konstanz", "Europe/Berlin"))


def car_free_cases(name: str, zone: str) -> list[Case]:
    return [Case(home, np.zeros(len(home.starts_s))) for home in read_homes(name, zone).values()]


def _realistic_car(rng: np.random.Generator, charger_kw: float) -> SimulatedCar:
    """Always tapering, and wandering by 1 to 4%."""
    car = SimulatedCar.draw(rng, charger_kw, north_american=True)
    return replace(car, taper_minutes=rng.uniform(10, 60), unsteadiness=rng.uniform(0.01, 0.04))


def _case(settings: SiteSettings, start_s: int, step_s: int, grid_kw: Floats, ev_kw: Floats) -> Case:
    def metered_kw(slots_kw: Floats) -> Floats:
        stride = step_s // SLOT_S
        return slots_kw[: len(slots_kw) // stride * stride].reshape(-1, stride).mean(axis=1)

    series = SiteSeries(settings, start_s, step_s, {"grid": metered_kw(grid_kw) * step_s / HOUR_S})
    return Case(series, metered_kw(ev_kw))


def heat_pump_cases(step_s: int) -> Iterator[Case]:
    """The measured home's whole-house meter alone: with no car, then with each of six simulated ones."""
    (home,) = read_homes("heat_pump_home", "Etc/GMT+5").values()
    load_kw = home.kwh["grid"] * SLOTS_PER_HOUR
    for seed, charger_kw in enumerate([0.0, 2.3, 3.3, 3.3, 3.7, 6.6, 7.4]):
        rng, ev_kw = np.random.default_rng([7, seed]), np.zeros(len(load_kw))
        if charger_kw:
            days = len(load_kw) // SLOTS_PER_DAY + 1
            ev_kw = charging_kw(rng, _realistic_car(rng, charger_kw), days)[0][: len(load_kw)]
        yield _case(home.settings, home.start_s, step_s, load_kw + ev_kw, ev_kw)


def air_conditioned_cases(step_s: int, days: int, chargers_kw: Sequence[float]) -> Iterator[Case]:
    """Wholly simulated homes in a hot summer. Half have solar; a charger of zero is no car."""
    array, first_day = read_array(), 44 * 365 - 20
    for seed, charger_kw in enumerate(chargers_kw):
        rng = np.random.default_rng([9, seed])
        grid_kw, _ = air_conditioned_household(rng, first_day, days, mean_c=22.0)
        if seed % 2:
            grid_kw -= solar_kw(rng, array, first_day, days)
        ev_kw = charging_kw(rng, _realistic_car(rng, charger_kw), days)[0] if charger_kw else 0 * grid_kw
        settings = SiteSettings(f"simulated-{seed}", zone="UTC")
        yield _case(settings, first_day * DAY_S, step_s, grid_kw + ev_kw, ev_kw)
