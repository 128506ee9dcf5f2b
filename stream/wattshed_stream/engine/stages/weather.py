"""The stage that learns how each site's load responds to outdoor temperature."""

from typing import NamedTuple

import msgspec

from wattshed_common.messages.forecasts import WeatherFit
from wattshed_models.core.events import CompletedDay
from wattshed_models.core.stage import Site
from wattshed_models.core.state import State
from wattshed_models.weather import WeatherModel
from wattshed_stream.engine.stages.base import SiteBySiteStage


class TemperatureCurve(NamedTuple):
    """A site's expected daily energy at each daily mean temperature."""

    temp_c: tuple[float, ...]
    kwh: tuple[float, ...]


class WeatherState(State):
    """One site's weather model, and its latest curve of energy against temperature."""

    model: WeatherModel = msgspec.field(default_factory=WeatherModel)
    #: The curve of the latest fit that was published.
    curve: TemperatureCurve | None = None


class WeatherStage(SiteBySiteStage):
    name = "weather"
    state_type = WeatherState

    def subscribe(self) -> None:
        self.on(CompletedDay, self.learn)

    def learn(self, site: Site, event: CompletedDay) -> list[WeatherFit]:
        """Add the day to the model, and publish the fit on the days that it is redone."""
        if not site.buffer.has_grid:
            return []
        state = site.state(WeatherState)
        fit = state.model.learn(event.day, site.context)
        if fit is None:
            return []
        state.curve = TemperatureCurve(fit.curve_temp_c, fit.curve_kwh)
        return [fit]

    def reset(self, site: Site) -> None:
        """Reset the model, but keep the published curve.

        The change stage uses the curve to allow for weather. Without it, that stage would report the next hot
        spell as a lasting change in the home's use.
        """
        site.state(WeatherState).model = WeatherModel()
