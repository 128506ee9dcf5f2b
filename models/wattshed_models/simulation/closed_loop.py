"""Run the live controller on a simulated home, with the forecasts that it would have had at the time."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from wattshed_common.control import HomeStep, HouseholdDemand, SimulatedHome
from wattshed_common.messages.control import DeviceState, Setpoint
from wattshed_common.messages.forecasts import Forecast
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import Day, SiteInterval
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.devices import DemandSeries
from wattshed_models.forecast import Forecaster
from wattshed_models.hems.controller import Controller, Output
from wattshed_models.tariffs import PriceBook
from wattshed_models.weather import WeatherModel

_FORECAST_PERIOD_S = 3 * HOUR_S
#: Gives the newest forecast at a time. The times that it is asked for never go back.
ForecastSource = Callable[[int], Forecast]


def forecasts_for(demand: DemandSeries, context: SiteContext) -> Iterator[Forecast]:
    """A forecast at each midnight and every three hours, each made from only what was measured by then."""
    hours = demand.step_s / 3600
    kwh = {"grid": demand.net_load_kw * hours}
    if demand.solar_kw is not None:
        kwh["solar"] = demand.solar_kw * hours
    series = SiteSeries(demand.settings, demand.start_s, demand.step_s, kwh)
    forecaster, weather = Forecaster(), WeatherModel()
    for day in series.days(context.station.day_temp_c if context.station else None):
        for issued_s in range(day.local.start_s, day.local.end_s, _FORECAST_PERIOD_S):
            is_daily = issued_s == day.local.start_s
            recent = [] if is_daily else [_as_known_at(day, issued_s, context)]
            yield forecaster.forecast(issued_s, recent, weather, context, is_daily)
        weather.learn(day, context)
        forecaster.learn(day, context)


def _as_known_at(day: Day, time_s: int, context: SiteContext) -> Day:
    """The day with its hours after this time unknown, and with the temperatures that were known by then."""
    is_past = day.local.hour_edges_s[1:] <= time_s
    solar_kwh = None if day.solar_kwh is None else np.where(is_past, day.solar_kwh, np.nan)
    temp_c = None if day.temp_c is None else context.hourly_temp_c(day.local.start_s, day.local.hours, time_s)
    return Day(
        day.local, grid_kwh=np.where(is_past, day.grid_kwh, np.nan), solar_kwh=solar_kwh, temp_c=temp_c
    )


def forecast_source(forecasts: Iterable[Forecast]) -> ForecastSource:
    """Serve these forecasts, which are in order of issue, each from its time of issue."""
    remaining = iter(forecasts)
    current = next(remaining)
    coming = next(remaining, None)

    def newest_at(now_s: int) -> Forecast:
        nonlocal current, coming
        while coming is not None and coming.issued_s <= now_s:
            current, coming = coming, next(remaining, None)
        return current

    return newest_at


class ClosedLoop:
    """Passes messages between one home and its controller, as the engine and the edge agent do."""

    def __init__(
        self,
        home: SimulatedHome,
        context: SiteContext,
        forecasts: ForecastSource,
        prices: PriceBook | None = None,
    ) -> None:
        self.home = home
        self.context = context
        self.controller = Controller()
        self._forecasts = forecasts
        self._prices = prices or PriceBook()

    def states(self, now_s: int) -> list[DeviceState]:
        """The reports that reach the controller. Replace this to simulate devices that do not report."""
        return self.home.states(now_s)

    def step(self, start_s: int, duration_s: int, demand: HouseholdDemand) -> tuple[HomeStep, list[Output]]:
        """Plan if a plan is due, then run the home through the step and give the controller its reading."""
        home, controller, context = self.home, self.controller, self.context
        outputs: list[Output] = []
        if home.car:
            # A car that arrives or leaves at this moment must show in the reports.
            home.car.drive_until(start_s)
        for state in self.states(start_s):
            outputs += controller.receive(state, context)
        if controller.is_due(start_s, context):
            planned = controller.plan(start_s, self._forecasts(start_s), self._prices, context)
            outputs += planned
            for output in planned:
                if isinstance(output, Setpoint) and not output.advisory:
                    outputs += controller.receive(home.apply(output, start_s), context)
        step = home.supply(demand, start_s, duration_s)
        outputs += controller.observe(self._metered(step, start_s, duration_s), context)
        return step, outputs

    def _metered(self, step: HomeStep, start_s: int, duration_s: int) -> SiteInterval:
        home, hours = self.home, duration_s / 3600
        return SiteInterval(
            start_s,
            duration_s,
            grid_kwh=step.grid_kw * hours,
            solar_kwh=step.solar_kw * hours,
            battery_kwh=step.battery_kw * hours if home.battery else None,
            hot_water_kwh=step.hot_water_kw * hours if home.tank else None,
            ev_kwh=step.car_kw * hours if home.car else None,
        )
