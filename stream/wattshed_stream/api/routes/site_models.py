"""What the models make of a site: sessions, weather response, forecast, plan and bill."""

import datetime as dt
from typing import Annotated

import msgspec
import numpy as np
from fastapi import Query

from wattshed_common.messages.control import Plan, Setpoint, SetpointAck
from wattshed_common.messages.dispatch import Flexibility
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.forecasts import Forecast, WeatherFit
from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay, calendar_of
from wattshed_models.core.stations import Stations
from wattshed_models.tariffs import PriceBook, bill_series, builtin_tariff, tariff_of
from wattshed_stream.api.parameters import KnownSite, Paged, Paging, Span
from wattshed_stream.api.routing import Routes
from wattshed_stream.api.service import Service, TheService
from wattshed_stream.store.intervals import LONGEST_INTERVAL_S
from wattshed_stream.store.resampling import series_of

routes = Routes("sites")

_WEATHER_DAYS = 90


class MeasuredDay(msgspec.Struct):
    date: dt.date
    temp_c: float
    #: Gross load, without the car.
    load_kwh: float


class SiteWeatherResponse(msgspec.Struct):
    station: str | None
    fit: WeatherFit | None
    #: The wholly measured days among the site's last 90.
    days: list[MeasuredDay]


class SiteForecast(msgspec.Struct):
    latest: Forecast | None
    #: Those issued at local midnight within the span.
    daily: list[Forecast]
    measured_start_s: int
    #: What is forecast, as measured each hour: the grid as it would have been with no planned battery.
    measured_grid_kwh: list[float | None]


class SitePlan(msgspec.Struct):
    plan: Plan | None
    flexibility: Flexibility | None


class SetpointOutcome(msgspec.Struct):
    setpoint: Setpoint
    ack: SetpointAck | None
    #: A later revision was issued in the same second, so the device may never have seen this one.
    revised: bool


class BillLine(msgspec.Struct):
    category: str
    name: str
    quantity: float | None
    unit: str
    #: Dollars owed; null if it could not be priced.
    amount: float | None


class Bill(msgspec.Struct):
    month: str
    #: Null if the site has none; the bill is then empty.
    tariff: str | None
    #: Null if anything could not be priced; the notes say what.
    total: float | None = None
    days: int = 0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    peak_kw: float = 0.0
    #: The share of the billed time that rests on imputed values.
    imputed_fraction: float = 0.0
    items: list[BillLine] = []
    notes: list[str] = []


@routes.get("/sites/{site}/weather-response")
def get_weather_response(site: KnownSite, service: TheService) -> SiteWeatherResponse:
    end_s = site.last_reading_s or service.now_s()
    start_s = end_s - _WEATHER_DAYS * DAY_S
    store = service.store
    stations = Stations.holding(store.feeds.weather(start_s, end_s + DAY_S))
    name = stations.name_for(store.sites.settings(site.site))
    days = []
    if name is not None and (series := store.series(site.site, start_s, end_s)) is not None:
        sessions = store.messages.history(EvSession, site.site, start_s - DAY_S, end_s)
        for day in series.days(stations.by_name[name].day_temp_c):
            car_kwh = _charged_kwh(sessions, day.local) if day.ev_kwh is None else day.ev_kwh.sum()
            load_kwh = float(day.load_kwh.sum() - car_kwh)
            if day.temp_c is not None and np.isfinite(load_kwh + day.temp_c.mean()):
                days.append(
                    MeasuredDay(day.local.date, round(float(day.temp_c.mean()), 2), round(load_kwh, 3))
                )
    return SiteWeatherResponse(name, store.messages.latest(WeatherFit, site.site), days)


def _charged_kwh(sessions: list[EvSession], day: LocalDay) -> float:
    return sum(
        one.energy_kwh
        * (min(one.end_s, day.end_s) - max(one.start_s, day.start_s))
        / (one.end_s - one.start_s)
        for one in sessions
        if max(one.start_s, day.start_s) < min(one.end_s, day.end_s)
    )


