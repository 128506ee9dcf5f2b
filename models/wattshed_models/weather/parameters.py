"""The fitted weather model. For each season, day type and clock hour::

    kWh = base + heating slope * heating degrees + cooling slope * cooling degrees

This is equation 1 of Feilberg, Sæle and Morch, SINTEF TR A7340 (2013), except that we measure the degrees
from the thermostat point. Heating and cooling are then zero in mild weather, and never negative.
The *degrees* are how far the day's temperature is past the thermostat point, at which heating or cooling
begins, up to the saturation point, at which it stops rising (``search.degrees_past_thermostat``).
"""

from typing import NamedTuple

import numpy as np

from wattshed_models.core.state import Floats, State
from wattshed_models.weather.search import COOLING, HEATING, degrees_past_thermostat
from wattshed_models.weather.table import DAY_TYPE_SHARES, DAY_TYPES, WeatherDays

#: The position of each field of a ``Term`` along the first axis of an array of terms.
THERMOSTAT, SATURATION, WEIGHT, SLOPE = range(4)


class LoadSplit(NamedTuple):
    """Expected energy, and the parts of it that are heating and cooling."""

    kwh: Floats
    heating_kwh: Floats
    cooling_kwh: Floats


class WeatherParameters(State):
    """The model's coefficients. A model that ignores seasons has a season axis of length one."""

    #: The base load, by season, day type and clock hour.
    base_kwh: np.ndarray
    #: The heating and cooling terms, by field of a ``search.Term``, season, day type and clock hour.
    heating: np.ndarray
    cooling: np.ndarray

    def predict(self, table: WeatherDays) -> LoadSplit:
        """The expected energy by day and clock hour. A day with no temperature has no heating or cooling."""
        seasons = table.seasons % len(self.base_kwh)  # All 0 if the model ignores seasons.

        def term_kwh(sign: int, terms: np.ndarray) -> Floats:
            thermostat_c, saturation_c, weight, kwh_per_c = terms[:, seasons, table.day_types]
            return kwh_per_c * degrees_past_thermostat(
                sign,
                today_c=table.today_c[:, None],
                yesterday_c=table.yesterday_c[:, None],
                thermostat_c=thermostat_c,
                saturation_c=saturation_c,
                weight=weight,
            )

        heating_kwh = term_kwh(HEATING, self.heating)
        cooling_kwh = term_kwh(COOLING, self.cooling)
        kwh = self.base_kwh[seasons, table.day_types] + heating_kwh + cooling_kwh
        return LoadSplit(kwh, heating_kwh, cooling_kwh)

    def day_curve_kwh(self, temp_c: Floats, season: int = 0) -> Floats:
        """The mean daily energy over a week of steady weather, at each of the given temperatures."""
        # The table has a weekday at each temperature, and then a weekend day at each.
        steady_c = np.tile(temp_c, len(DAY_TYPES))
        table = WeatherDays(
            ordinals=np.zeros(len(steady_c)),
            kwh=np.empty(0),
            today_c=steady_c,
            yesterday_c=steady_c,
            day_types=np.repeat([0, 1], len(temp_c)),
            seasons=np.full(len(steady_c), season),
        )
        daily_kwh = self.predict(table).kwh.sum(axis=1)
        return DAY_TYPE_SHARES @ daily_kwh.reshape(len(DAY_TYPES), len(temp_c))
