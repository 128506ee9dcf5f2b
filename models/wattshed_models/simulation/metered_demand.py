"""Recover a household's demand from its meter data, by taking out the devices that will be simulated."""

import datetime as dt
import zlib
from typing import NamedTuple

import numpy as np

from wattshed_common.control import CarTrip
from wattshed_common.messages.devices import Car, HotWater
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.series import water_heater_use
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.devices import DemandSeries
from wattshed_models.synthesis.hot_water import DrawModel, default_draws, electricity_needs, fit_draws
from wattshed_models.synthesis.keyed_rng import KeyedRng

#: Above this, a car's channel shows charging and not standby.
_MIN_CHARGING_KW = 0.5
#: Our own figures for simulated trips. The time away is normally distributed, within limits, and the energy
#: is the car's ``daily_kwh`` times a gamma variable whose mean is 1.
_AWAY_MEAN_HOURS = 10.5
_AWAY_SD_HOURS = 1.5
_AWAY_RANGE_HOURS = (4, 15)
_TRIP_GAMMA_SHAPE = 4.0
#: Energy under this is rounding error.
_NEGLIGIBLE_KWH = 1e-6


class MeteredDemand(NamedTuple):
    """A site's demand, as recovered from its meter."""

    demand: DemandSeries
    #: Any controlled load that the tariff bills on its own meter. It is left out of the demand.
    controlled_kwh: Floats | None
    #: What had to be assumed, in words.
    notes: list[str]


def demand_from_meter(series: SiteSeries, tariff: Tariff) -> MeteredDemand:
    """The demand behind a site's readings, for the devices that its settings name.

    A tank's draws and a car's trips are inferred from their channels. With no channel they are simulated,
    and add to the metered load.
    """
    settings, notes = series.settings, []
    kwh = dict(series.kwh)
    net_kwh = kwh["grid"].copy()
    if "battery" in kwh:
        net_kwh += kwh["battery"]
        notes.append("the metered battery is taken out, and the simulated one stands in for it")
    if "export" in kwh and _imports_and_exports_at_once(kwh["grid"], kwh["export"]):
        notes.append("import and export within one interval are netted, for every policy alike")

    drawn_l = None
    if settings.hot_water:
        heater_use = water_heater_use(kwh)
        heater_kwh = None if heater_use is None else kwh.pop(heater_use)
        if heater_kwh is None:
            notes.append("hot-water draws are simulated, on top of the metered load")
        else:
            net_kwh -= heater_kwh
            notes.append("hot-water draws are simulated, fitted to the tank's channel")
        drawn_l = _draws_l(series, settings.hot_water, heater_kwh)

    controlled_kwh = kwh.get("controlled") if tariff.controlled_load else None
    if controlled_kwh is not None:
        net_kwh -= controlled_kwh

    trips = []
    if settings.car:
        if "ev" in kwh:
            net_kwh -= kwh["ev"]
            notes.append("the car's trips are inferred from its channel")
        else:
            notes.append("the car's trips are simulated, on top of the metered load")
        trips = _trips(series, settings.car, is_gap=np.isnan(net_kwh))

    hours = series.step_s / 3600
    solar_kw = np.nan_to_num(kwh["solar"]) / hours if "solar" in kwh else None
    demand = DemandSeries(
        settings=settings,
        start_s=series.start_s,
        step_s=series.step_s,
        load_kw=net_kwh / hours + (0.0 if solar_kw is None else solar_kw),
        solar_kw=solar_kw,
        drawn_l=drawn_l,
        trips=trips,
    )
    return MeteredDemand(demand, controlled_kwh, notes)


def _imports_and_exports_at_once(grid_kwh: Floats, export_kwh: Floats) -> bool:
    import_kwh = grid_kwh + export_kwh
    return bool(np.nanmax(np.fmin(export_kwh, import_kwh), initial=0) > _NEGLIGIBLE_KWH)


