"""Hourly forecasts, and the fitted response of a site's load to temperature."""

import msgspec

from wattshed_common.messages.base import SiteResult


class Bands(msgspec.Struct, frozen=True, gc=False):
    """The mean and the 10th, 50th and 90th percentiles of a forecast, in kWh for each hour."""

    mean: tuple[float, ...]
    p10: tuple[float, ...]
    p50: tuple[float, ...]
    p90: tuple[float, ...]


class Forecast(SiteResult, frozen=True, tag="forecast"):
    """A site's hourly energy if no device were controlled, starting from the local hour at ``start_s``."""

    site: str
    issued_s: int
    start_s: int
    #: Net import at the meter.
    grid: Bands
    #: The load that the planner cannot shift, which excludes the car and a metered tank.
    load: Bands
    #: Generation. It is ``None`` without a solar channel, and any solar is then netted off ``load``.
    solar: Bands | None = None
    used_weather: bool = False
    #: True for the forecast issued at local midnight, which is kept and later scored against the readings.
    #: Any other forecast is kept only until the next one.
    is_daily: bool = False


class WeatherFit(SiteResult, frozen=True, tag="weather_fit"):
    """A site's response to temperature. Each message replaces the last."""

    site: str
    fitted_s: int
    #: The number of days that the fit is based on.
    days: int
    #: Points on the fitted curve of daily energy against daily mean temperature.
    curve_temp_c: tuple[float, ...]
    curve_kwh: tuple[float, ...]
    #: The balance points: the daily mean temperatures below which heating, and above which cooling, adds
    #: load. Each is ``None`` if no such response was found.
    heating_below_c: float | None = None
    cooling_above_c: float | None = None
    #: The extra daily energy for each degree beyond the balance point.
    heating_kwh_per_c_day: float = 0.0
    cooling_kwh_per_c_day: float = 0.0
