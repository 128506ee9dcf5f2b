"""Recover from a site's meter what would have happened at the home whatever its devices did."""

import datetime as dt
import zlib

import numpy as np

from wattshed_common.control import CarTrip
from wattshed_common.messages.devices import Car, HotWater
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.hems.perfect_foresight import DemandSeries
from wattshed_models.synthesis.hot_water import DrawModel, default_draws, electricity_needs, fit_draws
from wattshed_models.synthesis.keyed_rng import KeyedRng

_CHARGING_KW = 0.5


def demand_from_meter(series: SiteSeries, tariff: Tariff) -> tuple[DemandSeries, Floats | None, list[str]]:
    """The household, any controlled load that stays on its own meter, and what was assumed."""
    settings, hours, notes = series.settings, series.step_s / 3600, []
    kwh = dict(series.kwh)
    load_kwh = kwh["grid"].copy()
    if "battery" in kwh:
        load_kwh += kwh["battery"]
        notes.append("the metered battery is taken out, and the simulated one stands in for it")
    if "export" in kwh and np.nanmax(np.fmin(kwh["export"], kwh["grid"] + kwh["export"]), initial=0) > 1e-6:
        notes.append("import and export within one interval are netted, for every policy alike")
    drawn_l, trips = None, []
    if settings.hot_water:
        heater_kwh = kwh.get("hot_water") if "hot_water" in kwh else kwh.pop("controlled", None)
        load_kwh -= 0.0 if heater_kwh is None else heater_kwh
        drawn_l = _draws_l(series, settings.hot_water, heater_kwh)
        notes.append(
            "hot-water draws are simulated, "
            + ("on top of the metered load" if heater_kwh is None else "fitted to the tank's channel")
        )
    controlled_kwh = kwh.get("controlled") if tariff.controlled_load else None
    load_kwh -= 0.0 if controlled_kwh is None else controlled_kwh
    if settings.car:
        load_kwh -= kwh.get("ev", 0.0)
        trips = _trips(series, settings.car, np.isnan(load_kwh))
        notes.append(
            "the car's trips are "
            + ("inferred from its channel" if "ev" in kwh else "simulated, on top of the metered load")
        )
    solar_kw = None if "solar" not in kwh else np.nan_to_num(kwh["solar"]) / hours
    load_kw = load_kwh / hours + (0.0 if solar_kw is None else solar_kw)
    return (
        DemandSeries(settings, series.start_s, series.step_s, load_kw, solar_kw, drawn_l, trips),
        controlled_kwh,
        notes,
    )


def _draw_model(series: SiteSeries, tank: HotWater, heater_kwh: Floats | None) -> DrawModel | None:
    if heater_kwh is None:
        return default_draws(series.settings.occupants) if series.settings.occupants else default_draws()
    days = SiteSeries(series.settings, series.start_s, series.step_s, {"grid": heater_kwh}).days()
    whole = [day.grid_kwh for day in days if day.local.hours == 24 and not np.isnan(day.grid_kwh).any()]
    if whole:
        return fit_draws(np.array(whole), tank)
    daily_l = 24 * float(np.nanmean(heater_kwh)) * 3600 / series.step_s / electricity_needs(tank)[0]
    return default_draws().scaled(daily_l / default_draws().daily_l) if daily_l > 0 else None


def _draws_l(series: SiteSeries, tank: HotWater, heater_kwh: Floats | None) -> Floats:
    count, model = len(series.kwh["grid"]), _draw_model(series, tank, heater_kwh)
    if model is None:
        return np.zeros(count)
    days = series.calendar.days_between(series.start_s, series.end_s)
    draws = model.sample(
        KeyedRng(0), zlib.crc32(series.site.encode()), [day.date.toordinal() for day in days]
    )
    times_s = np.array([day.start_s for day in days])[draws.row] + draws.hour * HOUR_S
    step = ((times_s - series.start_s) // series.step_s).astype(np.intp)
    inside = (step >= 0) & (step < count)
    return np.bincount(step[inside], draws.litres[inside], count).astype(np.float64)


def _trips(series: SiteSeries, car: Car, is_gap: np.ndarray) -> list[CarTrip]:
    """A trip a day from the usual hour. It needs nothing if the stay after it has a gap in the readings."""
    zone, starts_s = series.calendar.zone, series.starts_s
    days = series.calendar.days_between(series.start_s, series.end_s)
    leaving = dt.timedelta(hours=car.departure_hour)
    leaves_s = [int((dt.datetime.combine(day.date, dt.time(), zone) + leaving).timestamp()) for day in days]
    random = np.random.default_rng(zlib.crc32(series.site.encode()))
    trips = []
    for start_s, end_s in zip(leaves_s, [*leaves_s[1:], leaves_s[-1] + 24 * HOUR_S], strict=True):
        span = slice(*starts_s.searchsorted((start_s, end_s)))
        returns_s = start_s + int(np.clip(random.normal(10.5, 1.5), 4, 15) * HOUR_S)
        kwh = car.daily_kwh * random.gamma(4.0, 0.25)
        if "ev" in series.kwh:
            charged_kwh = np.maximum(np.nan_to_num(series.kwh["ev"][span]), 0.0)
            is_charging = charged_kwh * 3600 / series.step_s > _CHARGING_KW
            kwh = float(charged_kwh.sum())
            if is_charging.any():
                returns_s = max(int(starts_s[span][is_charging.argmax()]), start_s + 1)
        trips.append(CarTrip(start_s, returns_s, 0.0 if is_gap[span].any() else kwh))
    return trips
