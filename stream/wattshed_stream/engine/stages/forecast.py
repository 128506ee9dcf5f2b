"""The stage that forecasts each site's grid import, load and solar, at midnight and through the day."""

from functools import cached_property

import msgspec
import numpy as np

from wattshed_common.messages.forecasts import Forecast
from wattshed_models.core.events import CompletedDay, FreshInterval, Midnight
from wattshed_models.core.series import Day
from wattshed_models.core.stage import Site
from wattshed_models.core.state import State, restore, save
from wattshed_models.forecast import Forecaster
from wattshed_models.forecast.groups import ForecastContribution, contribution_of
from wattshed_models.hems import Controller
from wattshed_stream.engine.stages.base import SiteBySiteStage
from wattshed_stream.engine.stages.change import ChangeState
from wattshed_stream.engine.stages.days import build_day
from wattshed_stream.engine.stages.weather import WeatherState


class LatestForecast(State):
    """The forecast that was last published, which the planner and the group forecast use."""

    #: Kept encoded, because as Python floats it would be the largest thing that a site holds.
    encoded: bytes = b""

    def decode(self) -> Forecast | None:
        return restore(Forecast, self.encoded) if self.encoded else None

    @cached_property
    def contribution(self) -> ForecastContribution | None:
        """What the site adds to its group's forecast."""
        forecast = self.decode()
        return None if forecast is None else contribution_of(forecast)


class ForecastState(State):
    """One site's forecaster and its latest forecast."""

    forecaster: Forecaster = msgspec.field(default_factory=Forecaster)
    latest: LatestForecast = msgspec.field(default_factory=LatestForecast)
    #: When a forecast was last attempted. A failed attempt is not repeated until the next is due.
    attempted_s: int = 0


class ForecastStage(SiteBySiteStage):
    name = "forecaster"
    state_type = ForecastState

    def subscribe(self) -> None:
        self.on(CompletedDay, self.learn)
        self.on(Midnight, self.issue_daily)
        self.on(FreshInterval, self.refresh_if_due)

    def learn(self, site: Site, event: CompletedDay) -> None:
        if not site.buffer.has_grid:
            return
        forecaster = site.state(ForecastState).forecaster
        has_home_changed = site.state(ChangeState).changed_s == event.day.local.end_s
        if has_home_changed:
            forecaster.adapt()
        forecaster.learn(event.day, site.context)

    def issue_daily(self, site: Site, event: Midnight) -> list[Forecast]:
        return self._issue(site, event.at_s, is_daily=True) if site.buffer.has_grid else []

    def refresh_if_due(self, site: Site, event: FreshInterval) -> list[Forecast]:
        options = self.partition.options
        is_planned = options.planning and Controller in site.states
        refresh_s = options.planned_forecast_refresh_s if is_planned else options.forecast_refresh_s
        if refresh_s and event.end_s - site.state(ForecastState).attempted_s >= refresh_s:
            return self._issue(site, event.end_s, is_daily=False)
        return []

    def reset(self, site: Site) -> None:
        """Reset the forecaster, but keep its latest forecast, so that devices can still be planned."""
        site.state(ForecastState).forecaster = Forecaster()

    def _issue(self, site: Site, issued_s: int, is_daily: bool) -> list[Forecast]:
        state = site.state(ForecastState)
        state.attempted_s = issued_s
        forecast = state.forecaster.forecast(
            issued_s=issued_s,
            recent=_open_days(site, issued_s),
            weather=site.state(WeatherState).model,
            context=site.context,
            is_daily=is_daily,
        )
        state.latest = LatestForecast(save(forecast))
        return [forecast]


def _open_days(site: Site, until_s: int) -> list[Day]:
    """The days that the forecaster has not yet learned, with the hours that had ended by ``until_s``."""
    days = []
    for local in site.context.calendar.days_between(site.buffer.closed_until_s, until_s):
        channel_kwh = site.buffer.measured_kwh(local.hour_edges_s)
        hour_ends_s = local.hour_edges_s[1:]
        channel_kwh[:, hour_ends_s > until_s] = np.nan
        days.append(build_day(site, local, channel_kwh, known_at_s=until_s))
    return days
