"""The forecaster that the engine keeps for each site."""

from collections.abc import Sequence

import msgspec
import numpy as np

from wattshed_common.messages.forecasts import Bands, Forecast
from wattshed_models.core.clock_hours import by_clock_hour
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, State
from wattshed_models.forecast.calibration import Calibration
from wattshed_models.forecast.conditions import HOURS, ForecastConditions, conditions_at
from wattshed_models.forecast.features import inputs_for
from wattshed_models.forecast.history import PAST_DAYS, History
from wattshed_models.forecast.network import predict_kwh
from wattshed_models.forecast.uncontrolled import UncontrolledProfile
from wattshed_models.weather import WeatherModel

#: About how long a home has been different by the time the drift detector says so.
_DETECTION_DAYS = 7


class Forecaster(State):
    """Hourly ``grid``, ``load`` and ``solar`` for 48 hours, as they would be with no device steered."""

    history: History = msgspec.field(default_factory=History)
    habits: UncontrolledProfile = msgspec.field(default_factory=UncontrolledProfile)
    calibrations: dict[str, Calibration] = {}
    #: Whether the last day with readings had a solar channel.
    has_solar: bool = False
    changed_ordinal: int = 0

    @property
    def score(self) -> tuple[float, float, float]:
        """Of the daily grid forecasts, decayed: hours, their summed pinball loss, and those in the band."""
        return self.calibrations["grid"].score if "grid" in self.calibrations else (0.0, 0.0, 0.0)

    def learn(self, day: Day, context: SiteContext) -> None:
        ordinal = day.local.date.toordinal()
        if ordinal <= self.history.last_ordinal:
            return
        series = self._series(day, context)
        for name, calibration in self.calibrations.items():
            if name in series:
                calibration.learn(ordinal, series[name])
        self.history.append(ordinal, series)
        self.habits.learn(day, context.settings)
        self.has_solar = self._meters_solar([day])

    def adapt(self) -> None:
        """The home has changed: trust the days before this week less."""
        self.changed_ordinal = self.history.last_ordinal - _DETECTION_DAYS

    def forecast(
        self,
        issued_s: int,
        recent: Sequence[Day],
        weather: WeatherModel,
        context: SiteContext,
        is_daily: bool,
    ) -> Forecast:
        """From the hour that holds ``issued_s``. Only a daily forecast changes state, to be scored."""
        today = context.calendar.day_at(issued_s)
        start_s = issued_s - (issued_s - today.start_s) % HOUR_S
        timelines, conditions = self.situation(issued_s, recent, weather, context)
        leads = _leads(start_s, conditions.hour, context)
        is_scored = is_daily and conditions.hour == today.clock_hours[0]
        bands: dict[str, Bands] = {}
        for name, timeline in timelines.items():
            # Without devices the load is the grid, and one pass of the network serves both.
            if name != "load" or timeline.tobytes() != timelines["grid"].tobytes():
                inputs = inputs_for(timeline, conditions, is_solar=name == "solar")
                own_kwh, network_kwh = predict_kwh(inputs)
            calibration = self.calibrations.get(name, Calibration())
            kwh = calibration.apply(own_kwh, network_kwh).clip(inputs.lowest_kwh, inputs.highest_kwh)
            kwh = kwh.round(4) + 0.0
            if is_scored:
                clock = (np.arange(24) - conditions.hour) % 24
                calibration.expect(today.date.toordinal(), kwh[1:, clock], (network_kwh - own_kwh)[1:, clock])
                self.calibrations[name] = calibration
            bands[name] = Bands(*map(tuple, kwh.take(leads, axis=1).tolist()))
        return Forecast(
            context.site, issued_s, start_s, bands["grid"], bands["load"], bands.get("solar"),
            conditions.used_weather, is_daily,
        )  # fmt: skip

    def situation(
        self, issued_s: int, recent: Sequence[Day], weather: WeatherModel, context: SiteContext
    ) -> tuple[dict[str, Floats], ForecastConditions]:
        """Each series' timeline and the conditions: all that a forecast, or a fit of the network, sees."""
        today = context.calendar.day_at(issued_s)
        ordinal = today.date.toordinal()
        unlearned = {day.local.date.toordinal(): self._series(day, context) for day in recent}
        names = ("grid", "load", "solar") if self._meters_solar(recent) else ("grid", "load")
        timelines = {name: self.history.timeline(name, ordinal, unlearned) for name in names}
        temp_c = self.history.timeline("temp_c", ordinal, unlearned)
        temp_c[PAST_DAYS:] = _coming_temp_c(today, issued_s, context)
        hour = int(today.clock_hours[(issued_s - today.start_s) // HOUR_S])
        return timelines, conditions_at(today, hour, temp_c, weather, context, ordinal - self.changed_ordinal)

    def _series(self, day: Day, context: SiteContext) -> dict[str, Floats]:
        series = self.habits.uncontrolled_kwh(day, context.settings)
        return series | {"temp_c": by_clock_hour(day.temp_c, day.local)}

    def _meters_solar(self, recent: Sequence[Day]) -> bool:
        for day in reversed(recent):
            if day.solar_kwh is not None or not np.isnan(day.grid_kwh).all():
                return day.solar_kwh is not None
        return self.has_solar


def _leads(start_s: int, hour: int, context: SiteContext) -> np.ndarray:
    """For each coming elapsed hour, how far ahead it is on the wall clock."""
    days = context.calendar.days_between(start_s, start_s + HOURS * HOUR_S)
    clock = np.concatenate([day.clock_hours + 24 * index for index, day in enumerate(days)])
    first = (start_s - days[0].start_s) // HOUR_S
    leads = np.maximum(clock[first : first + HOURS] - hour, 0)
    # When the clocks go forward the last hour is out of reach, and the day before's stands in.
    return np.where(leads < HOURS, leads, leads - 24)


def _coming_temp_c(today: LocalDay, issued_s: int, context: SiteContext) -> Floats:
    """Today and the next two days by clock hour, as known at the time of issue."""
    days = context.calendar.days_between(today.start_s, today.start_s + 5 * DAY_S // 2)
    temp_c = context.hourly_temp_c(today.start_s, sum(day.hours for day in days), issued_s)
    if len(temp_c) == 72 and days[0].hours == 24:
        return temp_c.reshape(3, 24)
    parts = np.split(temp_c, np.cumsum([day.hours for day in days[:-1]]))
    return np.array([by_clock_hour(part, day) for part, day in zip(parts, days, strict=True)])
