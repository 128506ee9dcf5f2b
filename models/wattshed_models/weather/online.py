"""The weather model that the engine keeps for each site: a rolling year of days, and its fit."""

import math

import msgspec
import numpy as np

from wattshed_common.messages.forecasts import WeatherFit
from wattshed_models.core.clock_hours import by_clock_hour
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, State
from wattshed_models.weather.fitting import Method, fit_parameters
from wattshed_models.weather.parameters import Parameters
from wattshed_models.weather.search import COOLING, HEATING, Term, degrees
from wattshed_models.weather.table import WeatherDays, daily_mean_c, day_before

WINDOW_DAYS = 364
_FEWEST_DAYS = 21
_PUBLISH_EVERY_DAYS = 7
#: Hourly energy is kept in half precision, which is good to 0.05% and halves the state.
_LARGEST_KWH = float(np.finfo(np.float16).max)


class WeatherModel(State):
    """Learns gross load without the car. ``fit`` is current as each day closes; a message goes weekly."""

    #: The newest day. Each day's row is its ordinal modulo the window.
    last_ordinal: int = 0
    kwh: np.ndarray = msgspec.field(default_factory=lambda: np.full((WINDOW_DAYS, 24), np.nan, np.float16))
    today_c: np.ndarray = msgspec.field(default_factory=lambda: np.full(WINDOW_DAYS, np.nan))
    #: Twice the season, plus the day type.
    kinds: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(WINDOW_DAYS, np.uint8))
    published_ordinal: int = 0
    #: As last published: thermostat, saturation and weight, and kWh per degree by hour, for each term.
    terms: tuple[tuple[float, float, float], ...] = ()
    slopes: np.ndarray = msgspec.field(default_factory=lambda: np.zeros((2, 24), np.float32))

    def learn(self, day: Day, context: SiteContext) -> WeatherFit | None:
        ordinal = day.local.date.toordinal()
        if ordinal <= self.last_ordinal:
            return None
        if ordinal > self.last_ordinal + 1:
            skipped = np.arange(max(self.last_ordinal + 1, ordinal - WINDOW_DAYS), ordinal) % WINDOW_DAYS
            self.kwh[skipped], self.today_c[skipped] = np.nan, np.nan
        self.last_ordinal, row = ordinal, ordinal % WINDOW_DAYS
        self.kwh[row] = by_clock_hour(_household_kwh(day), day.local).clip(-_LARGEST_KWH, _LARGEST_KWH)
        self.today_c[row] = daily_mean_c(by_clock_hour(day.temp_c, day.local))
        self.kinds[row] = 2 * SEASONS.index(day.local.season) + (not day.local.is_workday)
        if ordinal < self.published_ordinal + _PUBLISH_EVERY_DAYS or np.isnan(self.today_c[row]):
            return None
        return self._publish(context.site, day.local.end_s)

    def table(self) -> WeatherDays:
        ordinals = np.arange(self.last_ordinal - WINDOW_DAYS + 1, self.last_ordinal + 1)
        rows = ordinals % WINDOW_DAYS
        today_c = self.today_c[rows]
        seasons, day_types = np.divmod(self.kinds[rows].astype(np.intp), 2)
        return WeatherDays(
            ordinals, self.kwh[rows].astype(float), today_c, day_before(today_c), day_types, seasons
        )

    def fit(self, method: Method = "pooled", by_season: bool = False) -> Parameters:
        """The parameters on every day learned so far, up to a year."""
        return fit_parameters(self.table(), method, by_season)

    def weather_kwh(self, today_c: Floats) -> Floats:
        """Heating plus cooling by day and clock hour, as last published, for consecutive days' means."""
        if not self.terms:
            return np.zeros((len(today_c), 24))
        yesterday_c = day_before(today_c)
        sides = zip((HEATING, COOLING), self.terms, strict=True)
        return np.array([degrees(sign, today_c, yesterday_c, *term) for sign, term in sides]).T @ self.slopes

    def _publish(self, site: str, fitted_s: int) -> WeatherFit | None:
        table = self.table()
        seen_c = table.today_c[table.is_usable]
        if len(seen_c) < _FEWEST_DAYS:
            return None
        parameters = fit_parameters(table)
        self.published_ordinal = self.last_ordinal
        sides = (parameters.heating[:, 0], parameters.cooling[:, 0])
        self.slopes = np.array([[5 / 7, 2 / 7] @ side[3] for side in sides], dtype=np.float32)
        heating, cooling = (Term(*side[:, 0, 0].tolist()) for side in sides)
        self.terms = (heating[:3], cooling[:3])
        curve_c = np.arange(math.floor(seen_c.min()), math.ceil(seen_c.max()) + 1.0)
        return WeatherFit(
            site,
            fitted_s,
            days=len(seen_c),
            curve_temp_c=tuple(curve_c.tolist()),
            curve_kwh=tuple(parameters.day_curve_kwh(curve_c).tolist()),
            heating_below_c=None if math.isnan(heating.thermostat_c) else heating.thermostat_c,
            cooling_above_c=None if math.isnan(cooling.thermostat_c) else cooling.thermostat_c,
            heating_kwh_per_c_day=float(self.slopes[0].sum()),
            cooling_kwh_per_c_day=float(self.slopes[1].sum()),
        )


def _household_kwh(day: Day) -> Floats:
    """Load without the car. A tank that we steered is spread over the day, as its timing was ours."""
    kwh = day.load_without_ev_kwh
    tank_kwh = day.controlled_kwh if day.hot_water_kwh is None else day.hot_water_kwh
    if tank_kwh is not None and "hot_water" in day.steered:
        return kwh - tank_kwh + np.nansum(tank_kwh) / len(tank_kwh)
    return kwh
