"""The weather model that the engine keeps for each site."""

import numpy as np

from models.context import SiteContext
from models.messages.forecasts import WeatherFit
from models.series import Day
from models.state import State


class WeatherModel(State):
    days: list[tuple[float, float]] = []

    def learn(self, day: Day, context: SiteContext) -> WeatherFit | None:
        if day.temp_c is None or np.isnan(day.temp_c + day.load_kwh).any():
            return None
        self.days = [*self.days[-363:], (float(day.temp_c.mean()), float(day.load_without_ev_kwh.sum()))]
        if len(self.days) < 28 or day.local.date.weekday() != 6:
            return None
        temp_c, kwh = np.array(self.days).T
        terms = np.column_stack([np.ones(len(kwh)), np.maximum(16 - temp_c, 0), np.maximum(temp_c - 21, 0)])
        slopes = np.linalg.lstsq(terms, kwh)[0]
        order = np.argsort(temp_c)
        curve = tuple(temp_c[order].tolist()), tuple((terms @ slopes)[order].tolist())
        return WeatherFit(context.site, day.local.end_s, len(kwh), *curve, 16.0, 21.0, *slopes[1:].tolist())
