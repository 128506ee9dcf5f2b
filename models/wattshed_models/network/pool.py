"""The study's pool of homes, and each one's schedule and bill under a tariff."""

from collections.abc import Iterator
from dataclasses import dataclass

import msgspec
import numpy as np

from wattshed_common.errors import InputError
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.local_time import HOUR_S, LocalDay
from wattshed_models.core.series import rebin_kwh
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats, State
from wattshed_models.core.zones import site_location
from wattshed_models.hems import DemandSeries, schedule_with_foresight
from wattshed_models.planning import Method
from wattshed_models.synthesis import sizes
from wattshed_models.synthesis.climate import CLOUD_STEP_S, Climate
from wattshed_models.synthesis.keyed_rng import KeyedRng
from wattshed_models.synthesis.synthesiser import Synthesiser, SyntheticHome
from wattshed_models.tariffs import PriceBook, bill_series

#: Every home has a tank. The second scenario adds solar, and the third a battery too.
SCENARIOS = ("hot_water", "solar", "solar_battery")


def build_pool(synthesiser: Synthesiser, size: int, seed: int) -> list[DemandSeries]:
    """Homes with every device, sized by the paper's tables in order of each home's need."""
    zones = sorted({source.settings.zone for source in synthesiser.model.sources})
    if len(zones) > 1:
        raise InputError(f"homes on one feeder share a time zone, but these are in {' and '.join(zones)}")
    homes = list(synthesiser.homes(size))
    load_places = sizes.places_of(np.array([home.load_kwh.sum() for home in homes]))
    water_places = sizes.places_of(np.array([home.drawn_l.sum() for home in homes]))
    pool = []
    for home, per_kw, load_place, water_place in zip(
        homes, _solar_per_kw(synthesiser, homes, seed), load_places, water_places, strict=True
    ):
        solar = sizes.solar_for(load_place)
        settings = msgspec.structs.replace(
            home.settings,
            hot_water=sizes.tank_for(water_place),
            solar=solar,
            battery=sizes.battery_for(solar),
        )
        load_kw = home.load_kwh * HOUR_S / home.step_s
        pool.append(
            DemandSeries(
                settings, home.start_s, home.step_s, load_kw, solar.capacity_kw * per_kw, home.drawn_l
            )
        )
    return pool


def _solar_per_kw(synthesiser: Synthesiser, homes: list[SyntheticHome], seed: int) -> Iterator[Floats]:
    """From the measured arrays in turn, or from a simulated sky if there are none."""
    sources, step_s = synthesiser.model.sources, synthesiser.model.step_s
    days = synthesiser.days_at(sources[0])
    if arrays := [
        (source, solar)
        for source in sources
        if source.solar_index is not None and (solar := source.settings.solar)
    ]:
        for number in range(len(homes)):
            source, solar = arrays[number % len(arrays)]
            kwh = synthesiser.solar_kwh(source, days, np.random.default_rng([seed % 2**64, number, 1]))
            yield np.maximum(kwh, 0.0) * HOUR_S / step_s / solar.capacity_kw
        return
    climate = Climate(KeyedRng(seed), *site_location(sources[0].settings))
    roofs = _simulated_roofs(climate, days, homes[0])
    for number in range(len(homes)):
        yield roofs[number % len(roofs)]


def _simulated_roofs(climate: Climate, days: list[LocalDay], like: SyntheticHome) -> Floats:
    per_kw = np.hstack([climate.solar_per_kw(day, np.array([0.0, -0.5, 0.5, -1.0, 1.0])) for day in days])
    edges_s = np.minimum(like.start_s + like.step_s * np.arange(len(like.load_kwh) + 1), days[-1].end_s)
    return rebin_kwh(per_kw, like.start_s, CLOUD_STEP_S, edges_s) * CLOUD_STEP_S / like.step_s


class Scheduled(State):
    """One home under one tariff. Arrays have a row per scenario."""

    grid_kw: np.ndarray
    months: list[str]
    month_costs: np.ndarray
    month_peaks_kw: np.ndarray
    #: Whether the tank could not always be kept hot.
    is_relaxed: bool


@dataclass(frozen=True, eq=False)
class ScheduleJob:
    home: DemandSeries
    tariff: Tariff
    prices: PriceBook
    method: Method = "fast"

    def run(self) -> Scheduled:
        home, hours = self.home, self.home.step_s / HOUR_S
        grids_kw, bills, is_relaxed = [], [], False
        for scenario in range(len(SCENARIOS)):
            settings = msgspec.structs.replace(
                home.settings,
                solar=home.settings.solar if scenario >= 1 else None,
                battery=home.settings.battery if scenario >= 2 else None,
            )
            solar_kw = home.solar_kw if scenario >= 1 else None
            household = DemandSeries(
                settings, home.start_s, home.step_s, home.load_kw, solar_kw, home.drawn_l
            )
            schedule = schedule_with_foresight(household, self.tariff, self.prices, self.method)
            series = SiteSeries(settings, home.start_s, home.step_s, {"grid": schedule.grid_kw * hours})
            grids_kw.append(schedule.grid_kw)
            bills.append(bill_series(series, self.tariff, self.prices))
            is_relaxed |= bool(schedule.relaxed)
            for bill in bills[-1]:
                if bill.total is None:
                    raise InputError(
                        f"tariff {self.tariff.name} cannot price {bill.month}: {'; '.join(bill.notes)}"
                    )
        return Scheduled(
            np.array(grids_kw, np.float32),
            [bill.month for bill in bills[0]],
            np.array([[bill.total for bill in year] for year in bills]),
            np.array([[bill.peak_kw for bill in year] for year in bills]),
            is_relaxed,
        )
