"""The synthetic homes that the feeder study draws on, and each one's schedule and bill under a tariff."""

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
#: The directions of simulated roofs, from -1 for east to 1 for west. Homes take them in turn.
_ROOF_FACINGS = np.array([0.0, -0.5, 0.5, -1.0, 1.0])
#: Part of the random seed, which keeps the solar draws independent of the study's other draws.
_SOLAR_STREAM = 1


def build_pool(synthesiser: Synthesiser, size: int, seed: int) -> list[DemandSeries]:
    """Synthetic homes that each have a tank, solar and a battery.

    Sizes follow Tables II and VI of Azuatalam, Chapman and Verbič (2020). The homes that use the most
    electricity get the largest arrays and batteries, and those that use the most hot water the largest tanks.
    """
    zones = sorted({source.settings.zone for source in synthesiser.model.sources})
    if len(zones) > 1:
        raise InputError(f"homes on one feeder share a time zone, but these are in {' and '.join(zones)}")
    homes = list(synthesiser.homes(size))
    load_ranks = sizes.ranks_of(np.array([home.load_kwh.sum() for home in homes]))
    water_ranks = sizes.ranks_of(np.array([home.drawn_l.sum() for home in homes]))
    pool = []
    for number, solar_per_kw in enumerate(_solar_per_kw(synthesiser, homes, seed)):
        home = homes[number]
        solar = sizes.solar_for(load_ranks[number])
        settings = msgspec.structs.replace(
            home.settings,
            hot_water=sizes.tank_for(water_ranks[number]),
            solar=solar,
            battery=sizes.battery_for(solar),
        )
        demand = DemandSeries(
            settings=settings,
            start_s=home.start_s,
            step_s=home.step_s,
            load_kw=home.load_kwh * HOUR_S / home.step_s,
            solar_kw=solar.capacity_kw * solar_per_kw,
            drawn_l=home.drawn_l,
        )
        pool.append(demand)
    return pool


def _solar_per_kw(synthesiser: Synthesiser, homes: list[SyntheticHome], seed: int) -> Iterator[Floats]:
    """Each home's solar output per rated kW: from the measured arrays in turn, or else simulated."""
    sources, step_s = synthesiser.model.sources, synthesiser.model.step_s
    days = synthesiser.days_at(sources[0])
    measured_arrays = [
        (source, source.settings.solar.capacity_kw)
        for source in sources
        if source.solar_index is not None and source.settings.solar
    ]
    if measured_arrays:
        for number in range(len(homes)):
            source, capacity_kw = measured_arrays[number % len(measured_arrays)]
            rng = np.random.default_rng([seed % 2**64, number, _SOLAR_STREAM])
            kwh = synthesiser.solar_kwh(source, days, rng)
            yield np.maximum(kwh, 0.0) * HOUR_S / step_s / capacity_kw
        return
    climate = Climate(KeyedRng(seed), *site_location(sources[0].settings))
    roofs = _simulated_roofs(climate, days, homes[0])
    for number in range(len(homes)):
        yield roofs[number % len(roofs)]


def _simulated_roofs(climate: Climate, days: list[LocalDay], home: SyntheticHome) -> Floats:
    """Output per rated kW under a simulated sky, with a row for each facing, on the home's time steps."""
    per_kw = np.hstack([climate.solar_per_kw(day, _ROOF_FACINGS) for day in days])
    edges_s = np.minimum(home.start_s + home.step_s * np.arange(len(home.load_kwh) + 1), days[-1].end_s)
    return rebin_kwh(per_kw, home.start_s, CLOUD_STEP_S, edges_s) * CLOUD_STEP_S / home.step_s


class Scheduled(State):
    """One home's results under one tariff. Arrays have a row for each of ``SCENARIOS``."""

    #: Import at each step.
    grid_kw: np.ndarray
    months: list[str]
    #: Each month's bill in dollars, and its highest half hour of import.
    month_costs: np.ndarray
    month_peaks_kw: np.ndarray
    #: True if the tank could not always be kept hot.
    is_relaxed: bool


@dataclass(frozen=True, eq=False)
class ScheduleJob:
    """The work of scheduling one home with perfect foresight and billing it, in each scenario."""

    home: DemandSeries
    tariff: Tariff
    prices: PriceBook
    method: Method = "fast"

    def run(self) -> Scheduled:
        grid_kw_by_scenario = []
        bills_by_scenario = []
        is_relaxed = False
        for scenario in SCENARIOS:
            home = self._home_in(scenario)
            schedule = schedule_with_foresight(home, self.tariff, self.prices, self.method)
            grid_kwh = schedule.grid_kw * (home.step_s / HOUR_S)
            series = SiteSeries(home.settings, home.start_s, home.step_s, kwh={"grid": grid_kwh})
            bills = bill_series(series, self.tariff, self.prices)
            for bill in bills:
                if bill.total is None:
                    causes = "; ".join(bill.notes)
                    raise InputError(f"tariff {self.tariff.name} cannot price {bill.month}: {causes}")
            grid_kw_by_scenario.append(schedule.grid_kw)
            bills_by_scenario.append(bills)
            is_relaxed |= bool(schedule.relaxed)
        return Scheduled(
            grid_kw=np.array(grid_kw_by_scenario, np.float32),
            months=[bill.month for bill in bills_by_scenario[0]],
            month_costs=np.array([[bill.total for bill in bills] for bills in bills_by_scenario]),
            month_peaks_kw=np.array([[bill.peak_kw for bill in bills] for bills in bills_by_scenario]),
            is_relaxed=is_relaxed,
        )

    def _home_in(self, scenario: str) -> DemandSeries:
        """The home with only the devices of this scenario."""
        home = self.home
        has_solar = scenario != "hot_water"
        has_battery = scenario == "solar_battery"
        settings = msgspec.structs.replace(
            home.settings,
            solar=home.settings.solar if has_solar else None,
            battery=home.settings.battery if has_battery else None,
        )
        return DemandSeries(
            settings=settings,
            start_s=home.start_s,
            step_s=home.step_s,
            load_kw=home.load_kw,
            solar_kw=home.solar_kw if has_solar else None,
            drawn_l=home.drawn_l,
        )
