"""Run a home under each policy, and bill the results."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import msgspec
import numpy as np

from wattshed_common.control import HomeStep, SimulatedHome
from wattshed_common.messages.control import Plan
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats
from wattshed_models.core.stations import Station
from wattshed_models.hems.perfect_foresight import DemandSeries, schedule_with_foresight
from wattshed_models.planning import Method
from wattshed_models.planning.tariff_terms import TariffTerms
from wattshed_models.simulation.closed_loop import ClosedLoop, forecasts_for, newest_of
from wattshed_models.tariffs import PriceBook

PolicyName = Literal["none", "self_consumption", "hems", "hindsight"]
POLICIES: tuple[PolicyName, ...] = get_args(PolicyName)
#: Before the scored span, the controller runs this long to fill its memory.
_WARM_UP_S = 28 * DAY_S
#: A price below zero, or feed-in above the import price, needs an integer variable. Many take hours.
_MOST_INTEGER_STEPS = 24


@dataclass
class Trace:
    """A value for each step, NaN in the gaps. Powers are means, and stores are at the step's end."""

    grid_kw: Floats
    solar_kw: Floats
    battery_kw: Floats
    hot_water_kw: Floats
    car_kw: Floats
    curtailed_kw: Floats
    stored_kwh: Floats
    tank_temp_c: Floats
    #: ``None`` without the device, and in hindsight, which is a bound and not a run.
    cold_minutes: float | None = None
    missed_departures: int | None = None
    plans: int = 0
    #: In how many plans each thing had to be guessed.
    assumed: Counter[str] = field(default_factory=Counter)


def from_step(home: DemandSeries, first: int) -> DemandSeries:
    start_s = home.start_s + first * home.step_s
    solar_kw, drawn_l = (
        None if values is None else values[first:] for values in (home.solar_kw, home.drawn_l)
    )
    trips = [trip for trip in home.trips if trip.leaves_s >= start_s]
    return replace(
        home, start_s=start_s, load_kw=home.load_kw[first:], solar_kw=solar_kw, drawn_l=drawn_l, trips=trips
    )


def run_policy(
    policy: PolicyName,
    home: DemandSeries,
    tariff: Tariff,
    prices: PriceBook | None = None,
    *,
    first_step: int = 0,
    station: Station | None = None,
    forecasts: Iterable[Forecast] | None = None,
) -> Trace:
    """From ``first_step`` on, with the battery at its reserve. What comes before only teaches ``hems``."""
    scored = from_step(home, first_step)
    if policy == "hindsight":
        return _hindsight(scored, tariff, prices)
    settings = msgspec.structs.replace(home.settings, tariff=tariff, control=True, dispatch_opt_out=True)
    if policy == "none":
        settings = msgspec.structs.replace(settings, battery=None)
    reserve = settings.battery.reserve_fraction if settings.battery else 0.0
    simulated = SimulatedHome(settings, scored.trips, reserve)
    if policy != "hems":
        return _trace(
            scored, simulated, ((index, simulated.step(*inputs)) for index, inputs in _inputs(scored))
        )

    context = SiteContext(settings, station)
    early = from_step(home, max(first_step - _WARM_UP_S // home.step_s, 0))
    loop = ClosedLoop(
        SimulatedHome(settings, early.trips),
        context,
        newest_of(forecasts or forecasts_for(home, context)),
        prices,
    )
    for _, inputs in _inputs(early):
        if inputs[0] >= scored.start_s:
            break
        loop.step(*inputs)
    loop.home = simulated
    loop.controller.settings_changed()
    plans, assumed = 0, Counter[str]()

    def steps() -> Iterator[tuple[int, HomeStep]]:
        nonlocal plans
        for index, inputs in _inputs(scored):
            step, outputs = loop.step(*inputs)
            for plan in outputs:
                if isinstance(plan, Plan):
                    plans += 1
                    assumed.update(plan.assumed)
            yield index, step

    trace = _trace(scored, simulated, steps())
    trace.plans, trace.assumed = plans, assumed
    return trace


def _inputs(home: DemandSeries) -> Iterator[tuple[int, tuple[int, int, float, float, float]]]:
    solar_kw, drawn_l = (
        np.zeros(len(home.load_kw)) if values is None else values for values in (home.solar_kw, home.drawn_l)
    )
    known = np.flatnonzero(~np.isnan(home.net_load_kw))
    columns = (values[known].tolist() for values in (home.starts_s, home.load_kw, solar_kw, drawn_l))
    for index, start_s, load_kw, sun_kw, litres in zip(known.tolist(), *columns, strict=True):
        yield index, (start_s, home.step_s, load_kw, sun_kw, litres)


def _trace(home: DemandSeries, simulated: SimulatedHome, steps: Iterable[tuple[int, HomeStep]]) -> Trace:
    battery, tank, car = simulated.battery, simulated.tank, simulated.car
    rows = np.full((len(home.load_kw), len(HomeStep._fields) + 2), np.nan)
    for index, step in steps:
        rows[index] = (*step, battery.stored_kwh if battery else np.nan, tank.temp_c if tank else np.nan)
    trace = Trace(*rows.T)
    trace.cold_minutes = tank.cold_s / 60 if tank else None
    trace.missed_departures = car.missed_departures if car else None
    return trace


def _hindsight(home: DemandSeries, tariff: Tariff, prices: PriceBook | None) -> Trace:
    edges_s = home.start_s + home.step_s * np.arange(len(home.load_kw) + 1)
    grid = TariffTerms(tariff, home.settings, edges_s, prices or PriceBook()).grid_part([])
    buying, selling = grid.import_per_kwh, grid.export_per_kwh
    is_provable = np.count_nonzero((selling > buying) | (selling < 0)) <= _MOST_INTEGER_STEPS
    method: Method = "bound" if is_provable else "fast"
    schedule = schedule_with_foresight(home, tariff, prices, method, by_month=False, mip_gap=1e-5)
    nothing = np.where(np.isnan(schedule.grid_kw), np.nan, 0.0)
    battery_kw, hot_water_kw, car_kw, curtailed_kw = (
        values if len(values) else nothing
        for values in (schedule.battery_kw, schedule.hot_water_kw, schedule.car_kw, schedule.curtailed_kw)
    )
    stored_kwh, temp_c = (
        values if len(values) else nothing + np.nan for values in (schedule.battery_kwh, schedule.tank_temp_c)
    )
    solar_kw = (nothing if home.solar_kw is None else home.solar_kw) - curtailed_kw
    trace = Trace(
        schedule.grid_kw, solar_kw, battery_kw, hot_water_kw, car_kw, curtailed_kw, stored_kwh, temp_c
    )
    if not (is_provable and schedule.is_optimal):
        trace.assumed["its schedule is not proved the cheapest, so it is not a strict bound"] = 1
    return trace
