"""The next day as the planner sees it: its steps, prices, forecast load, and the problem they make."""

import zlib
from calendar import monthrange
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np

from models.context import SiteContext
from models.hems import peak_hedge
from models.hems.estimator import Estimator, usual_departure_s
from models.hems.meter_memory import SLOTS_A_DAY, MeterMemory
from models.hems.peak_hedge import PeakHedge
from models.hems.planner import BatteryPart, CarPart, CarStay, DemandTerm, Problem, SolarPart, TankPart
from models.hems.stores import Stores
from models.hems.tariff_terms import TariffTerms
from models.local_time import DAY_S, HOUR_S
from models.messages.devices import Battery, Car, DeviceKind, HotWater
from models.messages.forecasts import Forecast
from models.messages.tariff import Tariff
from models.state import Floats
from models.tariffs import PriceBook

#: No step is shorter: a plan made this close to an edge is made for the step after it.
SHORTEST_STEP_S = 120
#: Sites prefer different parts of this cycle, so a fleet spreads itself over a cheap night.
_STAGGER_CYCLE_S = 8 * HOUR_S
_STAGGER_PER_KWH = 4e-3
#: Keeps a battery from cycling for a gain of a rounding error.
_CYCLING_PER_KWH = 2e-4
#: The last reading's departure from the forecast fades with this time constant.
_SURPRISE_FADE_S = 1.25 * HOUR_S
_CAR_READY_EARLY_S = 1800
#: Dollars for each kWh that the tank is short of its margin, each hour.
_MARGIN_PENALTY = 2.0
#: A tank with no sensor is heated until its thermostat cuts out about this often.
_ANCHOR_EVERY_S = DAY_S


def phase_of(site: str) -> float:
    """A number from 0 to 1 that is the site's own and never changes."""
    return zlib.crc32(site.encode()) * 0.6180339887498949 % 1.0


def step_edges_s(now_s: int, step_s: int, context: SiteContext, extra_s: Iterable[int] = ()) -> np.ndarray:
    """From now, through the local steps of the next 24 hours and any extra edges among them."""
    soon_s = now_s + SHORTEST_STEP_S
    start_s = soon_s - (soon_s - context.calendar.day_at(soon_s).start_s) % step_s
    edges_s = np.arange(start_s, start_s + DAY_S + 1, step_s)
    edges_s[0] = now_s
    for edge_s in sorted(extra_s):
        if now_s < edge_s < edges_s[-1] and np.abs(edges_s - edge_s).min() > SHORTEST_STEP_S:
            edges_s = np.insert(edges_s, edges_s.searchsorted(edge_s), edge_s)
    return edges_s


