"""Gather a forecast's inputs other than the meter readings: the calendar, the sun and the temperature."""

from dataclasses import dataclass

import numpy as np

from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import LocalDay
from wattshed_models.core.state import Floats
from wattshed_models.core.zones import site_location
from wattshed_models.forecast import weighting
from wattshed_models.forecast.calendar_inputs import CalendarTimelines, calendar_inputs, calendar_timelines
from wattshed_models.forecast.temperature_inputs import (
    CLEAR_SKY_FEATURES,
    WITHOUT_TEMPERATURE,
    temperature_inputs,
)
from wattshed_models.forecast.timeline import PAST_DAYS, split_at_hour
from wattshed_models.profiles.heyfield import starting_profile_kwh
from wattshed_models.weather import WeatherModel

#: After a change in a home's consumption, the earlier days keep this share of their weight. It is our
#: own choice, between adapting quickly and losing history to a false alarm.
_WEIGHT_BEFORE_CHANGE = 0.35
#: The solar array rating that is assumed where the settings give none, until there are readings.
_DEFAULT_SOLAR_KW = 5.0
#: Brings the change in the sine of the sun's elevation to about unit size. The network was fitted with it.
_SUN_CHANGE_SCALE = 10


@dataclass(frozen=True, eq=False)
class ForecastConditions:
    """The inputs that all of a site's series share. Rows of features have a column for each lead time.

    A series is one quantity to forecast, such as load or solar. Features are inputs to the neural network.
    """

    #: The clock hour at which the forecast starts.
    issue_hour: int
    calendar: CalendarTimelines
    #: The weight of each past hour in six weighted means of the history, which the module ``weighting``
    #: names. The axes are the weighting, the past day and the lead time.
    weights: Floats
    #: Network inputs that are the same for every series.
    features: Floats
    #: The sine of the sun's elevation at each lead time.
    sin_elevation: Floats
    #: Network inputs for a series that follows the sun: the change in its elevation, and signs of a clear
    #: sky.
    sky_features: Floats
    #: The weather model's heating and cooling, less its mean over each of three past windows.
    weather_change_kwh: Floats
    #: The load that is assumed for the next 24 hours at a site with no history.
    starting_kwh: Floats
    #: The rating of the site's solar array.
    solar_kw: float
    #: Whether any forecast hour has a temperature.
    used_weather: bool


def conditions_at(
    *,
    today: LocalDay,
    issue_hour: int,
    temp_c: Floats,
    weather: WeatherModel,
    context: SiteContext,
    days_since_change: int,
) -> ForecastConditions:
    """The conditions at a clock hour of today, given the timeline of temperatures as they were known then."""
    latitude, longitude = site_location(context.settings)
    timelines = calendar_timelines(
        context.calendar, today.date, _to_half_degree(latitude), _to_half_degree(longitude)
    )
    from_calendar = calendar_inputs(timelines, issue_hour)
    weights = from_calendar.weights.copy()
    days_before_change = max(PAST_DAYS - days_since_change, 0)
    weights[:, :days_before_change] *= _WEIGHT_BEFORE_CHANGE

    from_temperature = WITHOUT_TEMPERATURE
    used_weather = not np.isnan(split_at_hour(temp_c, issue_hour).future).all()
    if used_weather:
        from_temperature = temperature_inputs(temp_c, issue_hour, weather)
        weights[weighting.BY_TEMPERATURE] *= from_temperature.similarity

    sun_change_feature = _SUN_CHANGE_SCALE * from_calendar.sin_elevation_change
    clear_sky_features = from_calendar.sin_elevation * from_temperature.features[CLEAR_SKY_FEATURES]
    starting_kwh = starting_profile_kwh(today.date.month, today.is_workday, context.calendar.southern)
    clock_hours = (issue_hour + np.arange(24)) % 24
    solar = context.settings.solar
    return ForecastConditions(
        issue_hour=issue_hour,
        calendar=timelines,
        weights=weights,
        features=np.concatenate([from_calendar.features, from_temperature.features]),
        sin_elevation=from_calendar.sin_elevation,
        sky_features=np.concatenate([sun_change_feature, clear_sky_features]),
        weather_change_kwh=from_temperature.weather_change_kwh,
        starting_kwh=starting_kwh[clock_hours],
        solar_kw=solar.capacity_kw if solar else _DEFAULT_SOLAR_KW,
        used_weather=used_weather,
    )


def _to_half_degree(degrees: float) -> float:
    """Round a coordinate, so that neighbouring sites share one cached calculation of the sun."""
    return round(degrees * 2) / 2