@routes.get("/sites/{site}/forecast")
def get_forecast(site: KnownSite, span: Span, service: TheService) -> SiteForecast:
    """The newest forecast, and the daily ones of, by default, the last two days."""
    messages = service.store.messages
    start_s, end_s = span.bounded(service.now_s() + 1, 2, 100)
    daily = messages.history(Forecast, site.site, start_s, end_s)
    measured_kwh = []
    if (series := service.store.series(site.site, start_s, end_s)) is not None:
        hourly = series.resampled(HOUR_S)
        start_s = hourly.start_s
        battery_kwh = hourly.kwh.get("battery", 0.0) if series.settings.battery else 0.0
        measured_kwh = np.round(hourly.kwh["grid"] + battery_kwh, 4).tolist()
    return SiteForecast(messages.latest(Forecast, site.site), daily, start_s, measured_kwh)


@routes.get("/sites/{site}/plan")
def get_plan(site: KnownSite, service: TheService) -> SitePlan:
    messages = service.store.messages
    return SitePlan(messages.latest(Plan, site.site), messages.latest(Flexibility, site.site))


@routes.get("/sites/{site}/setpoints")
def list_setpoints(
    site: KnownSite, span: Span, paging: Paging, service: TheService
) -> Paged[SetpointOutcome]:
    """Each with its reason and what the device answered, newest first. By default the last two days."""
    start_s, end_s = span.bounded(service.now_s() + DAY_S, 3, 35)
    messages = service.store.messages
    acks = {
        ack.setpoint_id: ack
        for ack in messages.history(SetpointAck, site.site, start_s - DAY_S, end_s + DAY_S)
    }
    setpoints = messages.history(Setpoint, site.site, start_s, end_s)
    setpoints.sort(key=lambda one: (-one.issued_s, -one.revision, one.device))
    standing = {(one.issued_s, one.device): one for one in reversed(setpoints)}
    return paging.cut(
        [
            SetpointOutcome(one, acks.get(one.id), standing[one.issued_s, one.device] is not one)
            for one in setpoints
        ]
    )


@routes.get("/sites/{site}/bill")
def get_bill(
    site: KnownSite,
    service: TheService,
    month: Annotated[str | None, Query(pattern=r"^(19[7-9]|2[01][0-9])[0-9]-(0[1-9]|1[0-2])$")] = None,
    tariff: Annotated[str | None, Query(description="A built-in tariff, in place of the site's")] = None,
) -> Bill:
    """A local month, as `2024-07`; by default this one so far. Imputed values are billed, and said to be."""
    settings = service.store.sites.settings(site.site)
    calendar = calendar_of(settings)
    first = (
        dt.date.fromisoformat(f"{month}-01")
        if month
        else calendar.day_at(service.now_s()).date.replace(day=1)
    )
    following = (first + dt.timedelta(days=31)).replace(day=1)
    span_s = calendar.day_on(first).start_s, calendar.day_on(following).start_s
    return _bill(service, site.site, f"{first:%Y-%m}", span_s, tariff)


def _bill(service: Service, site: str, month: str, span_s: tuple[int, int], tariff_name: str | None) -> Bill:
    store = service.store
    settings = store.sites.settings(site)
    tariff = builtin_tariff(tariff_name) if tariff_name else tariff_of(settings)
    if tariff is None:
        return Bill(month, None, notes=["the site has no tariff"])
    # From a little before, so that a gap or a long interval at the month's start is seen as such.
    values = store.intervals.rows(site, span_s[0] - LONGEST_INTERVAL_S, span_s[1])
    series = series_of(settings, values, "imputed")
    prices = PriceBook.holding(store.feeds.prices(*span_s) if tariff.is_dynamic else [])
    bills = bill_series(series, tariff, prices) if series else []
    bill = next((one for one in bills if one.month == month), None)
    if series is None or bill is None:
        return Bill(month, tariff.name, notes=["the month has no readings of the grid"])
    in_month = (series.starts_s >= span_s[0]) & (series.starts_s < span_s[1])
    billed, measured = (
        np.isfinite((one or series).kwh["grid"][in_month]).sum()
        for one in (series, series_of(settings, values, "estimated"))
    )
    return Bill(
        month,
        tariff.name,
        bill.total,
        bill.days,
        bill.import_kwh,
        bill.export_kwh,
        bill.peak_kw,
        float(1 - measured / billed) if billed else 0.0,
        [BillLine(*item) for item in bill.items],
        bill.notes,
    )