class Outlook:
    def __init__(
        self,
        edges_s: np.ndarray,
        forecast: Forecast,
        tariff: Tariff,
        prices: PriceBook,
        memory: MeterMemory,
        estimator: Estimator,
        context: SiteContext,
        hedge_for: Callable[[Battery, np.ndarray], PeakHedge],
    ) -> None:
        self.edges_s, self.context, self._estimator, self._forecast = edges_s, context, estimator, forecast
        self.now_s = int(edges_s[0])
        self.hours = np.diff(edges_s) / 3600
        self._middles_s = (edges_s[:-1] + edges_s[1:]) // 2
        self._terms = TariffTerms(tariff, context.settings, edges_s, prices)
        self.assumed = self._terms.assumed
        self.hedges: list[tuple[Floats, float]] = []
        self.grid = self._terms.grid_part(self._demand(tariff, memory, hedge_for), memory.used_kwh)
        self._read_forecast(memory)

    def _hourly(self, kwh: Iterable[float], times_s: np.ndarray) -> Floats:
        """A forecast's power at these times. Beyond its end the last day repeats."""
        power_kw = np.nan_to_num(np.array(kwh, np.float64), posinf=0.0, neginf=0.0)
        if not len(power_kw):
            return np.zeros(len(times_s))
        hour = np.maximum((times_s - self._forecast.start_s) // HOUR_S, 0)
        beyond = len(power_kw) - 1 - (len(power_kw) - 1 - hour) % min(24, len(power_kw))
        return power_kw[np.where(hour < len(power_kw), hour, beyond)]

    def _read_forecast(self, memory: MeterMemory) -> None:
        forecast, settings = self._forecast, self.context.settings
        last_s = memory.slot_s + memory.slot_measured_s // 2
        times_s = np.append(self._middles_s, last_s)
        solar_kw = self._hourly(forecast.solar.mean if forecast.solar else (), times_s)
        if settings.hot_water or settings.car:
            bands, net_kw = forecast.load, self._hourly(forecast.load.mean, times_s) - solar_kw
        else:
            bands, net_kw = forecast.grid, self._hourly(forecast.grid.mean, times_s)
        self._bands = bands
        self.solar_kw, self.net_kw = np.maximum(solar_kw[:-1], 0.0), net_kw[:-1]
        if memory.slot_measured_s and self.now_s - last_s < 2 * HOUR_S:
            surprise_kw = memory.slot_net_kwh * 3600 / memory.slot_measured_s - net_kw[-1]
            self.net_kw = self.net_kw + surprise_kw * np.exp(
                np.minimum(last_s - self._middles_s, 0) / _SURPRISE_FADE_S
            )

    @property
    def upside_kw(self) -> Floats:
        """How far the net load's 90th percentile is above its mean."""
        return np.maximum(self._hourly(np.subtract(self._bands.p90, self._bands.mean), self._middles_s), 0.0)

    def _demand(
        self, tariff: Tariff, memory: MeterMemory, hedge_for: Callable[[Battery, np.ndarray], PeakHedge]
    ) -> list[DemandTerm]:
        battery, terms, dearest_per_kw = self.context.settings.battery, [], 0.0
        slots = self._middles_s // 1800 % SLOTS_A_DAY
        for position, day, term in self._terms.demand_terms(whole_months=True):
            charge = tariff.demand[position]
            today_kw, earlier_kw = memory.peaks_on(charge.when, day.date)
            incurred_kw = sorted([today_kw, *earlier_kw, *[0.0] * term.top_days])[-term.top_days]
            floor_kw = max(term.floor_kw, incurred_kw)
            if battery:
                is_charged = np.full(SLOTS_A_DAY, not charge.when)
                is_charged[slots[self._terms.clock.within(charge.when)]] = True
                hedge = hedge_for(battery, is_charged)
                days_left = monthrange(day.date.year, day.date.month)[1] - day.date.day + 1
                floor_kw = max(floor_kw, hedge.cap_kw(days_left, term.top_days))
                if (per_kw := term.per_kw / term.top_days) >= dearest_per_kw:
                    self._hedge(
                        hedge.layers_kwh(round(floor_kw, 1)),
                        per_kw,
                        slots,
                        is_new=per_kw > dearest_per_kw,
                        first=int(term.steps[0]),
                    )
                    dearest_per_kw = per_kw
            else:
                floor_kw = max(floor_kw, _usual_peak_kw(memory) if not charge.when else 0.0)
            terms.append(replace(term, floor_kw=floor_kw, first_day_kw=today_kw))
        return terms

    def _hedge(self, layers_kwh: Floats, per_kw: float, slots: np.ndarray, is_new: bool, first: int) -> None:
        """A level holds at a step's end. A charge's next month takes over from where it starts."""
        levels_kwh = layers_kwh[:, (slots + 1) % SLOTS_A_DAY]
        if not is_new:
            for level_kwh, (before_kwh, _) in zip(levels_kwh, self.hedges, strict=False):
                level_kwh[: max(first - 1, 0)] = before_kwh[: max(first - 1, 0)]
        self.hedges = [
            (kwh, share * per_kw) for kwh, (*_, share) in zip(levels_kwh, peak_hedge.LAYERS, strict=True)
        ]

    def problem(self, stores: Stores, kinds: Collection[DeviceKind]) -> Problem:
        """The problem of steering these devices from this state."""
        settings = self.context.settings
        problem = Problem(self.hours, self.net_kw, replace(self.grid, bounds=list(self.grid.bounds)))
        turn = (self._middles_s / _STAGGER_CYCLE_S - phase_of(settings.site)) % 1.0
        stagger = np.where(self.net_kw > 0, _STAGGER_PER_KWH * np.minimum(turn, 1 - turn), 0.0)
        # What is left over displaces a cheap purchase at best, and is sold at worst.
        cheap, sold = (
            float(np.sort(prices)[len(prices) // 5])
            for prices in (self.grid.import_per_kwh, self.grid.export_per_kwh)
        )
        left_over = max(0.7 * cheap + 0.3 * min(sold, cheap), 0.0)
        if settings.battery and "battery" in kinds:
            battery = settings.battery
            value = max(left_over - battery.wear_cost_per_kwh, 0.0) * battery.one_way_efficiency
            problem.battery = BatteryPart(
                battery, stores.stored_kwh(settings), value, self.hedges, stagger + _CYCLING_PER_KWH
            )
        if settings.hot_water and "hot_water" in kinds:
            problem.tank = self._tank(settings.hot_water, stores.tank_c(settings), left_over, stagger)
        if settings.car and "car" in kinds:
            problem.car = self._car(settings.car, stores, left_over, stagger)
        if settings.solar and "solar" in kinds:
            problem.solar = SolarPart(self.solar_kw)
        return problem

    def _tank(self, tank: HotWater, temp_c: float, left_over: float, stagger: Floats) -> TankPart:
        estimator, clock_hours = self._estimator, self._terms.clock.clock_minutes // 60
        margin_c = estimator.habits.margin_c(tank)[np.append(clock_hours[1:], clock_hours[0])]
        if not estimator.has_tank_sensor(self.now_s):
            margin_c = np.maximum(margin_c, tank.cut_in_c)
            due = self._middles_s.searchsorted(
                estimator.anchored_s + _ANCHOR_EVERY_S + np.array([-6, 6]) * HOUR_S
            )
            first, end = max(int(due[0]), 2), min(max(int(due[1]), 12), len(margin_c))
            if first < end:
                prices = (
                    np.where(self.net_kw < 0, self.grid.export_per_kwh, self.grid.import_per_kwh) + stagger
                )
                cheapest = int(due[0]) + int(prices[due[0] : end].argmin())
                margin_c[cheapest] = tank.max_temp_c
        drawn_l = estimator.habits.mean_l[clock_hours].astype(np.float64) * self.hours
        return TankPart(
            tank, temp_c, drawn_l, 0.7 * left_over, margin_c, _MARGIN_PENALTY, stagger + _CYCLING_PER_KWH
        )

    def _car(self, car: Car, stores: Stores, left_over: float, stagger: Floats) -> CarPart:
        starts_s, lengths_s = self.edges_s[:-1], np.diff(self.edges_s)
        if not stores.plugged_in or stores.needed_kwh <= 0:
            return CarPart(car, np.zeros(len(lengths_s)), [])
        departure_s = stores.departure_s
        if departure_s is None or departure_s <= self.now_s:
            departure_s = usual_departure_s(car, self.now_s, self.context)
        charging_s = stores.needed_kwh / car.max_power_kw * 3600
        ready_s = min(max(departure_s - _CAR_READY_EARLY_S, self.now_s + charging_s), departure_s)
        home_share = np.clip((ready_s - starts_s) / lengths_s, 0.0, 1.0)
        due_kwh = stores.needed_kwh * min((self.edges_s[-1] - self.now_s) / (ready_s - self.now_s), 1.0)
        report = self._estimator.report_of("car", self.now_s)
        if report is None or report.needed_kwh is None:
            # It may need more than is assumed, so leave as much of the night as possible after it.
            stagger = stagger + 2 * _STAGGER_PER_KWH * (starts_s - self.now_s) / _STAGGER_CYCLE_S
        stay = CarStay(slice(0, int(np.count_nonzero(home_share))), due_kwh, stores.needed_kwh - due_kwh)
        return CarPart(car, home_share, [stay], left_over, stagger)


def _usual_peak_kw(memory: MeterMemory) -> float:
    """With no battery to shave it, the month will reach at least a middling day's peak."""
    peaks_kw = np.fmax.reduce(memory.history_kw(), axis=1)
    peaks_kw = np.sort(peaks_kw[~np.isnan(peaks_kw)])
    return float(peaks_kw[len(peaks_kw) * 3 // 4]) if len(peaks_kw) else 0.0
