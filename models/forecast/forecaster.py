"""The forecaster that the engine keeps for each site."""

from collections.abc import Sequence

import numpy as np

from models.context import SiteContext
from models.local_time import HOUR_S
from models.messages.forecasts import Bands, Forecast
from models.series import Day
from models.state import State
from models.weather import WeatherModel


class Forecaster(State):
    history: dict[str, np.ndarray] = {}
    score: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def learn(self, day: Day, context: SiteContext) -> None:
        load_kwh = day.load_without_ev_kwh - (0 if day.hot_water_kwh is None else day.hot_water_kwh)
        grid_kwh = day.grid_kwh + (0 if day.battery_kwh is None else day.battery_kwh)
        for name, kwh in (("grid", grid_kwh), ("load", load_kwh), ("solar", day.solar_kwh)):
            if kwh is not None:
                past = self.history.get(name, np.full((1, 24), 0.0 if name == "solar" else 0.5))
                row = past[-1].copy()
                known = ~np.isnan(kwh)
                row[day.local.clock_hours[known]] = kwh[known]
                self.history[name] = np.vstack([past[-27:], row])

    def adapt(self) -> None:
        self.history = {name: past[-7:] for name, past in self.history.items()}

    def forecast(
        self,
        issued_s: int,
        recent: Sequence[Day],
        weather: WeatherModel,
        context: SiteContext,
        is_daily: bool,
    ) -> Forecast:
        today = context.calendar.day_at(issued_s)
        hour = (issued_s - today.start_s) // HOUR_S
        start_s = today.start_s + hour * HOUR_S
        days = context.calendar.days_between(start_s, start_s + 48 * HOUR_S)
        clock = np.concatenate([day.clock_hours for day in days])[hour : hour + 48]

        def bands(name: str) -> Bands:
            past = self.history.get(name, np.full((1, 24), 0.5))
            rows = np.vstack([past.mean(axis=0), np.quantile(past, (0.1, 0.5, 0.9), axis=0)])
            return Bands(*map(tuple, rows[:, clock].tolist()))

        solar = bands("solar") if "solar" in self.history else None
        return Forecast(context.site, issued_s, start_s, bands("grid"), bands("load"), solar, False, is_daily)
