"""Schedule a home with its load, sun, hot-water use and trips all known in advance."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wattshed_common.control import CarDevice, CarTrip
from wattshed_common.messages.devices import Car
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.local_time import DAY_S, calendar_of
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.planning import (
    BatteryPart,
    CarPart,
    CarStay,
    Method,
    Problem,
    Schedule,
    SolarPart,
    TankPart,
    solve,
)
from wattshed_models.planning.tariff_terms import TariffTerms
from wattshed_models.tariffs import PriceBook, bill_series

_SERIES = ("grid_kw", "battery_kw", "battery_kwh", "hot_water_kw", "tank_temp_c", "car_kw", "curtailed_kw")


@dataclass(frozen=True, eq=False)
class DemandSeries:
    """What happens at a home whatever its devices do, at a regular step."""

    settings: SiteSettings
    start_s: int
    step_s: int
    #: Without the devices. NaN marks a gap, in which time stands still for them.
    load_kw: Floats
    #: Before any curtailment.
    solar_kw: Floats | None = None
    drawn_l: Floats | None = None
    trips: Sequence[CarTrip] = ()

    @property
    def starts_s(self) -> np.ndarray:
        return self.start_s + self.step_s * np.arange(len(self.load_kw))

    @property
    def net_load_kw(self) -> Floats:
        return self.load_kw if self.solar_kw is None else self.load_kw - self.solar_kw


def schedule_with_foresight(
    home: DemandSeries,
    tariff: Tariff,
    prices: PriceBook | None = None,
    method: Method = "fast",
    *,
    by_month: bool = True,
    mip_gap: float = 0.01,
    most_nodes: int = 200,
) -> Schedule:
    """The cheapest schedule, NaN in the gaps, from an empty battery and a tank at its thermostat.

    As in the paper, a month is solved at a time, but with a day of the next so that it does not leave
    the stores empty. With ``by_month`` false the span is one problem: slower, and the true optimum.
    ``cost`` is the bill for what could be priced.
    """
    settings, count, prices = home.settings, len(home.load_kw), prices or PriceBook()
    known = np.flatnonzero(~np.isnan(home.net_load_kw))
    stored_kwh = settings.battery.reserve_kwh if settings.battery else 0.0
    temp_c = settings.hot_water.cut_out_c if settings.hot_water else 0.0
    home_share, stays = _stays(home, settings.car) if settings.car else (np.zeros(count), [])
    whole = Schedule(grid_kw=np.full(count, np.nan))
    cuts = np.unique([0, *(known.searchsorted(_month_starts(home)) if by_month else ()), len(known)])
    for first, end in pairwise(cuts):
        steps, kept = known[first : end + DAY_S // home.step_s], end - first
        problem = _problem(home, steps, tariff, prices, stored_kwh, temp_c)
        if settings.car:
            charged_kwh = np.nan_to_num(whole.car_kw) * home.step_s / 3600
            problem.car = CarPart(
                settings.car, home_share[steps], _stays_within(stays, steps, home_share, charged_kwh)
            )
        part = solve(problem, method, mip_gap, most_nodes)
        for name in _SERIES:
            if len(values := getattr(part, name)):
                if not len(getattr(whole, name)):
                    setattr(whole, name, np.full(count, np.nan))
                getattr(whole, name)[steps[:kept]] = values[:kept]
        stored_kwh = float(part.battery_kwh[kept - 1]) if settings.battery else 0.0
        temp_c = float(part.tank_temp_c[kept - 1]) if settings.hot_water else 0.0
        whole.relaxed += part.relaxed
        whole.is_optimal &= part.is_optimal
    metered = SiteSeries(settings, home.start_s, home.step_s, {"grid": whole.grid_kw * home.step_s / 3600})
    whole.cost = sum(bill.priced_total for bill in bill_series(metered, tariff, prices))
    return whole


def _month_starts(home: DemandSeries) -> np.ndarray:
    starts_s = home.starts_s
    days = calendar_of(home.settings).days_between(home.start_s, int(starts_s[-1]) + 1)
    return starts_s.searchsorted([day.start_s for day in days[1:] if day.date.day == 1])


def _problem(
    home: DemandSeries, steps: np.ndarray, tariff: Tariff, prices: PriceBook, stored_kwh: float, temp_c: float
) -> Problem:
    settings = home.settings
    # Priced on an unbroken run of steps, from which the gaps are then taken out.
    edges_s = home.start_s + home.step_s * np.arange(steps[0], steps[-1] + 2)
    terms = TariffTerms(tariff, settings, edges_s, prices)
    kept = steps - steps[0]
    grid = terms.grid_part([term for _, _, term in terms.demand_terms(whole_months=False)]).keeping(kept)
    problem = Problem(np.full(len(steps), home.step_s / 3600), home.net_load_kw[steps], grid)
    if settings.battery:
        problem.battery = BatteryPart(settings.battery, stored_kwh)
    if settings.hot_water:
        drawn_l = np.zeros(len(steps)) if home.drawn_l is None else home.drawn_l[steps]
        problem.tank = TankPart(settings.hot_water, temp_c, drawn_l)
    if settings.solar and settings.solar.curtailable and home.solar_kw is not None:
        problem.solar = SolarPart(home.solar_kw[steps])
    return problem


def _stays(home: DemandSeries, limits: Car) -> tuple[Floats, list[CarStay]]:
    """When the car is home, and what it has taken by each departure if charged at once."""
    car = CarDevice(limits, needed_kwh=0.0)
    car.add_trips(home.trips)
    home_share, stays = np.zeros(len(home.load_kw)), []
    first, taken_kwh, departures = 0, 0.0, 0
    for step, start_s in enumerate(home.starts_s.tolist()):
        car.drive_until(start_s)
        if car.departures > departures:
            stays.append(CarStay(slice(first, step), taken_kwh))
            first, taken_kwh, departures = step, 0.0, car.departures
        if car.plugged_in and not np.isnan(home.load_kw[step]):
            home_share[step] = min(((car.departure_s or start_s + DAY_S) - start_s) / home.step_s, 1.0)
            draw_kw = car.draw_kw(start_s, home.step_s, None)
            car.advance(start_s, home.step_s, draw_kw)
            taken_kwh += draw_kw * home.step_s / 3600
    end_s = home.start_s + home.step_s * len(home.load_kw)
    # A stay that outlasts the data may leave for later whatever still fits before the car goes.
    later_kwh = (
        np.inf if car.departure_s is None else limits.max_power_kw * max(car.departure_s - end_s, 0) / 3600
    )
    due_kwh = min(max(taken_kwh + (car.needed_kwh or 0.0) - later_kwh, 0.0), taken_kwh)
    return home_share, [*stays, CarStay(slice(first, len(home_share)), due_kwh, taken_kwh - due_kwh)]


def _stays_within(
    stays: list[CarStay], steps: np.ndarray, home_share: Floats, charged_kwh: Floats
) -> list[CarStay]:
    """What is left of each stay. One that outlasts these steps gets its share by time at home."""
    within = []
    for stay in stays:
        own = slice(*steps.searchsorted((stay.steps.start, stay.steps.stop)))
        if time_home := home_share[steps[own]].sum():
            share = time_home / home_share[steps[own.start] : stay.steps.stop].sum()
            left_kwh = max(stay.needed_kwh - charged_kwh[stay.steps].sum(), 0.0)
            within.append(CarStay(own, left_kwh * share, stay.optional_kwh * share))
    return within
