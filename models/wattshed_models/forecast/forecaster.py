"""One site's forecaster, which learns each closed day and forecasts the next 48 hours on request.

A day is closed once it no longer accepts late readings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from wattshed_common.messages.forecasts import Bands, Forecast
from wattshed_models.core.clock_hours import by_clock_hour
from wattshed_models.core.context import SiteContext
from wattshed_models.core.day_slots import day_hour_means
from wattshed_models.core.local_time import DAY_S, HOUR_S, LocalDay
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, State
from wattshed_models.forecast.calibration import Calibration
from wattshed_models.forecast.conditions import ForecastConditions, conditions_at
from wattshed_models.forecast.features import network_inputs
from wattshed_models.forecast.history import ForecastHistory
from wattshed_models.forecast.network import predict
from wattshed_models.forecast.timeline import HORIZON_HOURS, PAST_DAYS
from wattshed_models.forecast.uncontrolled import UncontrolledProfile
from wattshed_models.weather import WeatherModel

#: The typical delay between a change in a home's consumption and its detection.
_CHANGE_DETECTION_DAYS = 7
_KWH_DECIMALS = 4


class ForecastData(NamedTuple):
    """All that a forecast is made from."""

    #: The timeline of hourly kWh for each series: ``grid``, ``load`` and, if it is metered, ``solar``.
    timelines: dict[str, Floats]
    conditions: ForecastConditions


class Forecaster(State):
    """Forecasts a site's hourly ``grid``, ``load`` and ``solar`` energy, as a mean and three quantiles.

    The forecasts are of what the site would do if none of its devices followed our setpoints.
    """

    history: ForecastHistory = msgspec.field(default_factory=ForecastHistory)
    #: The devices' usual days without setpoints. ``name=`` is the field's key in stored snapshots.
    uncontrolled: UncontrolledProfile = msgspec.field(default_factory=UncontrolledProfile, name="habits")
    #: The calibration of each series, by its name.
    calibrations: dict[str, Calibration] = {}
    #: Whether the last day with readings had a solar channel.
    has_solar: bool = False
    #: The date ordinal of the last detected change in the home's consumption.
    changed_ordinal: int = 0

    @property
    def score(self) -> tuple[float, float, float]:
        """The running score of the daily grid forecasts, as three exponentially decaying sums.

        They are the hours scored, their pinball (quantile) loss in kWh, and the hours whose actual energy
        fell between the 10th and 90th percentiles.
        """
        if "grid" not in self.calibrations:
            return (0.0, 0.0, 0.0)
        return self.calibrations["grid"].score

    def learn(self, day: Day, context: SiteContext) -> None:
        """Score a closed day's forecast and add the day to the history. A day out of order is ignored."""
        ordinal = day.local.date.toordinal()
        if ordinal <= self.history.last_ordinal:
            return
        series = self._series_by_clock_hour(day, context)
        for name, calibration in self.calibrations.items():
            if name in series:
                calibration.learn(ordinal, series[name])
        self.history.learn(ordinal, series)
        self.uncontrolled.learn(day, context.settings)
        self.has_solar = self._has_solar_channel([day])

    def adapt(self) -> None:
        """After a change in the home's consumption, give the days before the last week less weight."""
        self.changed_ordinal = self.history.last_ordinal - _CHANGE_DETECTION_DAYS

    def forecast(
        self,
        issued_s: int,
        recent: Sequence[Day],
        weather: WeatherModel,
        context: SiteContext,
        is_daily: bool,
    ) -> Forecast:
        """Forecast 48 hours, starting with the hour that contains ``issued_s``.

        Parameters
        ----------
        issued_s
            The time of issue. Later temperatures are taken from the weather forecast.
        recent
            The days that have not been learned yet, in order, including today so far.
        weather
            The site's weather model.
        context
            The site's settings, calendar and weather station.
        is_daily
            Whether this is the day's midnight forecast, which is kept to be scored. No other forecast
            changes the forecaster's state.
        """
        today = context.calendar.day_at(issued_s)
        start_s = issued_s - (issued_s - today.start_s) % HOUR_S
        timelines, conditions = self.forecast_data(issued_s, recent, weather=weather, context=context)
        leads = _clock_leads(start_s, conditions.issue_hour, context)
        is_scored = is_daily and conditions.issue_hour == today.clock_hours[0]

        bands: dict[str, Bands] = {}
        for name, timeline in timelines.items():
            # At a site with no devices the load equals the grid, so the grid's prediction is used again.
            is_same_as_grid = name == "load" and timeline.tobytes() == timelines["grid"].tobytes()
            if not is_same_as_grid:
                inputs = network_inputs(timeline, conditions, is_solar=name == "solar")
                statistical_kwh, network_kwh = predict(inputs)
            calibration = self.calibrations.get(name, Calibration())
            kwh = calibration.apply(statistical_kwh, network_kwh).clip(inputs.min_kwh, inputs.max_kwh)
            kwh = kwh.round(_KWH_DECIMALS) + 0.0  # Adding zero turns -0.0 into 0.0.
            if is_scored:
                todays_leads = (np.arange(24) - conditions.issue_hour) % 24
                calibration.record_forecast(
                    today.date.toordinal(),
                    quantiles_kwh=kwh[1:, todays_leads],
                    corrections_kwh=(network_kwh - statistical_kwh)[1:, todays_leads],
                )
                self.calibrations[name] = calibration
            mean, p10, p50, p90 = map(tuple, kwh.take(leads, axis=1).tolist())
            bands[name] = Bands(mean=mean, p10=p10, p50=p50, p90=p90)

        return Forecast(
            site=context.site,
            issued_s=issued_s,
            start_s=start_s,
            grid=bands["grid"],
            load=bands["load"],
            solar=bands.get("solar"),
            used_weather=conditions.used_weather,
            is_daily=is_daily,
        )

    def forecast_data(
        self, issued_s: int, recent: Sequence[Day], *, weather: WeatherModel, context: SiteContext
    ) -> ForecastData:
        """Gather the data for ``forecast``. Training calls this too, so that its inputs match."""
        today = context.calendar.day_at(issued_s)
        ordinal = today.date.toordinal()
        open_days = {day.local.date.toordinal(): self._series_by_clock_hour(day, context) for day in recent}
        names = ("grid", "load", "solar") if self._has_solar_channel(recent) else ("grid", "load")
        timelines = {name: self.history.timeline(name, ordinal, open_days) for name in names}

        temp_c = self.history.timeline("temp_c", ordinal, open_days)
        temp_c[PAST_DAYS:] = _three_day_temp_c(today, issued_s, context)
        elapsed_hours = (issued_s - today.start_s) // HOUR_S
        conditions = conditions_at(
            today=today,
            issue_hour=int(today.clock_hours[elapsed_hours]),
            temp_c=temp_c,
            weather=weather,
            context=context,
            days_since_change=ordinal - self.changed_ordinal,
        )
        return ForecastData(timelines, conditions)

    def _series_by_clock_hour(self, day: Day, context: SiteContext) -> dict[str, Floats]:
        series = self.uncontrolled.uncontrolled_kwh(day, context.settings)
        return series | {"temp_c": by_clock_hour(day.temp_c, day.local)}

    def _has_solar_channel(self, recent: Sequence[Day]) -> bool:
        """Whether the latest day with any readings had a solar channel."""
        for day in reversed(recent):
            if day.solar_kwh is not None:
                return True
            if not np.isnan(day.grid_kwh).all():
                return False
        return self.has_solar


