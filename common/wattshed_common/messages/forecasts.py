"""Hourly forecasts, and the weather response behind them."""

import msgspec

from wattshed_common.messages.base import SiteResult


class Bands(msgspec.Struct, frozen=True, gc=False):
    """kWh for each hour of a forecast."""

    mean: tuple[float, ...]
    p10: tuple[float, ...]
    p50: tuple[float, ...]
    p90: tuple[float, ...]


class Forecast(SiteResult, frozen=True, tag="forecast"):
    """A site's next hours if no device were steered, from the local hour at ``start_s``."""

    site: str
    issued_s: int
    start_s: int
    #: Net import at the meter.
    grid: Bands
    #: Use without the car and without a metered tank: what the planner cannot move.
    load: Bands
    #: ``None`` without a solar channel; unmetered solar is then part of ``load``.
    solar: Bands | None = None
    used_weather: bool = False
    #: Issued at local midnight. These are kept and scored; a refresh only replaces the last one.
    is_daily: bool = False


class WeatherFit(SiteResult, frozen=True, tag="weather_fit"):
    """A site's response to temperature. Each message replaces the last."""

    site: str
    fitted_s: int
    days: int
    #: The fitted day's kWh at each of these daily mean temperatures.
    curve_temp_c: tuple[float, ...]
    curve_kwh: tuple[float, ...]
    heating_below_c: float | None = None
    cooling_above_c: float | None = None
    heating_kwh_per_c_day: float = 0.0
    cooling_kwh_per_c_day: float = 0.0
