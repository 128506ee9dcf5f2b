"""The fitted model: a constant plus heating and cooling, for each season, day type and hour."""

from typing import NamedTuple

import numpy as np

from wattshed_models.core.state import Floats, State
from wattshed_models.weather.search import COOLING, HEATING, degrees
from wattshed_models.weather.table import WeatherDays


class Split(NamedTuple):
    """Expected energy and the parts of it that answer to the weather."""

    kwh: Floats
    heating_kwh: Floats
    cooling_kwh: Floats


class Parameters(State):
    """Arrays by season, day type and clock hour. A model that ignores seasons has one."""

    base_kwh: np.ndarray
    #: Each has the four fields of a ``Term`` along a first axis.
    heating: np.ndarray
    cooling: np.ndarray

    def cells(self, table: WeatherDays) -> tuple[np.ndarray, np.ndarray]:
        """Each day's season and day type, as indices into these arrays."""
        return table.seasons % len(self.base_kwh), table.day_types

    def predict(self, table: WeatherDays) -> Split:
        """By day and clock hour. A day with no temperature has no heating or cooling."""
        seasons, day_types = self.cells(table)
        today_c, yesterday_c = table.today_c[:, None], table.yesterday_c[:, None]

        def term_kwh(sign: int, term: np.ndarray) -> Floats:
            thermostat_c, saturation_c, weight, kwh_per_c = term[:, seasons, day_types]
            return kwh_per_c * degrees(sign, today_c, yesterday_c, thermostat_c, saturation_c, weight)

        heating_kwh, cooling_kwh = term_kwh(HEATING, self.heating), term_kwh(COOLING, self.cooling)
        return Split(self.base_kwh[seasons, day_types] + heating_kwh + cooling_kwh, heating_kwh, cooling_kwh)

    def day_curve_kwh(self, temp_c: Floats, season: int = 0) -> Floats:
        """A day's energy in steady weather at each temperature, over a week of five workdays."""
        count = len(temp_c)
        steady_c, day_types = np.tile(temp_c, 2), np.repeat([0, 1], count)
        table = WeatherDays(
            np.zeros(2 * count), np.empty(0), steady_c, steady_c, day_types, np.full(2 * count, season)
        )
        return np.array([5 / 7, 2 / 7]) @ self.predict(table).kwh.sum(axis=1).reshape(2, count)