def _clock_leads(start_s: int, issue_hour: int, context: SiteContext) -> np.ndarray:
    """The column of the network's output to use for each of the 48 hours from ``start_s``.

    The columns count hours on the wall clock, so one is skipped or repeated when the clocks change.
    """
    days = context.calendar.days_between(start_s, start_s + HORIZON_HOURS * HOUR_S)
    clock_hours = np.concatenate([day.clock_hours + 24 * index for index, day in enumerate(days)])
    first = (start_s - days[0].start_s) // HOUR_S
    leads = np.maximum(clock_hours[first : first + HORIZON_HOURS] - issue_hour, 0)
    # When the clocks go forward, the last hour is beyond the horizon, so it takes the value of 24 hours
    # earlier.
    return np.where(leads < HORIZON_HOURS, leads, leads - 24)


def _three_day_temp_c(today: LocalDay, issued_s: int, context: SiteContext) -> Floats:
    """Temperatures for today and the next two days by clock hour, as known at the time of issue."""
    middle_of_third_day_s = today.start_s + 5 * DAY_S // 2
    days = context.calendar.days_between(today.start_s, middle_of_third_day_s)
    day_hours = [day.hours for day in days]
    temp_c = context.hourly_temp_c(today.start_s, hours=sum(day_hours), known_at_s=issued_s)
    has_no_clock_change = len(temp_c) == 3 * 24 and today.hours == 24
    if has_no_clock_change:
        return temp_c.reshape(3, 24)
    return day_hour_means(days, np.split(temp_c, np.cumsum(day_hours[:-1])))
