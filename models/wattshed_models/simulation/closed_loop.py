"""A simulated home under the live controller, with the forecasts it would have had at the time."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from wattshed_common.control import HomeStep, SimulatedHome
from wattshed_common.messages.control import DeviceState, Setpoint
from wattshed_common.messages.forecasts import Forecast
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import Day, SiteInterval
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.forecast import Forecaster
from wattshed_models.hems.controller import Controller, Output
from wattshed_models.hems.perfect_foresight import DemandSeries
from wattshed_models.tariffs import PriceBook
from wattshed_models.weather import WeatherModel

_REFRESH_S = 3 * HOUR_S
#: The newest forecast at a time; the times asked for never go back.
Forecasts = Callable[[int], Forecast]


def forecasts_for(home: DemandSeries, context: SiteContext) -> Iterator[Forecast]:
    """A forecast at each midnight and every few hours, each from what had been measured by then."""
    hours = home.step_s / 3600
    kwh = {"grid": home.net_load_kw * hours}
    if home.solar_kw is not None:
        kwh["solar"] = home.solar_kw * hours
    series = SiteSeries(home.settings, home.start_s, home.step_s, kwh)
    forecaster, weather = Forecaster(), WeatherModel()
    for day in series.days(context.station.day_temp_c if context.station else None):
        for issued_s in range(day.local.start_s, day.local.end_s, _REFRESH_S):
            is_daily = issued_s == day.local.start_s
            recent = [] if is_daily else [_until(day, issued_s, context)]
            yield forecaster.forecast(issued_s, recent, weather, context, is_daily)
        weather.learn(day, context)
        forecaster.learn(day, context)


def _until(day: Day, time_s: int, context: SiteContext) -> Day:
    is_past = day.local.hour_edges_s[1:] <= time_s
    solar_kwh = None if day.solar_kwh is None else np.where(is_past, day.solar_kwh, np.nan)
    temp_c = None if day.temp_c is None else context.hourly_temp_c(day.local.start_s, day.local.hours, time_s)
    return Day(day.local, np.where(is_past, day.grid_kwh, np.nan), solar_kwh, temp_c=temp_c)


def newest_of(forecasts: Iterable[Forecast]) -> Forecasts:
    remaining = iter(forecasts)
    current, coming = next(remaining), next(remaining, None)

    def newest(now_s: int) -> Forecast:
        nonlocal current, coming
        while coming is not None and coming.issued_s <= now_s:
            current, coming = coming, next(remaining, None)
        return current

    return newest


class ClosedLoop:
    """Does for one home what the engine and the edge agent do between them."""

    def __init__(
        self, home: SimulatedHome, context: SiteContext, forecasts: Forecasts, prices: PriceBook | None = None
    ) -> None:
        self.home, self.context = home, context
        self.controller = Controller()
        self._forecasts, self._prices = forecasts, prices or PriceBook()

    def states(self, now_s: int) -> list[DeviceState]:
        """What the devices report."""
        return self.home.states(now_s)

    def step(
        self, start_s: int, duration_s: int, load_kw: float, solar_kw: float = 0.0, drawn_l: float = 0.0
    ) -> tuple[HomeStep, list[Output]]:
        """Plan if a plan is due, then live through the step and meter it."""
        home, controller, context = self.home, self.controller, self.context
        outputs: list[Output] = []
        if home.car:
            home.car.drive_until(start_s)
        for state in self.states(start_s):
            outputs += controller.receive(state, context)
        if controller.is_due(start_s, context):
            outputs += controller.plan(start_s, self._forecasts(start_s), self._prices, context)
            for setpoint in [
                output for output in outputs if isinstance(output, Setpoint) and not output.advisory
            ]:
                outputs += controller.receive(home.apply(setpoint, start_s), context)
        step = home.step(start_s, duration_s, load_kw, solar_kw, drawn_l)
        outputs += controller.observe(self.frame_of(start_s, duration_s, step), context)
        return step, outputs

    def frame_of(self, start_s: int, duration_s: int, step: HomeStep) -> SiteInterval:
        home, hours = self.home, duration_s / 3600
        return SiteInterval(
            start_s, duration_s, step.grid_kw * hours, step.solar_kw * hours,
            battery_kwh=step.battery_kw * hours if home.battery else None,
            hot_water_kwh=step.hot_water_kw * hours if home.tank else None,
            ev_kwh=step.car_kw * hours if home.car else None,
        )  # fmt: skip
