"""What is known of the past and coming hours apart from the readings: calendar, sun and temperature.

A timeline has a row for each local day. Seen from the hour of issue it is cut again into rows of 24
hours, the last past row ending at that hour. A column then holds one clock hour, and its index is
also the lead time, so a refresh at any hour is the same problem as the forecast at midnight.
"""

import datetime as dt
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import HOUR_S, Calendar, LocalDay
from wattshed_models.core.state import Floats
from wattshed_models.core.zones import site_location
from wattshed_models.forecast.history import PAST_DAYS, TIMELINE_DAYS
from wattshed_models.profiles.heyfield import starting_profile_kwh
from wattshed_models.solar.sun import sun_height
from wattshed_models.weather import WeatherModel
from wattshed_models.weather.table import daily_mean_c

HOURS = 48
_AGE_DAYS = np.arange(PAST_DAYS, dtype=float)[::-1, None]
_SLOW, _LONG = 0.5 ** (_AGE_DAYS / 14), 0.5 ** (_AGE_DAYS / 30)
_FAST = 0.5 ** (_AGE_DAYS / 3) + 0.003
#: Weights for a plain mean over the slow and the fast window, and for the last day alone.
_WINDOWS = np.stack([_SLOW[:, 0], _FAST[:, 0], 1e-3 * _FAST[:, 0] + (_AGE_DAYS[:, 0] == 0)])
_SIMILAR_C = 4.0
#: The weight left to days before the home changed.
_BEFORE_CHANGE = 0.35
_LEAD = np.arange(HOURS)
_LEAD_FEATURES = np.array([np.exp(-_LEAD / 1.5), np.exp(-_LEAD / 6), np.exp(-_LEAD / 20), _LEAD >= 24])
_ANGLES = np.arange(24) * np.pi / 12
_CLOCK_FEATURES = np.array([wave(turns * _ANGLES) for turns in (1, 2) for wave in (np.sin, np.cos)])


def cut(timeline: np.ndarray, hour: int) -> tuple[np.ndarray, np.ndarray]:
    """The past as (day, column) and the 48 coming hours, from a clock hour of today."""
    rows = timeline.reshape(-1)[hour : hour + 24 * (PAST_DAYS + 2)].reshape(-1, 24)
    return rows[:PAST_DAYS], rows[PAST_DAYS:].reshape(-1)


@dataclass(frozen=True, eq=False)
class Almanac:
    """Timelines that are the same for every site of one calendar and neighbourhood."""

    is_workday: np.ndarray
    weekday: np.ndarray
    sun: Floats
    #: Hours by which each day's clock is behind today's.
    clock_shifts: np.ndarray


