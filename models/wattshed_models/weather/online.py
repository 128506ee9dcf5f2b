"""One site's online weather model, which keeps a rolling year of days and refits them weekly.

Heating and cooling each begin at a *thermostat point* and stop rising at a *saturation point*. Both respond
to a blend of today's and yesterday's mean temperatures. ``parameters`` states the model, and ``fitting``
describes the ``pooled`` method of fitting it.
"""

import math

import msgspec
import numpy as np

from wattshed_common.messages.forecasts import WeatherFit
from wattshed_models.core.clock_hours import by_clock_hour
from wattshed_models.core.context import SiteContext
from wattshed_models.core.day_slots import empty_day_table
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, State
from wattshed_models.weather.fitting import Method, fit_parameters
from wattshed_models.weather.parameters import SLOPE, WeatherParameters
from wattshed_models.weather.search import COOLING, HEATING, Term
from wattshed_models.weather.table import (
    DAY_TYPE_SHARES,
    DAY_TYPES,
    WeatherDays,
    daily_mean_c,
    previous_day_c,
)

#: 52 whole weeks.
WINDOW_DAYS = 364
#: The first fit needs this many days that have both readings and a temperature.
_MIN_FIT_DAYS = 21
#: Refitting weekly, and not daily, saves CPU.
_REFIT_EVERY_DAYS = 7
_MAX_FLOAT16 = float(np.finfo(np.float16).max)


class WeatherModel(State):
    """Learns how a site's gross load, without the car, depends on outdoor temperature.

    The three daily arrays are ring buffers, in which a day's row is its date ordinal modulo
    ``WINDOW_DAYS``.
    """

    #: The date ordinal of the latest day that was learned.
    last_ordinal: int = 0
    #: Each day's energy by clock hour. Half precision is accurate to 0.05%, and keeps the state small.
    kwh: np.ndarray = msgspec.field(default_factory=lambda: empty_day_table(WINDOW_DAYS, dtype=np.float16))
    #: Each day's mean temperature.
    today_c: np.ndarray = msgspec.field(default_factory=lambda: np.full(WINDOW_DAYS, np.nan))
    #: Each day's season and day type, packed as ``2 * season + day_type``.
    kinds: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(WINDOW_DAYS, np.uint8))
    #: The date ordinal of the last weekly fit, whose results are the next two fields.
    published_ordinal: int = 0
    #: The thermostat point, saturation point and weight of today, for heating and then for cooling.
    terms: tuple[tuple[float, float, float], ...] = ()
    #: The slopes in kWh per degree for each clock hour, with a row for heating and a row for cooling.
    slopes: np.ndarray = msgspec.field(default_factory=lambda: np.zeros((2, 24), np.float32))

    def learn(self, day: Day, context: SiteContext) -> WeatherFit | None:
        """Add a closed day, and return a new fit if one is due. A day out of order is ignored."""
        ordinal = day.local.date.toordinal()
        if ordinal <= self.last_ordinal:
            return None
        if ordinal > self.last_ordinal + 1:
            first_skipped = max(self.last_ordinal + 1, ordinal - WINDOW_DAYS)
            skipped_rows = np.arange(first_skipped, ordinal) % WINDOW_DAYS
            self.kwh[skipped_rows] = np.nan
            self.today_c[skipped_rows] = np.nan
        self.last_ordinal = ordinal

        row = ordinal % WINDOW_DAYS
        self.kwh[row] = by_clock_hour(_household_kwh(day), day.local).clip(-_MAX_FLOAT16, _MAX_FLOAT16)
        self.today_c[row] = daily_mean_c(by_clock_hour(day.temp_c, day.local))
        self.kinds[row] = len(DAY_TYPES) * SEASONS.index(day.local.season) + (not day.local.is_workday)

        is_refit_due = ordinal >= self.published_ordinal + _REFIT_EVERY_DAYS
        if not is_refit_due or np.isnan(self.today_c[row]):
            return None
        return self._refit(context.site, fitted_s=day.local.end_s)

    def table(self) -> WeatherDays:
        """The stored days, oldest first."""
        ordinals = np.arange(self.last_ordinal - WINDOW_DAYS + 1, self.last_ordinal + 1)
        rows = ordinals % WINDOW_DAYS
        today_c = self.today_c[rows]
        seasons, day_types = np.divmod(self.kinds[rows].astype(np.intp), len(DAY_TYPES))
        return WeatherDays(
            ordinals=ordinals,
            kwh=self.kwh[rows].astype(float),
            today_c=today_c,
            yesterday_c=previous_day_c(today_c),
            day_types=day_types,
            seasons=seasons,
        )

    def fit(self, method: Method = "pooled", by_season: bool = False) -> WeatherParameters:
        """Fit the stored days now, without changing the weekly fit."""
        return fit_parameters(self.table(), method=method, by_season=by_season)

    def weather_kwh(self, today_c: Floats) -> Floats:
        """Heating plus cooling by day and clock hour, from the weekly fit, or zero before the first fit.

        ``today_c`` holds the mean temperatures of consecutive days.
        """
        if not self.terms:
            return np.zeros((len(today_c), 24))
        yesterday_c = previous_day_c(today_c)
        heating, cooling = (Term(*fields) for fields in self.terms)
        heating_degrees = heating.degrees(HEATING, today_c, yesterday_c)
        cooling_degrees = cooling.degrees(COOLING, today_c, yesterday_c)
        return np.array([heating_degrees, cooling_degrees]).T @ self.slopes

    def _refit(self, site: str, fitted_s: int) -> WeatherFit | None:
        table = self.table()
        fitted_c = table.today_c[table.is_usable]
        if len(fitted_c) < _MIN_FIT_DAYS:
            return None
        parameters = fit_parameters(table)
        # A pooled fit has one season, and only its slopes differ between day types and hours.
        heating = Term(*parameters.heating[:, 0, 0, 0].tolist())
        cooling = Term(*parameters.cooling[:, 0, 0, 0].tolist())
        heating_slopes = DAY_TYPE_SHARES @ parameters.heating[SLOPE, 0]
        cooling_slopes = DAY_TYPE_SHARES @ parameters.cooling[SLOPE, 0]

        self.published_ordinal = self.last_ordinal
        self.terms = tuple((term.thermostat_c, term.saturation_c, term.weight) for term in (heating, cooling))
        self.slopes = np.array([heating_slopes, cooling_slopes], dtype=np.float32)

        curve_c = np.arange(math.floor(fitted_c.min()), math.ceil(fitted_c.max()) + 1.0)
        return WeatherFit(
            site,
            fitted_s,
            days=len(fitted_c),
            curve_temp_c=tuple(curve_c.tolist()),
            curve_kwh=tuple(parameters.day_curve_kwh(curve_c).tolist()),
            heating_below_c=None if math.isnan(heating.thermostat_c) else heating.thermostat_c,
            cooling_above_c=None if math.isnan(cooling.thermostat_c) else cooling.thermostat_c,
            heating_kwh_per_c_day=float(self.slopes[0].sum()),
            cooling_kwh_per_c_day=float(self.slopes[1].sum()),
        )


def _household_kwh(day: Day) -> Floats:
    """The load without the car. If our setpoints timed the water heater, its energy is spread evenly."""
    kwh = day.load_without_ev_kwh
    heater_kwh = day.water_heater_kwh
    if heater_kwh is not None and "hot_water" in day.steered:
        return kwh - heater_kwh + np.nansum(heater_kwh) / len(heater_kwh)
    return kwh
