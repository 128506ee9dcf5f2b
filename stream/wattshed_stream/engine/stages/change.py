"""The stage that finds shifts in a home's daily use: promptly for the forecaster, and surely for an alert."""

import math

import msgspec
import numpy as np

from wattshed_common.messages.status import Alert
from wattshed_models.checks.change import ChangeDetector
from wattshed_models.checks.lasting_change import HOME_CHANGED, LastingChangeDetector
from wattshed_models.core.events import CompletedDay
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.series import Day
from wattshed_models.core.stage import Site
from wattshed_models.core.state import State
from wattshed_stream.engine.stages.base import SiteBySiteStage
from wattshed_stream.engine.stages.weather import TemperatureCurve, WeatherState

#: The alert clears this long after the change was found.
_ALERT_LASTS_S = 7 * DAY_S
#: Added to the numerator and the denominator of the weather factor, to keep it finite for a home that uses
#: almost nothing.
_OFFSET_KWH = 1


class ChangeState(State):
    """One site's two change detectors, and when each last found a change."""

    detector: ChangeDetector = msgspec.field(default_factory=ChangeDetector)
    #: End of the day on which the latest shift was found, which the forecaster then follows.
    changed_s: int = 0
    lasting: LastingChangeDetector = msgspec.field(default_factory=LastingChangeDetector)
    #: End of the day on which the alert was last raised.
    alerted_s: int = 0


class ChangeStage(SiteBySiteStage):
    """Tests each completed day for a change in use, after allowing for the weather.

    It runs before the weather stage, so a day is compared with a fit that does not include that day.
    """

    name = "change"
    state_type = ChangeState

    def subscribe(self) -> None:
        self.on(CompletedDay, self.learn)

    def learn(self, site: Site, event: CompletedDay) -> list[Alert]:
        day, end_s = event.day, event.day.local.end_s
        load_kwh = day.load_without_ev_kwh
        if not site.buffer.has_grid or math.isnan(load_kwh.sum()):
            return []
        # Unmonitored solar makes some hours negative, which hides the household's use. They count as zero.
        used_kwh = float(np.maximum(load_kwh, 0).sum())
        state = site.state(ChangeState)
        weather_factor = _weather_factor(day, site.state(WeatherState).curve)
        if state.detector.learn(used_kwh, weather_factor):
            state.changed_s = end_s
        if direction := state.lasting.learn(used_kwh, weather_factor):
            state.alerted_s = end_s
            cause = f"daily use has {direction} and stayed there"
            return site.alerts.report(site.id, HOME_CHANGED, end_s, cause)
        if end_s > state.alerted_s + _ALERT_LASTS_S:
            return site.alerts.report(site.id, HOME_CHANGED, end_s, cause=None)
        return []

    def reset(self, site: Site) -> None:
        """Reset only the detectors. The times of the latest changes are kept."""
        state = site.state(ChangeState)
        state.detector, state.lasting = ChangeDetector(), LastingChangeDetector()


def _weather_factor(day: Day, curve: TemperatureCurve | None) -> float:
    """The use expected at this day's temperature, divided by the lowest use on the temperature curve.

    It is 1 if the temperature or the curve is not known.
    """
    temp_c = math.nan if day.temp_c is None else float(day.temp_c.mean())
    if curve is None or not curve.temp_c or math.isnan(temp_c):
        return 1.0
    expected_kwh = max(float(np.interp(temp_c, curve.temp_c, curve.kwh)), 0.0)
    mild_day_kwh = max(min(curve.kwh), 0.0)
    return (expected_kwh + _OFFSET_KWH) / (mild_day_kwh + _OFFSET_KWH)