def _draw_model(series: SiteSeries, tank: HotWater, heater_kwh: Floats | None) -> DrawModel | None:
    """The household's pattern of hot-water use, or ``None`` if its channel shows none."""
    if heater_kwh is None:
        return default_draws(series.settings.occupants) if series.settings.occupants else default_draws()
    heater_days = SiteSeries(series.settings, series.start_s, series.step_s, {"grid": heater_kwh}).days()
    whole_days_kwh = [
        day.grid_kwh for day in heater_days if day.local.hours == 24 and not np.isnan(day.grid_kwh).any()
    ]
    if whole_days_kwh:
        return fit_draws(np.array(whole_days_kwh), tank)
    # With no whole day to fit, scale the default pattern to the channel's mean power.
    kwh_per_l, _ = electricity_needs(tank)
    daily_kwh = 24 * float(np.nanmean(heater_kwh)) * 3600 / series.step_s
    daily_l = daily_kwh / kwh_per_l
    default = default_draws()
    return default.scaled(daily_l / default.daily_l) if daily_l > 0 else None


def _draws_l(series: SiteSeries, tank: HotWater, heater_kwh: Floats | None) -> Floats:
    """Simulated litres for each step, seeded by the site's name."""
    step_count = len(series.kwh["grid"])
    model = _draw_model(series, tank, heater_kwh)
    if model is None:
        return np.zeros(step_count)
    days = series.calendar.days_between(series.start_s, series.end_s)
    draws = model.sample(KeyedRng(0), _seed_of(series), [day.date.toordinal() for day in days])
    times_s = np.array([day.start_s for day in days])[draws.row] + draws.hour * HOUR_S
    steps = ((times_s - series.start_s) // series.step_s).astype(np.intp)
    is_inside = (steps >= 0) & (steps < step_count)
    return np.bincount(steps[is_inside], weights=draws.litres[is_inside], minlength=step_count).astype(
        np.float64
    )


def _trips(series: SiteSeries, car: Car, is_gap: np.ndarray) -> list[CarTrip]:
    """A trip each day from the car's departure hour.

    If the charger is metered, the car returns when it is first seen charging, and the trip's energy is what
    the car charged before its next departure. A trip uses no energy if the readings have a gap between its
    departure and the next one.
    """
    starts_s = series.starts_s
    departure_time = dt.timedelta(hours=car.departure_hour)
    departures_s = [
        int((dt.datetime.combine(day.date, dt.time(), series.calendar.zone) + departure_time).timestamp())
        for day in series.calendar.days_between(series.start_s, series.end_s)
    ]
    next_departures_s = [*departures_s[1:], departures_s[-1] + DAY_S]
    rng = np.random.default_rng(_seed_of(series))
    trips = []
    for leaves_s, next_leaves_s in zip(departures_s, next_departures_s, strict=True):
        steps = slice(*starts_s.searchsorted((leaves_s, next_leaves_s)))
        away_hours = np.clip(rng.normal(_AWAY_MEAN_HOURS, _AWAY_SD_HOURS), *_AWAY_RANGE_HOURS)
        returns_s = leaves_s + int(away_hours * HOUR_S)
        trip_kwh = car.daily_kwh * rng.gamma(_TRIP_GAMMA_SHAPE, 1 / _TRIP_GAMMA_SHAPE)
        if "ev" in series.kwh:
            charged_kwh = np.maximum(np.nan_to_num(series.kwh["ev"][steps]), 0.0)
            trip_kwh = float(charged_kwh.sum())
            is_charging = charged_kwh * 3600 / series.step_s > _MIN_CHARGING_KW
            if is_charging.any():
                first_charging_s = int(starts_s[steps][is_charging.argmax()])
                returns_s = max(first_charging_s, leaves_s + 1)
        trips.append(CarTrip(leaves_s, returns_s, kwh=0.0 if is_gap[steps].any() else trip_kwh))
    return trips


def _seed_of(series: SiteSeries) -> int:
    return zlib.crc32(series.site.encode())