@lru_cache(maxsize=512)
def _almanac(calendar: Calendar, today: dt.date, latitude: float, longitude: float) -> Almanac:
    days = [calendar.day_on(today + dt.timedelta(row - PAST_DAYS)) for row in range(TIMELINE_DAYS)]
    # Counted back from the day's end, since clocks change before dawn.
    midnights_s = np.array([day.end_s - 24 * HOUR_S for day in days])
    times_s = midnights_s[:, None] + HOUR_S * np.arange(24) + HOUR_S // 2
    shifts = ((midnights_s - midnights_s[PAST_DAYS]) // HOUR_S + 12) % 24 - 12
    return Almanac(
        np.repeat([day.is_workday for day in days], 24),
        np.repeat(np.array([day.date.weekday() for day in days], np.int8), 24),
        sun_height(times_s, latitude, longitude).astype(np.float32),
        shifts,
    )


@dataclass(frozen=True, eq=False)
class ForecastConditions:
    hour: int
    almanac: Almanac
    #: Six weightings of the past as (weighting, day, column): slow, fast, then by likeness of day
    #: type and of temperature to each of the two coming days.
    weights: Floats
    #: Rows of 48 that need no scaling to the series.
    features: Floats
    sun: Floats
    #: Rows of 48: the sun's change from the past, and how clear the sky is likely to be.
    sky: Floats
    #: The weather model's change from each of the three windows of the past.
    weather_change_kwh: Floats
    #: What a site with no history is taken to use, and the size of its panels.
    starting_kwh: Floats
    solar_kw: float
    used_weather: bool


def conditions_at(
    today: LocalDay, hour: int, temp_c: Floats, weather: WeatherModel, context: SiteContext,
    days_since_change: int = PAST_DAYS,
) -> ForecastConditions:  # fmt: skip
    """At a clock hour of today, given the timeline of temperatures as known then."""
    latitude, longitude = site_location(context.settings)
    almanac = _almanac(context.calendar, today.date, round(latitude * 2) / 2, round(longitude * 2) / 2)
    calendar_weights, calendar_features, sun_change = _from_almanac(almanac, hour)
    weights = calendar_weights.copy()
    weights[:, : max(PAST_DAYS - days_since_change, 0)] *= _BEFORE_CHANGE
    warmth: Floats = np.zeros((10, HOURS))
    weather_change_kwh: Floats = np.zeros((3, HOURS))
    used_weather = not np.isnan(cut(temp_c, hour)[1]).all()
    if used_weather:
        likeness, warmth, weather_change_kwh = _from_temperature(temp_c, hour, weather)
        weights[4:] *= likeness

    clock, sun = (hour + _LEAD[:24]) % 24, cut(almanac.sun, hour)[1]
    panels = context.settings.solar
    return ForecastConditions(
        hour,
        almanac,
        weights,
        np.concatenate([calendar_features, warmth]),
        sun,
        np.concatenate([10 * sun_change, sun * warmth[-3:]]),
        weather_change_kwh,
        starting_profile_kwh(today.date.month, today.is_workday, context.calendar.southern)[clock],
        panels.capacity_kw if panels else 5.0,
        used_weather,
    )


@lru_cache(maxsize=512)
def _from_almanac(almanac: Almanac, hour: int) -> tuple[Floats, Floats, Floats]:
    """The weights and features that every site of the almanac shares, and the sun's change from the past."""
    was_workday, is_workday = cut(almanac.is_workday, hour)
    was_weekday, weekday = cut(almanac.weekday, hour)
    alike = (was_workday == is_workday.reshape(2, 1, 24)) * (
        0.9 + 2.0 * (was_weekday == weekday.reshape(2, 1, 24))
    )
    weights = np.empty((6, PAST_DAYS, 24))
    weights[0], weights[1], weights[2:4], weights[4:] = _SLOW, _FAST, _LONG * (alike + 0.1), _LONG
    same_as_last = (is_workday.reshape(2, 24) == was_workday[-1]).reshape(-1)
    past_sun, sun = cut(almanac.sun, hour)
    sun_change = sun.reshape(2, 24) - _WINDOWS[0] @ past_sun / _WINDOWS[0].sum()
    clock = _CLOCK_FEATURES[:, (hour + _LEAD) % 24]
    features = np.vstack([_LEAD_FEATURES, clock, is_workday, same_as_last, sun])
    return weights, features, sun_change.reshape(1, HOURS)


def _from_temperature(temp_c: Floats, hour: int, weather: WeatherModel) -> tuple[Floats, Floats, Floats]:
    """The likeness of past hours to coming ones, features of warmth, and the weather model's change."""
    mean_c = daily_mean_c(temp_c)
    layers = np.empty((5, TIMELINE_DAYS, 24))
    layers[0], layers[1] = temp_c, mean_c[:, None]
    # A clear day warms from dawn to afternoon, and cools again by night.
    afternoon_c = np.fmax.reduce(temp_c[:, 10:17], axis=1)
    layers[2] = (afternoon_c - np.fmin.reduce(temp_c[:, 2:8], axis=1))[:, None]
    layers[3] = (afternoon_c - temp_c[:, 22])[:, None]
    layers[4] = weather.weather_kwh(mean_c) + 0 * layers[1]
    rows = layers.reshape(5, -1)[:, hour : hour + 24 * (PAST_DAYS + 2)].reshape(5, -1, 24)
    past, coming = rows[:, :PAST_DAYS], rows[:, PAST_DAYS:]

    known = ~np.isnan(past)
    totals = _WINDOWS @ known
    usual = _WINDOWS @ np.where(known, past, 0.0) / np.where(totals > 0, totals, np.nan)
    change = _or_zero(coming[:, None] - usual[:, :, None]).reshape(5, 3, HOURS)
    apart = ((past[0] + past[1]) - (coming[0] + coming[1])[:, None]) / (2 * _SIMILAR_C)
    likeness = np.where(np.isnan(apart), 0.1, 1 / (1 + apart**2) ** 2)
    hourly_c, daily_c = coming[:2].reshape(2, HOURS)
    warmth = [
        ~np.isnan(daily_c),
        _or_zero(hourly_c - 18) / 8,
        _or_zero(daily_c - 18) / 8,
        *change[1] / 3,
        change[0, 2] / 4,
        change[0, 0] / 4,
        *change[2:4, 0] / 4,
    ]
    return likeness, np.array(warmth).clip(-4, 4), change[4]


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)
