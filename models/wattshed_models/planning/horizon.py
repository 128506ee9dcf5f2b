"""The next day as the planner sees it: its steps, prices, forecast load, and the problem they make."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from wattshed_common.messages.devices import Car, DeviceKind, HotWater
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import Floats
from wattshed_models.hems.estimation.billing_state import BillingState
from wattshed_models.hems.estimation.estimator import Estimator, usual_departure_s
from wattshed_models.hems.estimation.storage_state import StorageState
from wattshed_models.planning import (
    BatteryPart,
    CarPart,
    CarStay,
    DemandTerm,
    Problem,
    SolarPart,
    TankPart,
    stagger,
)
from wattshed_models.planning.battery_rules import BatteryRules
from wattshed_models.planning.tariff_terms import TariffTerms
from wattshed_models.tariffs import PriceBook

#: No step is shorter: a plan made this close to an edge is made for the step after it.
SHORTEST_STEP_S = 120
#: What a kWh under each of the rehearsed levels is worth an hour, as a share of the price of a kW.
_HEDGE_SHARES = (0.01, 0.001)
#: Keeps a battery from cycling for a gain of a rounding error.
_CYCLING_PER_KWH = 2e-4
#: The last reading's departure from the forecast fades with this time constant.
_SURPRISE_FADE_S = 2400
_CAR_READY_EARLY_S = 1800
#: Dollars for each kWh that the tank is short of its margin, each hour.
_MARGIN_PENALTY = 2.0
#: A tank with no sensor is heated until its thermostat cuts out about this often.
_ANCHOR_EVERY_S = DAY_S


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


class PlanningHorizon:
    def __init__(
        self,
        edges_s: np.ndarray,
        step_s: int,
        forecast: Forecast,
        tariff: Tariff,
        prices: PriceBook,
        memory: BillingState,
        estimator: Estimator,
        rules: BatteryRules | None,
        context: SiteContext,
    ) -> None:
        self.edges_s, self.context, self._estimator, self._forecast = edges_s, context, estimator, forecast
        self.now_s, self.step_s, self.rules, self._memory = int(edges_s[0]), step_s, rules, memory
        self.hours = np.diff(edges_s) / 3600
        self.middles_s = (edges_s[:-1] + edges_s[1:]) // 2
        self._terms = TariffTerms(tariff, context.settings, edges_s, prices)
        self.assumed = self._terms.assumed
        self._charges: list[int] = []
        self.grid = self._terms.grid_part(self._demand(tariff, memory), memory.used_kwh)
        self._read_forecast(memory)

    def _hourly(self, kwh: Iterable[float], times_s: np.ndarray) -> Floats:
        """A forecast's power at these times. Beyond its end the last day repeats."""
        power_kw = np.nan_to_num(np.array(kwh, np.float64), posinf=0.0, neginf=0.0)
        if not len(power_kw):
            return np.zeros(len(times_s))
        hour = np.maximum((times_s - self._forecast.start_s) // HOUR_S, 0)
        beyond = len(power_kw) - 1 - (len(power_kw) - 1 - hour) % min(24, len(power_kw))
        return power_kw[np.where(hour < len(power_kw), hour, beyond)]

    def _read_forecast(self, memory: BillingState) -> None:
        forecast, settings = self._forecast, self.context.settings
        last_s = memory.slot_s + memory.slot_measured_s // 2
        times_s = np.append(self.middles_s, last_s)
        solar_kw = self._hourly(forecast.solar.mean if forecast.solar else (), times_s)
        net_kw: Floats
        if settings.hot_water or settings.car:
            bands, net_kw = forecast.load, self._hourly(forecast.load.mean, times_s) - solar_kw
        else:
            bands, net_kw = forecast.grid, self._hourly(forecast.grid.mean, times_s)
        self._bands = bands
        self.solar_kw = np.maximum(solar_kw[:-1], 0.0)
        self.net_kw: Floats = net_kw[:-1]
        if memory.slot_measured_s and self.now_s - last_s < 2 * HOUR_S:
            surprise_kw = memory.slot_net_kwh * 3600 / memory.slot_measured_s - net_kw[-1]
            self.net_kw = self.net_kw + surprise_kw * np.exp(
                np.minimum(last_s - self.middles_s, 0) / _SURPRISE_FADE_S
            )

    @property
    def upside_kw(self) -> Floats:
        """How far the net load's 90th percentile is above its mean."""
        return np.maximum(self._hourly(np.subtract(self._bands.p90, self._bands.mean), self.middles_s), 0.0)

    def _demand(self, tariff: Tariff, memory: BillingState) -> list[DemandTerm]:
        """Each demand charge, with what the meter says is already incurred."""
        terms = []
        for position, day, term in self._terms.demand_terms(whole_months=True):
            today_kw, earlier_kw = memory.peaks_on(tariff.demand[position].when, day.date)
            incurred_kw = sorted([today_kw, *earlier_kw, *[0.0] * term.top_days])[-term.top_days]
            terms.append(replace(term, floor_kw=max(term.floor_kw, incurred_kw), first_day_kw=today_kw))
            self._charges.append(position)
        return terms

    def _hedged(self, stored_kwh: float) -> tuple[list[DemandTerm], list[tuple[Floats, float]]]:
        """Demand terms with floors that the month will reach anyway, and the charge that guards them."""
        terms, hedges = [], list[tuple[Floats, float]]()
        for position, term in zip(self._charges, self.grid.demand, strict=True):
            cap_kw = term.floor_kw
            if self.rules and position == self.rules.charge:
                first = int(term.steps[0]) if hedges else 0
                cap_kw, levels_kwh = self.rules.hedge(self.middles_s[first:], stored_kwh, term.floor_kw)
                if not hedges:
                    hedges = [
                        (np.empty(len(self.hours)), share * term.per_kw / term.top_days)
                        for share in _HEDGE_SHARES
                    ]
                for (level_kwh, _), rehearsed_kwh in zip(hedges, levels_kwh, strict=True):
                    level_kwh[first:] = rehearsed_kwh
            elif not self.rules and not self._terms.tariff.demand[position].when:
                cap_kw = self._usual_peak_kw()
            terms.append(replace(term, floor_kw=max(term.floor_kw, cap_kw)))
        return terms, hedges

    def _usual_peak_kw(self) -> float:
        """With no battery to shave it, the month will reach at least a fairly busy day's peak."""
        peaks_kw = np.sort(self._memory.days_kw(self._terms.clock.days[0], self.context.calendar).max(axis=1))
        return float(peaks_kw[len(peaks_kw) * 3 // 4]) if len(peaks_kw) else 0.0

    def problem(self, stores: StorageState, kinds: Collection[DeviceKind]) -> Problem:
        """The problem of steering these devices from this state."""
        settings = self.context.settings
        demand, hedges = self._hedged(stores.stored_kwh(settings))
        grid = replace(self.grid, demand=demand, bounds=list(self.grid.bounds))
        problem = Problem(self.hours, self.net_kw, grid)
        nudge = np.where(self.net_kw > 0, stagger.stagger_per_kwh(settings.site, self.middles_s), 0.0)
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
                battery, stores.stored_kwh(settings), value, hedges, nudge + _CYCLING_PER_KWH
            )
        if settings.hot_water and "hot_water" in kinds:
            problem.tank = self._tank(settings.hot_water, stores.tank_c(settings), left_over, nudge)
        if settings.car and "car" in kinds:
            problem.car = self._car(settings.car, stores, left_over, nudge)
        if settings.solar and "solar" in kinds:
            problem.solar = SolarPart(self.solar_kw)
        return problem

    def _tank(self, tank: HotWater, temp_c: float, left_over: float, nudge: Floats) -> TankPart:
        estimator, clock_hours = self._estimator, self._terms.clock.clock_minutes // 60
        margin_c = estimator.habits.margin_c(tank)[np.append(clock_hours[1:], clock_hours[0])]
        if not estimator.has_tank_sensor(self.now_s):
            margin_c = np.maximum(margin_c, tank.cut_in_c)
            due = self.middles_s.searchsorted(
                estimator.anchored_s + _ANCHOR_EVERY_S + np.array([-6, 6]) * HOUR_S
            )
            first, end = max(int(due[0]), 2), min(max(int(due[1]), 12), len(margin_c))
            if first < end:
                prices = np.where(self.net_kw < 0, self.grid.export_per_kwh, self.grid.import_per_kwh) + nudge
                cheapest = int(due[0]) + int(prices[due[0] : end].argmin())
                margin_c[cheapest] = tank.max_temp_c
        drawn_l = estimator.habits.mean_l[clock_hours].astype(np.float64) * self.hours
        return TankPart(
            tank, temp_c, drawn_l, 0.7 * left_over, margin_c, _MARGIN_PENALTY, nudge + _CYCLING_PER_KWH
        )

    def _car(self, car: Car, stores: StorageState, left_over: float, nudge: Floats) -> CarPart:
        starts_s, lengths_s = self.edges_s[:-1], np.diff(self.edges_s)
        if not stores.plugged_in or stores.needed_kwh <= 1e-3:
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
            nudge = nudge + stagger.MOST_PER_KWH * (starts_s - self.now_s) / HOUR_S
        stay = CarStay(slice(0, int(np.count_nonzero(home_share))), due_kwh, stores.needed_kwh - due_kwh)
        return CarPart(car, home_share, [stay], left_over, nudge)
