"""The models that learn a day at a time, and the forecasts made from them."""

import math
from typing import ClassVar

import msgspec
import numpy as np

from wattshed_common.messages.forecasts import Forecast, WeatherFit
from wattshed_common.messages.status import Alert
from wattshed_models.cleaning.change import HOME_CHANGED, ChangeDetector
from wattshed_models.core import state
from wattshed_models.core.alerts import OpenAlerts
from wattshed_models.core.context import SiteContext
from wattshed_models.core.history.interval_buffer import IntervalBuffer
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.series import Day
from wattshed_models.core.state import State
from wattshed_models.forecast import Forecaster
from wattshed_models.forecast.groups import ForecastContribution, contribution_of
from wattshed_models.profiles.hot_water import HEATER_USES, WaterHeaterRecogniser
from wattshed_models.profiles.monthly import MonthlyProfiles
from wattshed_models.weather import WeatherModel

_CHANGE_ALERT_S = 7 * DAY_S
_FINEST_HEATER_STEP_S = 300


class Learning(State):
    profiles: MonthlyProfiles = msgspec.field(default_factory=MonthlyProfiles)
    water_heater: WaterHeaterRecogniser = msgspec.field(default_factory=WaterHeaterRecogniser)
    weather: WeatherModel = msgspec.field(default_factory=WeatherModel)
    forecaster: Forecaster = msgspec.field(default_factory=Forecaster)
    change: ChangeDetector = msgspec.field(default_factory=ChangeDetector)
    changed_s: int = 0
    #: Temperatures and kWh of the last weather fit's curve.
    curve: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    #: Kept encoded: as Python floats it would be the largest thing a site holds.
    saved_forecast: bytes = b""
    forecast_s: int = 0

    #: Not saved: it follows from the forecast.
    _share: ClassVar[ForecastContribution | None] = None

    def forecast_share(self) -> ForecastContribution | None:
        if self._share is None and (forecast := self.latest_forecast()):
            vars(self)["_share"] = contribution_of(forecast)
        return self._share

    def latest_forecast(self) -> Forecast | None:
        return state.restore(Forecast, self.saved_forecast) if self.saved_forecast else None

    def forecast(
        self, issued_s: int, recent: list[Day], context: SiteContext, is_daily: bool
    ) -> list[Forecast]:
        self.forecast_s = issued_s
        forecast = self.forecaster.forecast(issued_s, recent, self.weather, context, is_daily)
        self.saved_forecast = state.save(forecast)
        vars(self).pop("_share", None)
        return [forecast]

    def learn_water_heater(self, day: Day, ledger: IntervalBuffer) -> None:
        """Hours would blur an element's short bursts into a heat pump's low power."""
        columns = next(([c for c, _ in ledger.terms[use]] for use in HEATER_USES if use in ledger.terms), [])
        if columns:
            step_s = max(_FINEST_HEATER_STEP_S, *(ledger.channels[column].step_s for column in columns))
            kwh = ledger.measured_kwh(np.arange(day.local.start_s, day.local.end_s + 1, step_s))
            self.water_heater.learn(day, kwh[columns].sum(axis=0) * (HOUR_S / step_s))

    def learn_weather(self, day: Day, context: SiteContext) -> list[WeatherFit]:
        fit = self.weather.learn(day, context)
        if fit is None:
            return []
        self.curve = fit.curve_temp_c, fit.curve_kwh
        return [fit]

    def watch_for_change(self, day: Day, context: SiteContext, alerts: OpenAlerts) -> list[Alert]:
        used_kwh, end_s = float(day.load_without_ev_kwh.sum()), day.local.end_s
        if math.isnan(used_kwh):
            return []
        # With unmonitored solar, only what is drawn says anything about the household.
        direction = self.change.update(
            float(np.maximum(day.load_without_ev_kwh, 0).sum()), self._weather_factor(day)
        )
        if direction:
            self.changed_s = end_s
            self.forecaster.adapt()
            return alerts.report(
                context.site, HOME_CHANGED, end_s, f"daily use has {direction} and stayed there"
            )
        return (
            alerts.report(context.site, HOME_CHANGED, end_s, None)
            if end_s > self.changed_s + _CHANGE_ALERT_S
            else []
        )

    def _weather_factor(self, day: Day) -> float:
        """How much more than a mild day this day's temperature accounts for."""
        temp_c = math.nan if day.temp_c is None else float(day.temp_c.mean())
        if not self.curve or not self.curve[0] or math.isnan(temp_c):
            return 1.0
        temps_c, kwh = self.curve
        return (max(float(np.interp(temp_c, temps_c, kwh)), 0.0) + 1) / (max(min(kwh), 0.0) + 1)
